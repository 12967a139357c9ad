package lockfree

import (
	"math"

	"github.com/broadcast/broadcast/internal/engine"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/value"
)

// Send swaps the tail for a cell, and then installs that cell in the ring.
func (e *Engine) Send(write value.Writer, terms engine.Terms) (receivers int, next uint64, err error) {
	var c *state // ours alone until it becomes the tail
	var scan roster.Scan
	for {
		t := e.current()
		if t.mode&reserved != 0 && terms&engine.Ordered == 0 {
			return 0, 0, errs.ErrReserved
		}
		if err := t.refusal(e.cfg.History); err != nil {
			return 0, 0, err
		}
		room := t.room
		if terms&engine.Gated != 0 && room == 0 {
			// The swap below fails if any receiver joins after t.
			room = clampRoom(e.roster.Room(&scan, e.cfg, t.next))
			if room == 0 {
				return 0, 0, e.full()
			}
		}
		if c == nil {
			c = e.newCell(t.next)
			write(c.value())
		}
		*c = state{t.next + 1, t.receivers, room - min(room, 1), kind{t.mode, oneMessage}}
		if t.carries == waiters || t.mode&waitFlags != 0 {
			if !e.replaceAndWake(t, c) {
				continue
			}
		} else if e.tail.CompareAndSwap(t, c) {
			e.ring.install(c) // linearization point, unless another goroutine got there first
		} else {
			sched.Backoff()
			continue
		}
		return int(c.receivers), c.next, nil
	}
}

// current returns the tail, having put its messages in the ring. A sender may have stalled
// between its two steps, and nobody waits for it to go on.
func (e *Engine) current() *state {
	t := e.tail.Load()
	switch {
	case t.carries == oneMessage && !e.ring.installed(t):
		e.ring.install(t)
	case t.carries == aBatch:
		e.installBatch()
	}
	return t
}

// replaceAndWake swaps the tail t for next, which is a message or the end, and
// wakes those who wait in t. It reports false if the tail is no longer t.
func (e *Engine) replaceAndWake(t, next *state) bool {
	var w sleep.Wakeup
	w.Prepare(&e.groups, t.waitList(), t.next)
	if next.ended() {
		w.Stay = 0
	}
	next.setWaitFlags(w.Stay)
	if !e.tail.CompareAndSwap(t, next) {
		return false
	}
	if !next.ended() {
		e.ring.install(next)
	}
	w.Wake(&e.groups, int(t.receivers), next.next)
	return true
}

// full returns the error of a gated send that found no room.
func (e *Engine) full() error {
	if e.Closed() {
		return errs.ErrClosed
	}
	return errs.ErrFull
}

func (e *Engine) Refusal() error { return e.tail.Load().refusal(e.cfg.History) }

// Reserve replaces the tail, which fails the swap of any sender who read the old flag.
func (e *Engine) Reserve(yes bool) {
	for {
		t := e.current()
		next := t.bare()
		if next.mode &^= reserved; yes {
			next.mode |= reserved
		}
		if e.tail.CompareAndSwap(t, next) {
			return
		}
	}
}

func clampRoom(room uint64) uint16 { return uint16(min(room, math.MaxUint16)) }
