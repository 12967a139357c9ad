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

// enlist puts c on the list for the next send, and returns its armed bell.
func (c *Cursor[T]) enlist() *sleep.Bell {
	e, w := c.e, c.waiter
	if w == nil {
		w = new(waiter)
		w.Init()
		w.bell, c.waiter = &w.Bell, w
	}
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

// unlockAndWake releases the tail lock and wakes the waiters that are due. Like
// Tokio, it detaches 32 at a time under the lock and wakes them outside it.
func (e *Engine[T]) unlockAndWake() {
	if e.consumers != (sleep.Lists{}) {
		e.consumers.Wake() // only queues them, and starts one goroutine at most
		e.consumers = sleep.Lists{}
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

// Enlist lists the group of a consumer's seat for the message at pos. It reports
// false if that has been sent or the channel has ended.
func (e *Engine[T]) Enlist(seat sleep.Lister, pos uint64) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.next != pos || e.closed {
		return false
	}
	if lists, listed, needed := seat.List(e.consumers, pos, int(e.receivers)); needed {
		mwcas.CompareAndSwap(listed) // one word, which only changes under mu
		e.consumers = lists
	}
	return true
}

// Awaits reports whether the channel is open and its next send is at pos.
func (e *Engine[T]) Awaits(pos uint64) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.next == pos && !e.closed
}
