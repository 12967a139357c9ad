package sse

import (
	"fmt"
	"time"
)

// An Option configures [Serve]. One value may be used for any number of streams.
type Option func(*config)

type config struct {
	first        []Event
	heartbeat    time.Duration
	writeTimeout time.Duration
}

// WithFirst sends events before any message, such as a greeting or a snapshot.
// They have the id of the place where the stream starts. Several WithFirst add up.
func WithFirst(events ...Event) Option {
	return func(c *config) { c.first = append(c.first, events...) }
}

// WithHeartbeat sets how long a stream may be silent before it sends a comment,
// which keeps proxies from closing it and finds clients that have vanished. The
// default is 10 seconds, and d must be positive.
func WithHeartbeat(d time.Duration) Option {
	return func(c *config) { c.heartbeat = d }
}

// WithWriteTimeout sets how long a client may take to accept one write, of at most
// 64 KiB, before it is dropped. The default is 20 seconds, and d must be positive.
func WithWriteTimeout(d time.Duration) Option {
	return func(c *config) { c.writeTimeout = d }
}

func configure(opts []Option) (*config, error) {
	c := &config{heartbeat: 10 * time.Second, writeTimeout: 20 * time.Second}
	for _, opt := range opts {
		if opt != nil {
			opt(c)
		}
	}
	if c.heartbeat <= 0 {
		return nil, fmt.Errorf("sse: WithHeartbeat(%v): the duration must be positive", c.heartbeat)
	}
	if c.writeTimeout <= 0 {
		return nil, fmt.Errorf("sse: WithWriteTimeout(%v): the duration must be positive", c.writeTimeout)
	}
	return c, nil
}
