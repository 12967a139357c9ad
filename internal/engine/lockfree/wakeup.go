package lockfree

import (
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// The lost wakeup
//
// A sender publishes a message and then wakes those who wait. A receiver finds no message
// and then starts to wait. If both of the sender's steps fall between the receiver's two,
// the receiver sleeps beside its message. A lock around the tail would prevent that. Here
// waiting has two levels, and each closes the race in a way of its own. Neither is enough
// without the other.
//
// The first level is the group: up to 64 entries that join the wait list together. The wait
// list is part of the tail, so a sender's one CAS both publishes the message and takes the
// list. A group joins by a multi-word CAS, in which "the tail is still t" and "the group is
// listed" are one step:
//
//   - If the sender's CAS comes first, the multi-word CAS fails, and the receiver finds
//     the message.
//   - If the multi-word CAS comes first, the sender's CAS from t fails. The tail that the
//     sender then replaces has the group in its list.
//
// So the sender of a position finds every group that was listed for that position.
//
// The second level is the entry. A listed group does not tell the sender which of its
// entries wait, and an entry whose group is listed writes nothing shared. The receiver arms
// its entry and then looks at the tail again. The sender replaces the tail and then looks
// at the entries. Go's atomics are sequentially consistent, so one of them sees the other's
// write: the receiver finds the message, or the sender finds the entry armed.
//
// Only the listing of a group takes a descriptor, and a send never does. The group that is
// still filling is listed by a flag in the tail, and a sender who finds a sleeper there leaves
// the flag set. So up to 64 sleepers in a steady rhythm, once they share that group, need no
// descriptor at all. Every other group takes one for each message that it sleeps for.

// arm makes an entry wait for the message at pos. If it reports wait, the sender of pos or
// the closer of the channel is bound to claim the entry. Otherwise there is no need to wait,
// and the entry may have been armed nonetheless.
func (e *Engine) arm(entry sleep.Entry, pos uint64) (armed, wait bool) {
	t := e.tail.Load()
	if t.next != pos || !entry.Listed(&e.groups, t.waitFlags(), pos) && !e.listGroup(entry, pos) {
		return false, false
	}
	entry.Arm(pos)
	// The second look. A sender may have taken the list and passed the entry, still
	// unarmed, since the first. That sender will not come back.
	return true, e.awaits(pos)
}

// listGroup lists the group of an entry for pos. It reports false if pos has been sent or
// the channel has ended.
func (e *Engine) listGroup(entry sleep.Entry, pos uint64) bool {
	for {
		t := e.current()
		if t.next != pos || t.ended() {
			return false
		}
		list, listed, needed := entry.List(&e.groups, t.waitList(), pos, int(t.receivers))
		if !needed || mwcas.CompareAndSwap(e.tail.Change(t, t.withWaitList(list)), listed) {
			return true
		}
	}
}

// awaits reports whether the channel is open and its next send is at pos.
func (e *Engine) awaits(pos uint64) bool {
	t := e.tail.Load()
	return t.next == pos && !t.ended()
}

func (e *Engine) Idle(task *sleep.Task, pos uint64) bool {
	armed, wait := e.arm(task, pos)
	return wait || armed && !task.TakeBack(pos) // whoever claimed the task first will run it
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

// armWaiter arms w for pos, and reports false if there is no need to wait after all.
// A cancelled wait leaves w armed, for the next wait to use.
func (c *Cursor) armWaiter(w *sleep.Waiter, pos uint64) bool {
	_, wait := c.e.arm(w, pos)
	if !wait {
		w.Disarm()
	}
	if c.progress.Left() { // Leave sets this and then retires the waiter, which may not have been armed yet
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

func (c *Cursor) Ready() <-chan struct{} {
	pos := c.progress.Position()
	if c.progress.Left() {
		return sleep.Fired
	}
	w := c.ownWaiter()
	if c.e.awaits(pos) {
		ready := w.Ready(pos)
		if c.armWaiter(w, pos) {
			return ready
		}
	}
	c.e.current() // what awaits saw takes effect here at the latest
	return w.Fired()
}
