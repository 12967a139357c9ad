package cluster

import (
	"errors"
	"fmt"
	"log/slog"
	"math/bits"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// An Option configures a topic in [Open] or [OpenTopics]. Every instance must
// give the same, except for [WithJetStream] and [WithLogger].
type Option func(*config)

// WithStorage selects where the server keeps the stream. The default,
// [jetstream.FileStorage], survives a restart.
func WithStorage(storage jetstream.StorageType) Option {
	return func(c *config) { c.Storage = storage }
}

// WithReplicas sets how many servers of a NATS cluster hold the stream, from 1,
// the default, to 5. Three survive the loss of one.
func WithReplicas(n int) Option {
	return func(c *config) { c.Replicas = n }
}

// WithMaxAge makes the stream drop messages older than d, which must be at least
// 100 ms. The default, 0, is no limit. What is dropped before an instance has
// read it is reported as lag.
//
// Choose d well above any outage. After a longer one, the receivers of a key that has
// no message left can end with [broadcast.ErrStaleBookmark]. The server also shortens
// its de-duplication window to d, and with it the outage that [Topic.Send] rides out.
func WithMaxAge(d time.Duration) Option {
	return func(c *config) { c.MaxAge = d }
}

// WithMaxBytes makes the stream drop its oldest messages to stay within n bytes,
// counting about 140 a message besides the payload, or 230 and the key for
// [Topics]. The default, 0, is no limit. What is dropped before an instance has
// read it is reported as lag.
//
// All keys share the n bytes, so a busy key can erase a quiet key's history. The local
// [broadcast.WithMaxBytes] bounds each key on its own.
func WithMaxBytes(n int64) Option {
	return func(c *config) { c.MaxBytes = n }
}

// WithJetStream makes the topic use js, which must be on the connection given to
// [Open]. It is for a domain or an API prefix: see [jetstream.NewWithDomain] and
// [jetstream.NewWithAPIPrefix].
func WithJetStream(js jetstream.JetStream) Option {
	return func(c *config) { c.js, c.ownJS = js, true }
}

// WithLogger gives l each change of [Topic.Health], once, and the first of each
// run of messages that do not decode. By default, or if l is nil, nothing is
// logged.
func WithLogger(l *slog.Logger) Option {
	return func(c *config) { c.logger = l }
}

// WithCodec replaces the default codec, which is [encoding/json]. T must be the
// topic's message type.
func WithCodec[T any](codec Codec[T]) Option {
	return func(c *config) { c.codec = codec }
}

const (
	maxName     = 128 // leaves room for the prefix in the server's 255-byte names
	maxReplicas = 5   // the server's limit

	minMaxAge = 100 * time.Millisecond // likewise
)

// A config holds the checked arguments of Open.
type config struct {
	stream.Spec
	logger *slog.Logger
	js     jetstream.JetStream
	ownJS  bool // whether the caller gave js
	codec  any  // a Codec of the topic's message type
}

func newConfig[T any](name string, capacity int, opts []Option) (*config, error) {
	c := &config{Spec: stream.Spec{Name: name, Storage: jetstream.FileStorage, Replicas: 1}, codec: jsonCodec[T]{}}
	for _, opt := range opts {
		if opt != nil {
			opt(c)
		}
	}
	if err := checkName(name); err != nil {
		return nil, err
	}
	switch _, fits := c.codec.(Codec[T]); {
	case capacity < 1 || capacity > broadcast.MaxCapacity:
		return nil, fmt.Errorf("capacity %d is outside 1 to %d", capacity, broadcast.MaxCapacity)
	case c.Replicas < 1 || c.Replicas > maxReplicas:
		return nil, fmt.Errorf("replica count %d is outside 1 to %d", c.Replicas, maxReplicas)
	case c.Storage != jetstream.FileStorage && c.Storage != jetstream.MemoryStorage:
		return nil, fmt.Errorf("unknown storage type %d", c.Storage)
	case c.MaxAge != 0 && c.MaxAge < minMaxAge:
		return nil, fmt.Errorf("max age %v is neither 0 nor at least %v", c.MaxAge, minMaxAge)
	case c.MaxBytes < 0:
		return nil, fmt.Errorf("max bytes %d is negative", c.MaxBytes)
	case c.codec == nil:
		return nil, errors.New("nil codec")
	case !fits:
		return nil, fmt.Errorf("codec %T is not for the topic's message type", c.codec)
	}
	c.Capacity = 1 << bits.Len(uint(capacity-1))
	if c.logger == nil {
		c.logger = slog.New(slog.DiscardHandler)
	}
	return c, nil
}

// bind settles which JetStream the topic uses on nc.
func (c *config) bind(nc *nats.Conn) (err error) {
	switch {
	case nc == nil:
		return errors.New("nil connection")
	case !c.ownJS:
		c.js, err = jetstream.New(nc)
	case c.js == nil:
		return errors.New("nil JetStream")
	case c.js.Conn() != nc:
		return errors.New("the JetStream of WithJetStream is on another connection")
	}
	return err
}

// checkName accepts what is safe as a subject token and as a directory name on
// the server.
func checkName(name string) error {
	if name == "" {
		return errors.New("topic name is empty")
	}
	if len(name) > maxName {
		return fmt.Errorf("topic name is longer than %d bytes", maxName)
	}
	for _, r := range name {
		switch {
		case 'a' <= r && r <= 'z', 'A' <= r && r <= 'Z', '0' <= r && r <= '9', r == '-', r == '_':
		default:
			return fmt.Errorf("topic name contains %q; use ASCII letters, digits, '-' and '_'", r)
		}
	}
	return nil
}
