package lockfree

import (
	"math"
	"unsafe"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
)

// Send appends a copy of the value at v. With gated it fails rather than overwrite an
// unread message. It returns the number of receivers, and the position after the message.
func (e *Engine) Send(v unsafe.Pointer, gated bool) (receivers int, next uint64, err error) {
	var c *state // ours alone until it becomes the tail
	var scan roster.Scan
	for {
		t := e.current()
		if err := t.refusal(e.cfg.History); err != nil {
			return 0, 0, err
		}
		room := t.room
		if gated && room == 0 {
			// The swap below fails if any receiver joins after t.
			room = clampRoom(e.roster.Room(&scan, e.cfg, t.next))
			if room == 0 {
				return 0, 0, e.full()
			}
		}
		if c == nil {
			c = e.newCell(v, t.next)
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
	w.Wake(&e.groups)
	return true
}

// full returns the error of a gated send that found no room.
func (e *Engine) full() error {
	if e.Closed() {
		return errs.ErrClosed
	}
	return errs.ErrFull
}

// Refusal returns the error that a send would give now, if any.
func (e *Engine) Refusal() error { return e.tail.Load().refusal(e.cfg.History) }

func clampRoom(room uint64) uint16 { return uint16(min(room, math.MaxUint16)) }

// Prefetch brings what the next send reads into the cache, and has no other effect.
// Its result only keeps the compiler from dropping the reads.
//
//go:noinline
func (e *Engine) Prefetch() uint64 {
	sum := e.tail.Load().next
	if old := e.ring.recent.Load().slot(sum).Load(); old != nil {
		sum += old.next
	}
	e.groups.Prefetch()
	return sum
}
