package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast"
)

// closeWait is Close's second, less a margin for a busy scheduler.
const closeWait = 900 * time.Millisecond

// A Topic is one instance's handle on a broadcast that spans machines. It is
// safe for concurrent use.
//
// Topics come from [Open]. The methods of a nil or zero Topic panic.
type Topic[T any] struct {
	name   string
	codec  Codec[T]
	stream *stream
	ring   *ring[T]
	health *health

	life   context.Context // done once the topic has ended; its cause is what calls return
	end    context.CancelCauseFunc
	ending sync.Once     // gives calls and receivers the same cause
	done   chan struct{} // closed once the feed has let go of everything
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
func Open[T any](ctx context.Context, nc *nats.Conn, name string, capacity int, opts ...Option) (_ *Topic[T], err error) {
	if ctx == nil {
		return nil, errNilContext
	}
	defer func() {
		if err != nil {
			err = fmt.Errorf("cluster: open %q: %w", name, err)
		}
	}()
	cfg, err := newConfig[T](name, capacity, opts)
	if err != nil {
		return nil, err
	}
	if err := cfg.bind(nc); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	s, err := openStream(ctx, nc, cfg)
	if err != nil {
		return nil, err
	}
	t := &Topic[T]{
		name:   name,
		codec:  cfg.codec.(Codec[T]),
		stream: s,
		ring:   newRing[T](cfg.capacity),
		health: &health{topic: name, logger: cfg.logger},
		done:   make(chan struct{}),
	}
	t.life, t.end = context.WithCancelCause(context.Background())
	s.onLoss = t.finish
	f := &feed[T]{life: t.life, stream: s, ring: t.ring, codec: t.codec, health: t.health}
	if err := f.start(ctx); err != nil {
		t.finish(nil)
		go t.release(f)
		t.awaitRelease(ctx.Done())
		return nil, err
	}
	go func() {
		t.finish(f.run())
		if cause := context.Cause(t.life); cause != broadcast.ErrClosed {
			t.health.log(slog.LevelError, "topic has ended", cause)
		}
		t.release(f)
	}()
	return t, nil
}

// finish ends the topic, plainly if cause is nil. The first call wins.
func (t *Topic[T]) finish(cause error) {
	t.ending.Do(func() {
		if cause == nil {
			t.end(broadcast.ErrClosed)
		} else {
			cause = fmt.Errorf("topic %q: %w", t.name, cause)
			t.end(fmt.Errorf("%w: %w", broadcast.ErrClosed, cause))
		}
		t.ring.close(cause)
	})
}

func (t *Topic[T]) release(f *feed[T]) {
	f.release()
	close(t.done)
}

func (t *Topic[T]) awaitRelease(giveUp <-chan struct{}) {
	select {
	case <-t.done:
	case <-giveUp:
	case <-time.After(closeWait):
	}
}

// Health returns nil while what is sent can arrive at this instance. Otherwise,
// within 15 seconds, it returns the cause, in the server's words if there are
// any. The topic keeps trying, and Health clears by itself. Once the topic has
// ended, the error matches [broadcast.ErrClosed] and the cause, for good.
//
// Health asks the server nothing and never blocks.
func (t *Topic[T]) Health() error {
	t.check()
	if err := context.Cause(t.life); err != nil {
		return err
	}
	return t.health.get()
}

// ID identifies the topic's stream. It is the same on every instance, and
// changes when the stream is created again. Save it with a position: under
// another ID, the position means nothing.
//
// A rollback keeps the ID. So does a stream created again from its old
// configuration on a nats-server before 2.14.6, and an upgrade from such a
// server changes the ID once.
func (t *Topic[T]) ID() string {
	t.check()
	return t.stream.id
}

// Close ends the topic on this instance: calls in progress fail with
// [broadcast.ErrClosed], and receivers drain what has arrived and then get it
// too. The stream and the other instances carry on.
//
// Close waits up to a second for the server to delete the consumer. It is
// idempotent and may overlap any other call.
func (t *Topic[T]) Close() {
	t.check()
	t.finish(nil)
	t.awaitRelease(nil)
}

func (t *Topic[T]) check() {
	if t == nil || t.life == nil {
		panic("cluster: nil or zero Topic; get one from Open")
	}
}

// ready returns the reason, if any, not to begin a call.
func (t *Topic[T]) ready(ctx context.Context) error {
	t.check()
	if ctx == nil {
		return errNilContext
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return context.Cause(t.life)
}

// call runs a request until ctx is done or the topic ends.
func (t *Topic[T]) call(ctx context.Context, what string, request func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(t.life, cancel)()
	err := request(ctx)
	switch {
	case err == nil:
		return nil
	case t.life.Err() != nil:
		return context.Cause(t.life)
	case errors.Is(err, nats.ErrConnectionClosed): // the feed is about to find out
		err = fmt.Errorf("%w: %w", broadcast.ErrClosed, err)
	}
	return fmt.Errorf("cluster: %s %q: %w", what, t.name, err)
}
