package cluster

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/bits"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
)

// An Option configures a topic in [Open]. Every instance must give the same.
type Option func(*config)

// WithStorage selects where the server keeps the stream. The default,
// [jetstream.FileStorage], survives a restart.
func WithStorage(storage jetstream.StorageType) Option {
	return func(c *config) { c.storage = storage }
}

// WithReplicas sets how many servers of a NATS cluster hold the stream, from 1,
// the default, to 5. Three survive the loss of one.
func WithReplicas(n int) Option {
	return func(c *config) { c.replicas = n }
}

// WithCodec replaces the default codec, which is [encoding/json]. T must be the
// topic's message type.
func WithCodec[T any](codec Codec[T]) Option {
	return func(c *config) { c.codec = codec }
}

// A Codec converts between messages and the bytes in the stream. It must be
// safe for concurrent use, and must not call the methods of its Topic.
type Codec[T any] interface {
	// Marshal encodes v.
	Marshal(v T) ([]byte, error)

	// Unmarshal decodes data, which it may keep.
	Unmarshal(data []byte) (T, error)
}

type jsonCodec[T any] struct{}

func (jsonCodec[T]) Marshal(v T) ([]byte, error) { return json.Marshal(v) }

func (jsonCodec[T]) Unmarshal(data []byte) (T, error) {
	var v T
	err := json.Unmarshal(data, &v)
	return v, err
}

const (
	maxName     = 128 // leaves room for the prefix in the server's 255-byte names
	maxReplicas = 5   // the server's limit
)

// A config holds the checked arguments of Open.
type config struct {
	name     string
	capacity int // a power of two
	storage  jetstream.StorageType
	replicas int
	codec    any // a Codec of the topic's message type
}

func newConfig[T any](name string, capacity int, opts []Option) (*config, error) {
	c := &config{name: name, storage: jetstream.FileStorage, replicas: 1, codec: jsonCodec[T]{}}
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
	case c.replicas < 1 || c.replicas > maxReplicas:
		return nil, fmt.Errorf("replica count %d is outside 1 to %d", c.replicas, maxReplicas)
	case c.storage != jetstream.FileStorage && c.storage != jetstream.MemoryStorage:
		return nil, fmt.Errorf("unknown storage type %d", c.storage)
	case c.codec == nil:
		return nil, errors.New("nil codec")
	case !fits:
		return nil, fmt.Errorf("codec %T is not for the topic's message type", c.codec)
	}
	c.capacity = 1 << bits.Len(uint(capacity-1))
	return c, nil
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
