package lockfree

import (
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// enlist lists the group of an entry for the message at pos. It reports false if
// that has been sent or the channel has ended.
//
// This closes the lost-wakeup race. "The tail is still t" and "my group is in its
// wait list" are one step, and the swap of a sender who read t now fails. The sender
// that succeeds gets the list with the tail that it replaced.
func (e *Engine) enlist(entry sleep.Entry, pos uint64) bool {
	for {
		t := e.current()
		if t.next != pos || t.ended() {
			return false
		}
		list, listed, needed := entry.List(&e.groups, t.waitList(), pos, int(t.receivers))
		if !needed || mwcas.CompareAndSwap(e.tail.Change(t, t.watchedBy(list)), listed) {
			return true
		}
	}
}

// awaits reports whether the channel is open and its next send is at pos.
func (e *Engine) awaits(pos uint64) bool {
	t := e.tail.Load()
	return t.next == pos && !t.ended()
}

// Idle arms a consumer's task for pos, and so gives it up. It reports false, with
// the task still the caller's, if there is no need to wait after all.
func (e *Engine) Idle(task *sleep.Task, pos uint64) bool {
	if t := e.tail.Load(); t.next != pos || !task.Listed(&e.groups, t.waitFlags(), pos) && !e.enlist(task, pos) {
		return false
	}
	task.Arm(pos)
	t := e.tail.Load()
	return t.next == pos && !t.ended() || !task.Claim()
}

// TryArm is the fast path of going to sleep, for a cursor whose group is listed. It
// returns the armed waiter, or nil to leave the matter to Poll.
func (c *Cursor) TryArm() *sleep.Waiter {
	e, w, pos := c.e, c.waiter.Load(), c.progress.Pos.Load()
	t := e.tail.Load()
	if w == nil || t.next != pos || !w.Listed(&e.groups, t.waitFlags(), pos) {
		return nil
	}
	w.Arm(pos)
	t = e.tail.Load()
	if t.next != pos || t.ended() || c.progress.Exit.Load() != nil {
		w.Disarm()
		return nil
	}
	return w
}

// ownWaiter returns the cursor's waiter, which it gets when it first has to wait.
func (c *Cursor) ownWaiter() *sleep.Waiter {
	w := c.waiter.Load()
	if w == nil {
		w = new(sleep.Waiter)
		w.Init()
		c.waiter.Store(w)
	}
	return w
}

// await arms w for pos, and reports false if there is no need to wait after all.
// A cancelled wait leaves w armed, for the next wait to use.
func (c *Cursor) await(w *sleep.Waiter, pos uint64) bool {
	wait := c.e.enlist(w, pos)
	if wait {
		w.Arm(pos)
		wait = c.e.awaits(pos)
	}
	if !wait {
		w.Disarm()
	}
	if c.progress.Left() { // Leave sets this and then retires the waiter
		w.Retire()
		return false
	}
	return wait
}

func (c *Cursor) unhook() {
	if w := c.waiter.Load(); w != nil {
		w.Unhook()
	}
}

// Ready returns a channel that is closed once Poll would not give ErrEmpty.
func (c *Cursor) Ready() <-chan struct{} {
	pos := c.progress.Position()
	if c.progress.Left() {
		return sleep.Fired
	}
	w := c.ownWaiter()
	if c.e.awaits(pos) {
		ready := w.Ready(pos)
		if c.await(w, pos) {
			return ready
		}
	}
	c.e.current() // what awaits saw takes effect here at the latest
	return w.Fired()
}
