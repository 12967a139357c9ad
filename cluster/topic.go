package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast"
)

// A Topic is one instance's handle on a broadcast that spans machines. It is
// safe for concurrent use.
//
// Topics come from [Open]. The methods of a nil or zero Topic panic.
type Topic[T any] struct {
	name   string
	codec  Codec[T]
	stream *stream
	ring   *ring[T]

	life context.Context // done once the topic has ended; its cause is what calls return
	end  context.CancelCauseFunc
	done chan struct{} // closed once the feed has let go of everything
}

// Open opens the named topic on nc, and creates its stream if there is none.
// The name consists of up to 128 ASCII letters, digits, '-' and '_'. The
// capacity, from 1 to [broadcast.MaxCapacity], is rounded up to a power of two;
// both the stream and this instance keep that many messages.
//
// If the stream exists with other settings, Open changes nothing and returns an
// error that matches [ErrIncompatible]. If the server is unavailable it keeps
// trying, for 30 seconds at most. ctx bounds only the call.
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
	if nc == nil {
		return nil, errors.New("nil connection")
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
		done:   make(chan struct{}),
	}
	f := &feed[T]{stream: s, ring: t.ring, codec: t.codec}
	if err := f.start(ctx); err != nil {
		return nil, err
	}
	t.life, t.end = context.WithCancelCause(context.Background())
	go t.run(f)
	return t, nil
}

func (t *Topic[T]) run(f *feed[T]) {
	defer close(t.done)
	defer f.release()
	cause := fmt.Errorf("topic %q: %w", t.name, f.run(t.life))
	t.end(fmt.Errorf("%w: %w", broadcast.ErrClosed, cause))
	if context.Cause(t.life) == broadcast.ErrClosed { // Close came first
		cause = nil
	}
	t.ring.tx.CloseWithError(cause)
}

// Send sends v and returns its position once the stream has it. It never waits
// for a receiver, and needs none.
//
// Through an outage Send keeps trying, under one message id so that the stream
// stores v once. It gives up when ctx is done or the topic ends, or with
// [context.DeadlineExceeded] after half of the stream's de-duplication window:
// by default, after a minute. In those cases v may or may not have been stored,
// and a second Send is a second message.
//
// A value too large for the server gives an error that matches
// [nats.ErrMaxPayload]. Once the topic has ended, the error matches
// [broadcast.ErrClosed] and the cause.
func (t *Topic[T]) Send(ctx context.Context, v T) (position uint64, err error) {
	if err := t.ready(ctx); err != nil {
		return 0, err
	}
	data, err := t.codec.Marshal(v)
	if err != nil {
		return 0, fmt.Errorf("cluster: send to %q: encode: %w", t.name, err)
	}
	return t.call(ctx, "send to", t.stream.retryLimit(), func(ctx context.Context) (uint64, error) {
		return t.stream.publish(ctx, rand.Text(), data)
	})
}

// Subscribe returns a Receiver of everything sent from now on. Across all
// instances, it gets every message whose Send begins after Subscribe returns,
// and none whose Send returned before Subscribe was called.
//
// That takes a request to the server, which concurrent calls share. Through an
// outage Subscribe keeps trying, for 30 seconds at most. ctx bounds only the
// call. Once the topic has ended, the error matches [broadcast.ErrClosed].
func (t *Topic[T]) Subscribe(ctx context.Context) (*Receiver[T], error) {
	if err := t.ready(ctx); err != nil {
		return nil, err
	}
	length, err := t.call(ctx, "subscribe to", patience, t.stream.currentLength)
	if err != nil {
		return nil, err
	}
	return t.ring.subscribe(length), nil
}

// replicaLead is how long SubscribeAt allows a leader to store a message that
// another instance has already read from a replica.
const replicaLead = 250 * time.Millisecond

// SubscribeAt returns a Receiver whose next message is the one at position,
// which may come from [Receiver.Position] on any instance. Messages from there
// on that are no longer kept are reported as lag. A position beyond that of the
// next send gives an error that matches [broadcast.ErrFuturePosition].
//
// It asks the server, as [Topic.Subscribe] does, only about a position that
// this instance has not yet heard of.
func (t *Topic[T]) SubscribeAt(ctx context.Context, position uint64) (*Receiver[T], error) {
	if err := t.ready(ctx); err != nil {
		return nil, err
	}
	if position > t.stream.length.Load() {
		length, err := t.call(ctx, "subscribe to", patience, func(ctx context.Context) (uint64, error) {
			length, err := t.stream.currentLength(ctx)
			if err != nil || position <= length || !t.stream.clustered {
				return length, err
			}
			sleep(ctx, replicaLead)
			return t.stream.currentLength(ctx)
		})
		if err != nil {
			return nil, err
		}
		if position > length {
			return nil, fmt.Errorf("cluster: subscribe to %q at %d, where the next is %d: %w",
				t.name, position, length, broadcast.ErrFuturePosition)
		}
	}
	return t.ring.subscribe(position), nil
}

// Close ends the topic on this instance: calls in progress fail with
// [broadcast.ErrClosed], and receivers drain what has arrived and then get it
// too. The stream and the other instances carry on.
//
// Close waits up to a second for the server to delete the consumer. It is
// idempotent and may overlap any other call.
func (t *Topic[T]) Close() {
	t.check()
	t.end(broadcast.ErrClosed)
	<-t.done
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

// call runs a request until ctx is done, limit has passed or the topic ends.
func (t *Topic[T]) call(ctx context.Context, what string, limit time.Duration, request func(context.Context) (uint64, error)) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	defer context.AfterFunc(t.life, cancel)()
	n, err := request(ctx)
	switch {
	case err == nil:
		return n, nil
	case t.life.Err() != nil:
		return 0, context.Cause(t.life)
	case errors.Is(err, nats.ErrConnectionClosed): // the feed is about to find out
		err = fmt.Errorf("%w: %w", broadcast.ErrClosed, err)
	}
	return 0, fmt.Errorf("cluster: %s %q: %w", what, t.name, err)
}
