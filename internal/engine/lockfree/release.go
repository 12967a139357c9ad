package lockfree

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
)

// A releaser lets go of values that every receiver has read.
//
// It starts, for good, when a channel can no longer do with a sole cursor; see sole.go.
//
// Tokio counts each slot's remaining readers, which makes every receive write a
// shared cache line. Here one slow receiver at a time has its alarm set, and its
// reports drive two things:
//
//   - Run releases a stride of values at a time, while messages flow.
//   - sweep releases the remainder, after the next garbage collection.
//
// Invariant: a sweep is due, or the slowest receiver will report its next move.
// So nothing runs on a channel where nobody moves. A new receiver starts out
// with its alarm set, and so in effect does one that has yet to notice that it is no longer
// sole. That covers those that a scan did not see.
type releaser struct {
	e        *Engine
	released sched.Uint64 // nothing before this position is held
	sweepDue sched.Bool

	solo chain.Solo
	scan roster.Scan // Run's own, as is goal
	goal uint64      // of the scan under way, or 0
}

// MinStride, plus the number of receivers, is how many read values may pile up.
// That many messages pay for one scan. It is a variable for the models.
var MinStride = 16

// lineSlots is how many slots share a cache line. Run stops short of the line
// that a sender may be writing.
const lineSlots = 8

// releases reports whether read values are to be let go.
func (e *Engine) releases() bool { return !e.cfg.History && !e.plain() }

// startReleaser returns the releaser, or nil if read values may stay.
func (e *Engine) startReleaser() *releaser {
	if !e.releases() {
		return nil
	}
	return sched.Lazy(&e.releaser, func() *releaser {
		r := &releaser{e: e}
		r.released.Store(e.cfg.Origin)
		return r
	})
}

// wake is called when a receiver with an alarm has moved or left.
func (r *releaser) wake() {
	r.scheduleSweep()
	r.solo.Do(r)
}

// Run sets an alarm on a receiver that is short of the next stride, having released the
// last if there was none.
func (r *releaser) Run() {
	e, s := r.e, &r.scan
	for range 2 {
		// A scan's goal only falls. One that followed the count of receivers up and
		// down would start the scan again and again.
		released := r.released.Load()
		goal := released + uint64(MinStride+max(e.Receivers(), 1))
		if r.goal == 0 || goal < r.goal {
			r.goal = goal
		}
		if p := s.Walk(&e.roster, released, r.goal, roster.Needed, e); p != nil {
			if p.Await(r.goal, roster.Needed) {
				return
			}
			continue
		}
		floor, vacant := s.Floor, s.Vacant()
		*s, r.goal = roster.Scan{}, 0
		if vacant {
			r.releaseAll()
			return
		}
		if MinStride > lineSlots {
			floor = (floor - 1) &^ (lineSlots - 1)
		}
		r.release(floor)
	}
	r.solo.Do(r) // receivers are moving faster than this
}

// releaseAll releases all that has been read, and returns the scan that found it.
func (r *releaser) releaseAll() (s roster.Scan) {
	s.Walk(&r.e.roster, r.e.Sent(), 0, roster.Needed, r.e)
	r.release(s.Floor)
	return s
}

func (r *releaser) scheduleSweep() {
	if !r.sweepDue.Load() && r.sweepDue.CompareAndSwap(false, true) {
		sched.AfterGC(r, (*releaser).sweep)
	}
}

// sweep wakes nobody, so it is safe beside synctest.
func (r *releaser) sweep() {
	r.sweepDue.Store(false) // first, so that no report from here on is lost
	s := r.releaseAll()
	r.e.dropTailBefore(r.released.Load())
	if !s.Vacant() && !s.AwaitSlowest(roster.Needed) {
		r.scheduleSweep()
	}
}

// release takes the messages before floor out of the ring.
func (r *releaser) release(floor uint64) {
	from := max(r.released.Load(), r.e.cfg.Oldest(floor))
	if from >= floor {
		return
	}
	gone := &state{next: floor}
	for pos := from; pos < floor; pos++ {
		r.e.ring.remove(pos, gone)
	}
	sched.Raise(&r.released, floor)
}
