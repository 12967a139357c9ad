//go:build !broadcast_lockbased

package broadcast

import (
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// Enlist lists the group of a seat for the message at pos. It reports false if
// that has been sent or the channel has ended.
//
// This closes the lost-wakeup race. "The tail is still t" and "my group is in its
// lists" are one step, and the swap of a sender who read t now fails. The sender
// that succeeds gets the lists with the tail that it replaced.
func (e *engine[T]) Enlist(seat sleep.Lister, pos uint64) bool {
	for {
		t := e.current()
		if t.next != pos || t.ended {
			return false
		}
		lists, listed, needed := seat.List(t.lists(), pos, int(t.receivers))
		if !needed || mwcas.CompareAndSwap(e.tail.Change(t, t.watchedBy(lists)), listed) {
			return true
		}
	}
}

// Awaits reports whether the channel is open and its next send is at pos.
func (e *engine[T]) Awaits(pos uint64) bool {
	t := e.tail.Load()
	return t.next == pos && !t.ended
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
	wait := b.Listed(pos) || c.e.Enlist(sleep.Bed{Bell: b, Beds: &c.e.beds}, pos)
	if wait {
		b.Arm(pos)
		wait = c.e.Awaits(pos)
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
