// Package feed copies the stream of a Topic to the instance, through a pull
// consumer, and keeps the Topic's health.
package feed

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster/internal/errs"
	"github.com/broadcast/broadcast/cluster/internal/health"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

const (
	// How long a new consumer waits for the old one to free its place under
	// max_consumers. The old one's server may be the one that failed.
	handover = 200 * time.Millisecond

	// After this many consumers in a row that never worked, making another is
	// no longer a sign of health.
	maxDuds = 2

	// Among three replicas, so many draws miss the leader once in 130. The watch then
	// draws again.
	maxDraws = 12
)

// A Sink is the instance's copy of the stream.
type Sink interface {
	// Decode returns the function that adds a message. If unreadable is not nil,
	// it takes the place of data.
	Decode(position uint64, data []byte, unreadable error) (add func())

	// SkipTo gives up on the messages before position.
	SkipTo(position uint64)

	// Position returns that of the next message.
	Position() uint64
}

// A Feed copies a stream into a sink, through one consumer at a time. On any
// trouble it replaces the consumer.
//
// The client's ordered consumer works the same way, but replaces itself unseen.
// It waits for ever for a deleted stream, and continues in a recreated one at
// the old sequence.
type Feed struct {
	life   context.Context // the topic's
	stream *stream.Stream
	sink   Sink
	health *health.State

	// Owned by Start and then by Run.
	status     <-chan nats.Status
	consumer   *consumer // the latest that may exist on the server
	witness    *consumer
	unanswered int // questions to the witness
	pullBytes  int
	sizing     sizing // of the next consumer
	duds       int
	moves      int // attempts in a row to get the consumer to the leader
	judge      stream.Judge
}

// New returns a Feed that stops when life ends. The caller must call Start, then
// Run if that succeeds, and Release in any case.
func New(life context.Context, s *stream.Stream, sink Sink, h *health.State) *Feed {
	return &Feed{life: life, stream: s, sink: sink, health: h, pullBytes: maxPullBytes}
}

// Start attaches the first consumer.
func (f *Feed) Start(ctx context.Context) (err error) {
	if f.status, err = f.stream.Conn.Losses(ctx, f.life); err != nil {
		return err
	}
	return retry.Do(ctx, retry.Transient, retry.Within(ctx, f.attach))
}

// Run keeps the sink fed until the topic ends or cannot go on, and returns why.
func (f *Feed) Run() error {
	again := func(err error) bool {
		if !errs.Final(err) {
			f.health.Set(err)
		}
		return !errs.Final(err)
	}
	for {
		routine, err := f.watch()
		f.consumer.stop()
		f.stream.Suspect(f.stream.Breaks())
		f.keepWitness()
		if err = f.judge.Weigh(f.stream, err); f.life.Err() != nil || errs.Final(err) {
			return err
		}
		f.sizing = sizing{}
		if next, ok := err.(*sizing); ok {
			f.sizing, f.duds = *next, 0
		}
		if !routine || f.duds >= maxDuds {
			f.health.Set(err)
		}
		if f.duds > 0 {
			retry.Sleep(f.life, min(10*retry.MinPause<<min(f.duds-1, 5), retry.MaxRefusedPause))
		}
		if err := retry.Do(f.life, again, retry.Within(f.life, f.attach)); err != nil {
			return err
		}
	}
}

// attach replaces the consumer.
func (f *Feed) attach(ctx context.Context) (err error) {
	defer func() { err = f.judge.Weigh(f.stream, err) }()
	for len(f.status) > 0 {
		<-f.status // about an earlier connection
	}
	// First the limits, and a look at a stream that has just come back, before
	// new messages can cover a rollback.
	if _, err := f.stream.Inspect(ctx); err != nil {
		return err
	}
	c, err := f.create(ctx)
	defer func() {
		if err != nil {
			c.stop()
		}
	}()
	if err != nil {
		if _, refused := errors.AsType[*jetstream.APIError](err); refused && !retry.Transient(err) {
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
	if _, err := f.stream.Inspect(ctx); err != nil {
		return err
	}
	if err := f.askWitness(ctx); err != nil {
		return err
	}
	f.sink.SkipTo(f.stream.Start())
	return c.start(ctx, func() {
		if f.duds < maxDuds {
			f.health.Clear()
		}
	})
}

// create makes a consumer in place of the old one, if it can on the stream's leader: one
// on a follower would fall silent with that follower. The server picks a replica at
// random, so create draws again: up to maxDraws times, in half the time that ctx has left.
func (f *Feed) create(ctx context.Context) (*consumer, error) {
	deadline, _ := ctx.Deadline()
	stop := deadline.Add(-time.Until(deadline) / 2)
	for draws := 1; ; draws++ {
		select {
		case <-f.remove(&f.consumer):
		case <-time.After(handover):
		case <-ctx.Done():
		}
		c := newConsumer(f)
		f.consumer = c
		if err := c.create(ctx); err != nil || !c.misplaced() || draws == maxDraws || time.Now().After(stop) {
			return c, err
		}
		c.stop()
	}
}

// remove forgets a consumer, if there is one, and deletes it in the background.
func (f *Feed) remove(slot **consumer) (done <-chan struct{}) {
	c, removed := *slot, make(chan struct{})
	if c == nil {
		close(removed)
		return removed
	}
	*slot = nil
	f.stream.Conn.Tasks.Go(func() {
		defer close(removed)
		c.remove()
	})
	return removed
}

// Release frees what the feed holds on the connection and the server, once the
// topic has ended.
func (f *Feed) Release() {
	f.remove(&f.consumer)
	f.remove(&f.witness)
}
