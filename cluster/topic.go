package cluster

import (
	"context"
	"crypto/sha256"
	"encoding/binary"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/feed"
)

// A Topic is one instance's handle on a broadcast that spans machines. It is
// safe for concurrent use.
//
// Topics come from [Open]. The methods of a nil or zero Topic panic.
type Topic[T any] struct {
	base  *base
	codec Codec[T]
	ring  *ring[T]
	epoch uint64
}

// Open opens the named topic on nc, and creates its stream if there is none.
// The name consists of up to 128 ASCII letters, digits, '-' and '_'. The
// capacity, from 1 to [broadcast.MaxCapacity], is rounded up to a power of two;
// both the stream and this instance keep that many messages.
//
// If the stream exists with other settings, Open changes nothing and returns an
// error that matches [ErrIncompatible]. If the server refuses what the topic
// needs in order to receive, Open returns its words. If JetStream is unavailable
// it keeps trying, for 30 seconds at most. ctx bounds only the call.
//
// Open a topic once in a process and share it. A second Open, even on the same
// connection, acts as another instance, with a consumer and a copy of its own.
// The connection remains the caller's, to be closed after the Topic.
func Open[T any](ctx context.Context, nc *nats.Conn, name string, capacity int, opts ...Option) (*Topic[T], error) {
	if ctx == nil {
		return nil, errNilContext
	}
	cfg, err := newConfig[T](name, capacity, opts)
	if err != nil {
		return nil, openError(name, err)
	}
	b := new(base)
	t := &Topic[T]{base: b, codec: cfg.codec.(Codec[T])}
	err = b.open(ctx, nc, cfg, func() (source, func(error)) {
		t.epoch = epochOf(b.stream.ID)
		t.ring = newRing(&decoder[T]{codec: t.codec, health: b.health, accounts: &b.accounts}, cfg.Capacity, broadcast.Bookmark{Epoch: t.epoch}, nil)
		return feed.New(b.life, b.stream, t.ring, b.health), t.ring.Close
	})
	if err != nil {
		return nil, openError(name, err)
	}
	return t, nil
}

// epochOf returns the epoch of a stream's bookmarks. Users save those, so it must
// never change.
func epochOf(id string) uint64 {
	sum := sha256.Sum256([]byte(id))
	return max(binary.BigEndian.Uint64(sum[:]), 1)
}

// Health returns nil while what is sent can arrive at this instance. Otherwise,
// within 15 seconds, it returns the cause, in the server's words if there are
// any. The topic keeps trying, and Health clears by itself. Once the topic has
// ended, the error matches [broadcast.ErrClosed] and the cause, for good.
//
// Health asks the server nothing and never blocks.
func (t *Topic[T]) Health() error {
	t.check()
	return t.base.status()
}

// ID identifies the topic's stream. It is the same on every instance, and
// changes when the stream is created again, as by a restore through the server's
// API. Under another ID, a position means nothing. A [Receiver.Bookmark] holds both.
//
// A rollback keeps the ID. So does a stream created again from its old
// configuration on a nats-server before 2.14.6, and an upgrade from such a
// server changes the ID once.
func (t *Topic[T]) ID() string {
	t.check()
	return t.base.stream.ID
}

// Close ends the topic on this instance: calls in progress fail with
// [broadcast.ErrClosed], and receivers drain what has arrived and then get it
// too. The stream and the other instances carry on.
//
// Close waits up to a second for the server to delete the consumer. It is
// idempotent and may overlap any other call.
func (t *Topic[T]) Close() {
	t.check()
	t.base.close()
}

func (t *Topic[T]) check() {
	if t == nil || t.base == nil {
		panic("cluster: nil or zero Topic; get one from Open")
	}
}
