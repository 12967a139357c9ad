package sse

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// An Option configures [Serve] or [Detach]. One value may be used for any number of
// streams. An invalid Option makes the call answer 500 with the reason.
type Option func(*config)

type config struct {
	first        []Event
	id           any   // a func(T) string, or nil
	filters      []any // each a func(T) bool
	missed       func(uint64) []Event
	end          func(error) (Event, bool)
	heartbeat    time.Duration
	writeTimeout time.Duration
	retry        time.Duration // the middle of the range of reconnection delays
	retrySpread  time.Duration // half of its width
	invalid      error
}

// WithFirst sends events before any message, such as a greeting or a snapshot.
// Only the last of the events has an id, that of the place where the stream starts.
// A client that is cut off partway therefore reconnects with its old id, so that the
// handler can send the whole snapshot again. The events of several WithFirst add up.
func WithFirst(events ...Event) Option {
	return func(c *config) { c.first = append(c.first, events...) }
}

// WithID gives each message the id that the function returns, such as a key in a
// database, in place of a bookmark. No other event then has an id. The handler reads
// the Last-Event-ID header itself, since [LastEventID] understands only bookmarks.
//
// An empty id is not sent, so the client keeps the id that it has. Each CR, LF or NUL
// is sent as a space. The function must not be nil, and T must be the stream's type.
func WithID[T any](id func(T) string) Option {
	if id == nil {
		return invalid("sse: WithID with a nil function")
	}
	return func(c *config) { c.id = id }
}

// WithFilter sends only the messages for which keep returns true, replayed messages
// included. With several filters, a message is sent if all of them keep it.
//
// Heartbeats go on while messages are left out, and move the client's id past those
// messages. The count of a gap may include messages that keep would have left out.
// The function must not be nil, and T must be the stream's type.
func WithFilter[T any](keep func(T) bool) Option {
	if keep == nil {
		return invalid("sse: WithFilter with a nil function")
	}
	return func(c *config) { c.filters = append(c.filters, keep) }
}

// WithMissed replaces the event of type "missed". When the client has missed
// messages, the stream calls f with their count and sends the events that f returns,
// such as a fresh snapshot. As with [WithFirst], only the last event has an id. If f
// returns no events, the id is sent alone.
//
// The id is read after f returns, so f may call the receiver's SkipToLast to drop
// the messages that its snapshot covers. A nil f restores the default.
func WithMissed(f func(missed uint64) []Event) Option {
	return func(c *config) { c.missed = f }
}

// WithEnd sends a last event when the broadcast has ended or the receiver has been
// closed. A browser reconnects whenever a stream ends, and a last event lets the page
// stop that by calling close on its EventSource.
//
// The stream calls f with the receiver's error, which matches [broadcast.ErrClosed]
// and the cause of the close, if any. If f returns false, nothing is sent, which
// suits a shutdown. A client that reconnects to a closed channel or a finished key gets
// the event again. The stream does not call f when it ends because the client has
// left or the request's context has ended. A nil f sends nothing.
func WithEnd(f func(cause error) (Event, bool)) Option {
	return func(c *config) { c.end = f }
}

// WithRetry tells the client to wait about d before it reconnects. Each stream picks
// a delay from d/2 to 3d/2, so that clients do not all return at one instant after a
// restart. The default is from one to five seconds, and d must be positive.
func WithRetry(d time.Duration) Option {
	return func(c *config) { c.retry, c.retrySpread = d, d/2 }
}

// WithHeartbeat sets how long a stream may be silent before it sends a comment,
// which keeps proxies from closing the connection. The default is 10 seconds, and d
// must be positive.
//
// A heartbeat does not quickly find a client that has vanished without hanging up.
// Linux retransmits it for about 16 minutes, and sends no TCP keep-alive meanwhile.
// The socket option TCP_USER_TIMEOUT shortens that; see docs/sse.md.
func WithHeartbeat(d time.Duration) Option {
	return func(c *config) { c.heartbeat = d }
}

// WithWriteTimeout sets how long one write, of at most 64 KiB of events, may block
// before the client is dropped. The default is 20 seconds, and d must be positive.
//
// A write blocks once the socket's buffer is full, and Linux lets it go on only when
// a third of that buffer has drained, which can be over 1 MiB. So a client that reads
// steadily, but more slowly than its stream, may be dropped too. The socket option
// TCP_NOTSENT_LOWAT lets a much slower client stay; see docs/sse.md.
func WithWriteTimeout(d time.Duration) Option {
	return func(c *config) { c.writeTimeout = d }
}

func invalid(reason string) Option {
	return func(c *config) { c.invalid = errors.New(reason) }
}

func configure(opts []Option) (*config, error) {
	c := &config{
		heartbeat: 10 * time.Second, writeTimeout: 20 * time.Second,
		retry: 3 * time.Second, retrySpread: 2 * time.Second, // around the browsers' own delay
	}
	for _, opt := range opts {
		if opt != nil {
			opt(c)
		}
	}
	const notPositive = "sse: %s(%v): the duration must be positive"
	switch {
	case c.heartbeat <= 0:
		return nil, fmt.Errorf(notPositive, "WithHeartbeat", c.heartbeat)
	case c.writeTimeout <= 0:
		return nil, fmt.Errorf(notPositive, "WithWriteTimeout", c.writeTimeout)
	case c.retry <= 0:
		return nil, fmt.Errorf(notPositive, "WithRetry", c.retry)
	}
	return c, c.invalid
}

// pickRetry returns a reconnection delay in whole milliseconds, at least one. The
// sums are unsigned because 3d/2 may not fit in a Duration.
func (c *config) pickRetry() uint64 {
	const ms = uint64(time.Millisecond)
	middle, spread := uint64(c.retry), uint64(c.retrySpread)
	low := (middle - spread + ms - 1) / ms
	high := max((middle+spread)/ms, low)
	return low + rand.N(high-low+1)
}
