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
	e        *engine[T]
	released sched.Uint64 // nothing before this position is held
	sweepDue sched.Bool

	solo   chain.Solo
	survey roster.Survey[T] // Run's own
}

// minStride, plus the number of receivers, is how many read values may pile up.
// That many messages pay for one survey. It is a variable for the models.
var minStride = 16

func newReleaser[T any](e *engine[T]) *releaser[T] {
	r := &releaser[T]{e: e}
	r.released.Store(e.Origin)
	return r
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
		t := e.current()
		goal := r.released.Load() + uint64(minStride) + uint64(t.receivers)
		m := s.Walk(&e.roster, t.next, goal, roster.Needed, e)
		if m != nil && m.Await(goal, roster.Needed) {
			return
		} else if m == nil {
			floor, vacant := s.Floor, s.Vacant()
			*s = roster.Survey[T]{}
			if r.release(floor); vacant {
				return
			}
		}
	}
	r.solo.Do(r) // receivers are moving faster than this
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
	var s roster.Survey[T]
	s.Walk(&e.roster, e.Sent(), 0, roster.Needed, e)
	r.release(s.Floor)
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
