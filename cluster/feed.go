package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// How long a doubt must last to become proof.
	doubtSingle, doubtClustered = 250 * time.Millisecond, 5 * time.Second

	// How long a new consumer waits for the old one to free its place under
	// max_consumers. The old one's server may be the one that failed.
	handover = 200 * time.Millisecond

	// After this many consumers in a row that never worked, making another is
	// no longer a sign of health.
	maxDuds = 2
)

// A feed copies a stream into a ring, through one consumer at a time. On any
// trouble it replaces the consumer.
//
// The client's ordered consumer works the same way, but replaces itself unseen.
// It waits for ever for a deleted stream, and continues in a recreated one at
// the old sequence.
type feed[T any] struct {
	life   context.Context // the topic's
	stream *stream
	ring   *ring[T]
	codec  Codec[T]
	health *health

	undecodable atomic.Bool // whether the last message was

	// Owned by Open and then by run.
	status     <-chan nats.Status
	consumer   *consumer[T] // the latest that may exist on the server
	witness    *consumer[T]
	unanswered int // questions to the witness
	pullBytes  int
	duds       int
	doubted    time.Time // when the current run of doubts began
}

// start attaches the first consumer. The caller must call release, after run if
// start succeeds.
func (f *feed[T]) start(ctx context.Context) error {
	f.pullBytes = maxPullBytes
	nc, status := f.stream.conn.nc, make(chan chan nats.Status, 1)
	err := f.stream.conn.hold(ctx, f.life, func() (func(), error) {
		ch := nc.StatusChanged(nats.RECONNECTING, nats.CLOSED)
		status <- ch
		return func() { nc.RemoveStatusListener(ch) }, nil
	})
	if err != nil {
		return ctx.Err()
	}
	f.status = <-status
	return retry(ctx, transient, within(ctx, f.attach))
}

// run keeps the ring fed until the topic ends or cannot go on, and returns why.
func (f *feed[T]) run() error {
	again := func(err error) bool {
		if !final(err) {
			f.health.set(err)
		}
		return !final(err)
	}
	for {
		routine, err := f.watch()
		f.consumer.stop()
		f.keepWitness()
		if err = f.judge(err); f.life.Err() != nil || final(err) {
			return err
		}
		if !routine || f.duds >= maxDuds {
			f.health.set(err)
		}
		if f.duds > 0 {
			sleep(f.life, min(10*minPause<<min(f.duds-1, 5), maxRefusedPause))
		}
		if err := retry(f.life, again, within(f.life, f.attach)); err != nil {
			return err
		}
	}
}

func final(err error) bool {
	return errors.Is(err, ErrStreamLost) || errors.Is(err, nats.ErrConnectionClosed)
}

// judge returns the proof for a doubt that has lasted, and otherwise err.
func (f *feed[T]) judge(err error) error {
	d, ok := err.(*doubt)
	if !ok {
		f.doubted = time.Time{}
		return err
	}
	if f.doubted.IsZero() {
		f.doubted = time.Now()
	}
	if lasted := time.Since(f.doubted); lasted >= doubtClustered || !f.stream.clustered && lasted >= doubtSingle {
		return d.proof
	}
	return d
}

// attach replaces the consumer.
func (f *feed[T]) attach(ctx context.Context) (err error) {
	defer func() { err = f.judge(err) }()
	for len(f.status) > 0 {
		<-f.status // about an earlier connection
	}
	// First the limits, and a look at a stream that has just come back, before
	// new messages can cover a rollback.
	if _, err := f.stream.inspect(ctx); err != nil {
		return err
	}
	select {
	case <-f.remove(&f.consumer):
	case <-time.After(handover):
	case <-ctx.Done():
	}

	c := newConsumer(f.life, f.stream, f.ring, f.decode, f.pullBytes)
	f.consumer = c
	defer func() {
		if err != nil {
			c.stop()
		}
	}()
	if err := c.create(ctx); err != nil {
		if _, refused := errors.AsType[*jetstream.APIError](err); refused && !transient(err) {
			f.consumer = nil
			if err := f.askWitness(ctx); err != nil {
				return err
			}
			f.remove(&f.witness) // it may have the last place under max_consumers
		}
		return err
	}
	// A consumer dies with its stream. So if the stream is still ours after the
	// consumer was created, all that the consumer delivers is ours too.
	if _, err := f.stream.inspect(ctx); err != nil {
		return err
	}
	if err := f.askWitness(ctx); err != nil {
		return err
	}
	f.ring.skipTo(f.stream.start.Load())
	return c.start(ctx, func() {
		if f.duds < maxDuds {
			f.health.clear()
		}
	})
}

func (f *feed[T]) decode(position uint64, data []byte) entry[T] {
	v, err := unmarshal(f.codec, data)
	if err == nil {
		if f.undecodable.Load() {
			f.undecodable.Store(false)
		}
		return entry[T]{position: position, value: v}
	}
	e := entry[T]{position: position, err: &DecodeError{Position: position, Err: err}}
	if !f.undecodable.Swap(true) {
		f.health.log(slog.LevelWarn, "topic has messages that do not decode", e.err)
	}
	return e
}

// unmarshal turns a panic into an error. The message that causes it is stored,
// and would bring down every instance at every start.
func unmarshal[T any](codec Codec[T], data []byte) (v T, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("the codec panicked: %v", p)
		}
	}()
	return codec.Unmarshal(data)
}

// remove forgets a consumer, if there is one, and deletes it in the background.
func (f *feed[T]) remove(slot **consumer[T]) (done <-chan struct{}) {
	c := *slot
	if c == nil {
		return fired
	}
	*slot = nil
	removed := make(chan struct{})
	f.stream.conn.tasks.Go(func() {
		defer close(removed)
		c.remove()
	})
	return removed
}

// release frees what the feed holds on the connection and the server, once the
// topic has ended. It can block.
func (f *feed[T]) release() {
	f.remove(&f.consumer)
	f.remove(&f.witness)
	f.stream.conn.tasks.Wait()
}
