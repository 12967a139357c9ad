//go:build !broadcast_lockbased

package broadcast

import "github.com/broadcast/broadcast/internal/sched"

// A sweeper lets go of values that every receiver has read.
//
// Tokio counts each slot's remaining readers, which makes every receive write a
// shared cache line. Here a sweep runs once per garbage collection, and only
// while the ring holds values. It wakes nobody, so it is safe beside synctest.
type sweeper struct {
	due   sched.Bool // a sweep is scheduled or running; there is at most one
	swept uint64     // nothing before this position is held; the sweep's own
}

func (e *engine[T]) scheduleSweep() {
	if s := &e.sweeper; !s.due.Load() && s.due.CompareAndSwap(false, true) {
		sched.AfterGC(e, (*engine[T]).sweep)
	}
}

func (e *engine[T]) sweep() {
	s := &e.sweeper
	next := e.Sent()

	// A subscriber that the walk misses starts at next or later. A clone could
	// start earlier, so the tail is replaced, which makes one that is under way
	// read its position again. That also drops the tail's own value.
	read := e.roster.slowest(next, func() {
		t := e.current()
		e.tail.CompareAndSwap(t, t.bare()) // if this fails, t is gone anyway
	})

	// Not nil: install must find something later than the cell it replaces, or a
	// late helper would put that cell back.
	gone := &cell[T]{state: state{next: read}}
	for pos := max(s.swept, e.Oldest(next)); pos < read; pos++ {
		if m := e.slot(pos).Load(); m.holds(pos) {
			e.slot(pos).CompareAndSwap(m, gone)
		}
	}
	s.swept = max(s.swept, read)

	// A sender advances the tail and then looks at due; this is the reverse.
	swept := s.swept
	s.due.Store(false)
	if e.tail.Load().next > swept {
		e.scheduleSweep()
	}
}
