package lockbased

import (
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// A waiter is a receiver's Waiter and its place in the list of sleepers.
type waiter struct {
	sleep.Waiter
	node
}

// A node is guarded by the tail lock.
type node struct {
	prev, next *node // nil while off the list
	owner      *sleep.Waiter
	pos        uint64 // the position waited for
}

// ownWaiter returns the cursor's waiter, which it gets when it first needs one.
// The caller holds the tail lock.
func (c *Cursor) ownWaiter() *waiter {
	if c.waiter == nil {
		w := new(waiter)
		w.Init()
		w.owner, c.waiter = &w.Waiter, w
	}
	return c.waiter
}

// enlist puts c on the list for the next send, and returns its armed waiter.
func (c *Cursor) enlist() *sleep.Waiter {
	e, w := c.e, c.ownWaiter()
	w.unlink() // if a cancelled wait left it there, or a sender has yet to come to it
	w.pos, w.prev, w.next = e.next, e.waiters.prev, &e.waiters
	w.prev.next, w.next.prev = &w.node, &w.node
	w.Arm(e.next)
	return w.owner
}

func (c *Cursor) Ready() <-chan struct{} {
	e := c.e
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case c.progress.Left():
		return sleep.Fired
	case c.progress.Position() != e.next || e.closed:
		return c.ownWaiter().Fired()
	}
	return c.enlist().Ready(e.next)
}

func (n *node) unlink() {
	if n.next != nil {
		n.prev.next, n.next.prev = n.next, n.prev
		n.prev, n.next = nil, nil
	}
}

// retire takes w, which may be nil, out of use and ends a sleep on it.
func (w *waiter) retire() {
	if w != nil {
		w.unlink()
		w.Retire()
	}
}

// due returns the oldest waiter if it has something to wake for.
func (e *Engine) due() *node {
	if n := e.waiters.next; n != &e.waiters && (n.pos < e.next || e.closed) {
		return n
	}
	return nil
}

// unlockAndWake releases the tail lock and wakes those who waited for pos.
func (e *Engine) unlockAndWake(pos uint64) {
	if e.consumers == (sleep.WaitList{}) {
		e.unlockAndWakeWaiters()
		return
	}
	var consumers sleep.Wakeup
	consumers.Prepare(&e.groups, e.consumers, pos)
	e.setConsumers(sleep.WaitList{Flags: consumers.Stay})
	receivers, end := int(e.receivers), e.next
	e.unlockAndWakeWaiters()
	consumers.Wake(&e.groups, receivers, end)
}

// unlockAndWakeWaiters, like Tokio, detaches 32 at a time under the lock and wakes them
// outside it.
func (e *Engine) unlockAndWakeWaiters() {
	for e.due() != nil {
		var waiters [32]*sleep.Waiter
		var positions [len(waiters)]uint64
		count := 0
		for n := e.due(); n != nil && count < len(waiters); n = e.due() {
			n.unlink()
			waiters[count], positions[count] = n.owner, n.pos
			count++
		}
		more := e.due() != nil
		e.mu.Unlock()
		for i, w := range waiters[:count] {
			w.Wake(positions[i])
		}
		if !more {
			return
		}
		e.mu.Lock()
	}
	e.mu.Unlock()
}

// setConsumers sets the wait list of consumers, and listedAt with it. The caller
// holds mu.
func (e *Engine) setConsumers(l sleep.WaitList) {
	e.consumers = l
	if e.closed {
		e.listedAt.Store(0)
	} else {
		e.listedAt.Store((e.next+1)<<sleep.FlagBits | uint64(l.Flags))
	}
}

func (e *Engine) awaits(pos uint64) bool { return e.listedAt.Load()>>sleep.FlagBits == pos+1 }

// Idle takes the tail lock only for the first consumer of a group. While any group
// is listed, listedAt has the position of the next send, plus one, above the wait
// list's flags. So it serves the others as the tail does in the lock-free engine.
func (e *Engine) Idle(task *sleep.Task, pos uint64) bool {
	at := e.listedAt.Load()
	if at>>sleep.FlagBits == pos+1 && task.Listed(&e.groups, sleep.Flags(at), pos) {
		task.Arm(pos)
		// A sender may have passed the task, still unarmed, since the first look.
		return e.awaits(pos) || !task.TakeBack(pos)
	}

	sched.LockSpinning(&e.mu) // see lockTail
	defer e.mu.Unlock()
	if e.next != pos || e.closed {
		return false
	}
	if list, listed, needed := task.List(&e.groups, e.consumers, pos, int(e.receivers)); needed {
		mwcas.CompareAndSwap(listed) // one word, which only changes under mu
		e.setConsumers(list)
	}
	task.Arm(pos)
	return true
}
