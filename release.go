//go:build !broadcast_lockbased

package broadcast

import (
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/mwcas"
)

// A sweeper lets go of values that every receiver has read.
//
// Tokio counts each slot's remaining readers, which makes every receive write a
// shared cache line. Here a sweep runs once per garbage collection, and only
// while the ring holds values. It wakes nobody, so it is safe beside synctest.
type sweeper struct {
	due   sched.Bool        // a sweep is scheduled or running; there is at most one
	epoch mwcas.Word[token] // replaced by each sweep and each Clone, so that one notices the other
	swept uint64            // nothing before this position is held; the sweep's own
}

func (e *engine[T]) scheduleSweep() {
	if s := &e.sweeper; !s.due.Load() && s.due.CompareAndSwap(false, true) {
		sched.AfterGC(e, (*engine[T]).sweep)
	}
}

func (e *engine[T]) sweep() {
	s := &e.sweeper
	epoch, t := s.epoch.Load(), e.current()
	if t.carries == oneMessage {
		e.tail.CompareAndSwap(t, t.bare()) // if this fails, t is gone anyway
	}

	// A subscriber that the scan misses starts at t.next or later. A clone could
	// start earlier, and then the scan is void.
	read := e.roster.slowest(t.next)
	if s.epoch.CompareAndSwap(epoch, new(token)) {
		// Not nil: install must find something later than the cell it replaces,
		// or a late helper would put that cell back.
		gone := &cell[T]{state: state{next: read}}
		for pos := max(s.swept, e.Oldest(t.next)); pos < read; pos++ {
			if m := e.slot(pos).Load(); m.holds(pos) {
				e.slot(pos).CompareAndSwap(m, gone)
			}
		}
		s.swept = max(s.swept, read)
	}

	// A sender advances the tail and then looks at due; this is the reverse.
	swept := s.swept
	s.due.Store(false)
	if e.tail.Load().next > swept {
		e.scheduleSweep()
	}
}
