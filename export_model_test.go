//go:build broadcast_modelcheck && !broadcast_lockbased

package broadcast

import (
	"errors"
	"testing"
)

// ShrinkWakes makes a sender ring one waiter and its helper one more, and puts
// the rest in lanes of two, until the test ends.
func ShrinkWakes(t *testing.T) {
	inline, chunk, width := inlineWakes, wakeChunk, laneWidth
	t.Cleanup(func() { inlineWakes, wakeChunk, laneWidth = inline, chunk, width })
	inlineWakes, wakeChunk, laneWidth = 1, 1, 2
}

// Audit checks the engine's invariants on a channel at rest, and counts the
// values that it keeps reachable.
func Audit[T any](s *Sender[T]) (values int, err error) {
	e := s.ch.engine
	t := e.tail.Load()
	for i := range e.ring {
		if c := e.ring[i].Load(); c != nil && c.carries == oneMessage && c != t {
			values++
		}
	}
	if t.carries == oneMessage {
		values++
	}
	open := 0
	for l := e.roster.head.Load(); l != nil; l = l.next.Load() {
		if !l.cursor.Closed() {
			open++
		}
	}
	switch {
	case (t.mode == watched) != (e.waiters.Load() != nil):
		err = errors.New("the mark and the waiter stack disagree")
	case open != int(t.receivers):
		err = errors.New("the count and the roster disagree")
	case open == 0 && e.vacancy.Load() != nil:
		err = errors.New("a vacancy outlived the last receiver")
	case e.batch.Load() != nil:
		err = errors.New("a batch is still pending")
	}
	return values, err
}
