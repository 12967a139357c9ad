//go:build !broadcast_lockbased

package broadcast

import (
	"github.com/broadcast/broadcast/internal/core"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/mwcas"
)

// A waiter is a node of the stack of sleeping receivers.
//
// The stack is only ever taken whole, by the operation that advances or ends
// the tail. A cancelled wait leaves its waiter there, for the receiver's next
// wait to use.
type waiter = core.Bell

// enlist puts the waiter in *own on the stack, for a cursor that has read
// everything up to t. It returns nil if there is no need to sleep after all.
func (c *cursor[T]) enlist(own *sched.Pointer[waiter], t *cell[T]) *waiter {
	w := own.Load()
	if w == nil || w.Pos != t.next || !w.Armed() {
		if w == nil || !w.Free() {
			// If a slow waker still has the old one, do not wait for it.
			w = new(waiter)
			w.Init(own == &c.poller)
			w.Lane = uint8(c.serial / laneWidth)
			own.Store(w)
		}
		w.Pos = t.next
		if !c.e.push(w, t) {
			w = nil
		}
	}
	// Close sets left and then looks for waiters; this is the reverse.
	if c.left.Load() != nil {
		c.retireWaiters()
		return nil
	}
	return w
}

// push puts w on the stack and reports whether w.Pos is still unsent. If so,
// whoever sends it or ends the channel will take w.
func (e *engine[T]) push(w *waiter, t *cell[T]) bool {
	for ; t.next == w.Pos && t.mode != ended; t = e.current() {
		top := e.waiters.Load()
		w.Arm(top)
		if top == nil {
			// This closes the lost-wakeup race. "The tail is still t" and "I am
			// on the stack" are one step, and the swap of a sender who read t
			// and saw no waiters now fails.
			mark := e.newCell(true)
			mark.state = t.state
			mark.mode, mark.carries = watched, nothing
			if mwcas.CompareAndSwap(e.tail.Change(t, mark), e.waiters.Change(nil, w)) {
				return true
			}
		} else if e.waiters.CompareAndSwap(top, w) {
			// The stack was not empty, so the tail is marked already. But
			// waiters are reused: top may have been woken and have come back
			// to wait for a later position.
			return e.tail.Load().next == w.Pos
		}
	}
	w.Disarm()
	return false
}

// retireWaiters wakes the closed cursor c and lets go of its waiters.
func (c *cursor[T]) retireWaiters() {
	for _, own := range [...]*sched.Pointer[waiter]{&c.sleeper, &c.poller} {
		if w := own.Load(); w != nil {
			w.Retire()
			own.CompareAndSwap(w, nil)
		}
	}
}

// pruneWaiters unlinks retired waiters, which would pile up on a channel that
// never sends. One goroutine at a time may call it.
func (e *engine[T]) pruneWaiters() {
	t := e.tail.Load()
	for w := e.waiters.Load(); w != nil; {
		next := w.Below()
		if next == nil {
			return
		}
		retired, after := next.Retired(), next.Below()
		// Links read before the stack is taken are sound. A Relink that lands
		// later is harmless, as a retired waiter never joins a stack again.
		if now := e.tail.Load(); now.next != t.next || now.mode == ended {
			return
		}
		if retired {
			w.Relink(next, after)
		} else {
			w = next
		}
	}
}
