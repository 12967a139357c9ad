package workload

import (
	"context"
	"fmt"
	"math"
	"sync"

	"golang.org/x/sync/errgroup"
)

// A Sink is where one receiver reports what it gets.
type Sink[T any] struct {
	last T
	seen uint64 // received plus missed
	due  uint64 // Got calls tick from this count on

	missed   uint64
	roundEnd uint64
	timely   uint64 // received before an open loop's clock stopped
	digest   uint64 // keeps simulated work from being optimized away
	index    int    // among the group's sinks
	group    *group[T]
	_        [64]byte // keeps two receivers off one cache line
}

// Got records a message. It is small enough to inline, so that the harness adds
// next to nothing to a delivery.
func (s *Sink[T]) Got(v T) {
	s.last = v
	if s.seen++; s.seen >= s.due {
		s.tick()
	}
}

// Missed records a gap of n messages.
func (s *Sink[T]) Missed(n uint64) {
	s.seen += n
	s.missed += n
	s.checkRound()
}

func (s *Sink[T]) tick() {
	if each := s.group.each; each != nil {
		each(s)
	}
	s.checkRound()
}

func (s *Sink[T]) checkRound() {
	if g := s.group; s.seen >= s.roundEnd {
		s.roundEnd += g.burst
		if g.each == nil {
			s.due = s.roundEnd
		}
		g.round.Done()
	}
}

// A group is a Subject and its receivers.
type group[T any] struct {
	subject Subject[T]
	burst   uint64
	each    func(*Sink[T]) // if not nil, called for every message
	sinks   []*Sink[T]
	loops   errgroup.Group
	waits   []func() // one for each receiver that has no loop
	_       [64]byte
	round   sync.WaitGroup
}

// noRounds is the burst of an open loop.
const noRounds = math.MaxUint64

func startGroup[T any](subject Subject[T], receivers int, burst uint64, each func(*Sink[T])) *group[T] {
	g := &group[T]{subject: subject, burst: burst, each: each}
	for i := range receivers {
		s := &Sink[T]{group: g, index: i, roundEnd: burst}
		if each == nil {
			s.due = burst
		}
		g.sinks = append(g.sinks, s)
		// As in a server, each receiver has a cancellable context of its own.
		ctx, cancel := context.WithCancel(context.Background())
		if c, ok := subject.(Callbacks[T]); ok {
			done := c.Attach(ctx, s)
			g.waits = append(g.waits, func() { <-done; cancel() })
			continue
		}
		loop := subject.Subscribe()
		g.loops.Go(func() error {
			defer cancel()
			loop(ctx, s)
			return nil
		})
	}
	return g
}

// stop closes the subject, lets the receivers drain it, and checks their counts.
func (g *group[T]) stop(sent uint64) (missed uint64, err error) {
	g.subject.Close()
	for _, wait := range g.waits {
		wait()
	}
	err = g.loops.Wait()
	for i, s := range g.sinks {
		missed += s.missed
		if s.seen != sent && err == nil {
			err = fmt.Errorf("receiver %d: received %d plus missed %d is not the %d sent", i, s.seen-s.missed, s.missed, sent)
		}
	}
	return missed, err
}
