//go:build !broadcast_lockbased

package broadcast

import (
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// enlist lists the group of a seat for the message at pos. It reports false if
// that has been sent or the channel has ended.
//
// This closes the lost-wakeup race. "The tail is still t" and "my group is in its
// lists" are one step, and the swap of a sender who read t now fails. The sender
// that succeeds gets the lists with the tail that it replaced.
func (e *engine[T]) enlist(seat sleep.Seat, pos uint64) bool {
	for {
		t := e.current()
		if t.next != pos || t.ended() {
			return false
		}
		lists, listed, needed := seat.List(&e.halls, t.lists(), pos, int(t.receivers))
		if !needed || mwcas.CompareAndSwap(e.tail.Change(t, t.watchedBy(lists)), listed) {
			return true
		}
	}
}

// awaits reports whether the channel is open and its next send is at pos.
func (e *engine[T]) awaits(pos uint64) bool {
	t := e.tail.Load()
	return t.next == pos && !t.ended()
}

// Idle arms a consumer's desk for pos, and so gives it up. It reports false, with
// the desk still the caller's, if there is no need to wait after all.
func (e *engine[T]) Idle(d *sleep.Desk, pos uint64) bool {
	if t := e.tail.Load(); t.next != pos || !d.Listed(&e.halls, t.standing(), pos) && !e.enlist(d, pos) {
		return false
	}
	d.Arm(pos)
	t := e.tail.Load()
	return t.next == pos && !t.ended() || !d.Claim()
}

// doze is the fast path of going to sleep, for a cursor whose group is listed. It
// returns the armed bell, or nil to leave the matter to Poll.
func doze[T any](c *cursor[T]) *sleep.Bell {
	e, b, pos := c.e, c.bell.Load(), c.mark.Pos.Load()
	t := e.tail.Load()
	if b == nil || t.next != pos || !b.Listed(&e.halls, t.standing(), pos) {
		return nil
	}
	b.Arm(pos)
	if t = e.tail.Load(); t.next != pos || t.ended() || c.mark.Exit.Load() != nil {
		b.Disarm()
		return nil
	}
	return b
}

// ownBell returns the cursor's bell, which it gets when it first has to wait.
func (c *cursor[T]) ownBell() *sleep.Bell {
	b := c.bell.Load()
	if b == nil {
		b = new(sleep.Bell)
		b.Init()
		c.bell.Store(b)
	}
	return b
}

// await arms b for pos, and reports false if there is no need to wait after all.
// A cancelled wait leaves b armed, for the next wait to use.
func (c *cursor[T]) await(b *sleep.Bell, pos uint64) bool {
	wait := c.e.enlist(b, pos)
	if wait {
		b.Arm(pos)
		wait = c.e.awaits(pos)
	}
	if !wait {
		b.Disarm()
	}
	if c.mark.Exit.Load() != nil { // Leave sets this and then retires the bell
		b.Retire()
		return false
	}
	return wait
}
