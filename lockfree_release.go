//go:build !broadcast_lockbased

package broadcast

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
)

// A releaser lets go of values that every receiver has read.
//
// Tokio counts each slot's remaining readers, which makes every receive write a
// shared cache line. Here one slow receiver at a time is watched, and its reports
// drive two things:
//
//   - Run releases a stride of values at a time, while messages flow.
//   - sweep releases the remainder, after the next garbage collection.
//
// Invariant: a sweep is due, or the slowest receiver will report its next move.
// So nothing runs on a channel where nobody moves. A new receiver starts out
// watched, which covers those that a survey did not see.
type releaser[T any] struct {
	e         *engine[T]
	released  sched.Uint64 // nothing before this position is held
	sweepDue  sched.Bool
	receivers sched.Int64 // about as many as the tail counts, which Run would take from a sender's cache

	solo   chain.Solo
	survey roster.Survey[T] // Run's own
}

// minStride, plus the number of receivers, is how many read values may pile up.
// That many messages pay for one survey. It is a variable for the models.
var minStride = 16

// lineSlots is how many slots share a cache line. Run stops short of the line
// that a sender may be writing.
const lineSlots = 8

func newReleaser[T any](e *engine[T]) *releaser[T] {
	r := &releaser[T]{e: e}
	r.released.Store(e.Origin)
	return r
}

// count is called when n receivers have joined. r may be nil.
func (r *releaser[T]) count(n int64) {
	if r != nil {
		r.receivers.Add(n)
	}
}

// wake is called when a watched receiver has moved or left.
func (r *releaser[T]) wake() {
	r.scheduleSweep()
	r.solo.Do(r)
}

// Run watches a receiver that is short of the next stride, having released the
// last if there was none.
func (r *releaser[T]) Run() {
	e, s := r.e, &r.survey
	for range 2 {
		released := r.released.Load()
		goal := released + uint64(minStride) + uint64(max(r.receivers.Load(), 1))
		if m := s.Walk(&e.roster, released, goal, roster.Needed, e); m != nil {
			if m.Await(goal, roster.Needed) {
				return
			}
			continue
		}
		floor, vacant := s.Floor, s.Vacant()
		if *s = (roster.Survey[T]{}); vacant {
			r.releaseAll()
			return
		} else if minStride > lineSlots {
			floor = (floor - 1) &^ (lineSlots - 1)
		}
		r.release(floor)
	}
	r.solo.Do(r) // receivers are moving faster than this
}

// releaseAll releases all that has been read, and returns the survey that found it.
func (r *releaser[T]) releaseAll() (s roster.Survey[T]) {
	s.Walk(&r.e.roster, r.e.Sent(), 0, roster.Needed, r.e)
	r.release(s.Floor)
	return s
}

func (r *releaser[T]) scheduleSweep() {
	if !r.sweepDue.Load() && r.sweepDue.CompareAndSwap(false, true) {
		sched.AfterGC(r, (*releaser[T]).sweep)
	}
}

// sweep wakes nobody, so it is safe beside synctest.
func (r *releaser[T]) sweep() {
	e := r.e
	r.sweepDue.Store(false) // first, so that no report from here on is lost
	s := r.releaseAll()
	if t := e.tail.Load(); t.carries == oneMessage && t.next <= r.released.Load() {
		e.Fence()
	}
	if !s.Vacant() && !s.AwaitSlowest(roster.Needed) {
		r.scheduleSweep()
	}
}

// release takes the messages before floor out of the ring.
func (r *releaser[T]) release(floor uint64) {
	e := r.e
	from := max(r.released.Load(), e.Oldest(floor))
	if from >= floor {
		return
	}
	// Not nil: install must find something later than the message it replaces, or
	// a late helper would put that message back.
	gone := &state{next: floor}
	for pos := from; pos < floor; pos++ {
		if m := e.slot(pos).Load(); m.holds(pos) {
			e.slot(pos).CompareAndSwap(m, gone)
		}
	}
	sched.Raise(&r.released, floor)
}
