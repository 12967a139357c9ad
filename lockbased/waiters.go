package lockbased

import (
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// A waiter is a receiver's bell and its place in the list of sleepers.
type waiter struct {
	sleep.Bell
	node
}

// A node is guarded by the tail lock.
type node struct {
	prev, next *node // nil while off the list
	bell       *sleep.Bell
	pos        uint64 // the position waited for
}

// ownWaiter returns the cursor's waiter, which it gets when it first needs one.
// The caller holds the tail lock.
func (c *Cursor[T]) ownWaiter() *waiter {
	if c.waiter == nil {
		w := new(waiter)
		w.Init()
		w.bell, c.waiter = &w.Bell, w
	}
	return c.waiter
}

// enlist puts c on the list for the next send, and returns its armed bell.
func (c *Cursor[T]) enlist() *sleep.Bell {
	e, w := c.e, c.ownWaiter()
	w.unlink() // if a cancelled wait left it there, or a sender has yet to come to it
	w.pos, w.prev, w.next = e.next, e.waiters.prev, &e.waiters
	w.prev.next, w.next.prev = &w.node, &w.node
	w.Arm(e.next)
	return w.bell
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
func (e *Engine[T]) due() *node {
	if n := e.waiters.next; n != &e.waiters && (n.pos < e.next || e.closed) {
		return n
	}
	return nil
}

// unlockAndWake releases the tail lock and wakes those who waited for pos. Like
// Tokio, it detaches 32 at a time under the lock and wakes them outside it.
func (e *Engine[T]) unlockAndWake(pos uint64) {
	if e.consumers != (sleep.Lists{}) {
		var w sleep.Wakeup
		w.Prepare(&e.halls, e.consumers, pos)
		w.Wake(&e.halls) // only queues them, and starts one goroutine at most
		e.consumers = sleep.Lists{Standing: w.Stay}
	}
	for e.due() != nil {
		var bells [32]*sleep.Bell
		var positions [len(bells)]uint64
		count := 0
		for n := e.due(); n != nil && count < len(bells); n = e.due() {
			n.unlink()
			bells[count], positions[count] = n.bell, n.pos
			count++
		}
		more := e.due() != nil
		e.mu.Unlock()
		for i, b := range bells[:count] {
			b.Ring(positions[i])
		}
		if !more {
			return
		}
		e.mu.Lock()
	}
	e.mu.Unlock()
}

// Idle arms a consumer's desk for pos, and so gives it up. It reports false, with
// the desk still the caller's, if there is no need to wait after all.
func (e *Engine[T]) Idle(d *sleep.Desk, pos uint64) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.next != pos || e.closed {
		return false
	}
	if lists, listed, needed := d.List(&e.halls, e.consumers, pos, int(e.receivers)); needed {
		mwcas.CompareAndSwap(listed) // one word, which only changes under mu
		e.consumers = lists
	}
	d.Arm(pos)
	return true
}
