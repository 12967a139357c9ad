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
// the tail. A waiter belongs to the stack, and then to the one who took it, for
// as long as its bell is armed. A cancelled wait leaves it there for the
// receiver's next wait to use.
type waiter struct {
	core.Bell
	next sched.Pointer[waiter]
	pos  uint64 // the position waited for; the receiver's own
}

// enlist puts the waiter in *own on the stack, for a cursor that has read
// everything up to t. It returns nil if there is no need to sleep after all.
func (c *cursor[T]) enlist(own *sched.Pointer[waiter], t *cell[T]) *waiter {
	w := own.Load()
	if w == nil || w.pos != t.next || !w.Armed() {
		if w == nil || !w.Arm() {
			// If a slow waker still has the old one, do not wait for it.
			w = new(waiter)
			w.Init(own == &c.poller)
			own.Store(w)
		}
		w.pos = t.next
		if !c.e.push(w, t) {
			w = nil
		}
	}
	// Close sets left and then looks for waiters; this is the reverse.
	if c.Closed() {
		c.retireWaiters()
		return nil
	}
	return w
}

// push puts w on the stack and reports whether w.pos is still unsent. If so,
// whoever sends it or ends the channel will take w.
func (e *engine[T]) push(w *waiter, t *cell[T]) bool {
	for ; t.next == w.pos && t.mode != ended; t = e.current() {
		top := e.waiters.Load()
		w.next.Store(top)
		if top == nil {
			// This closes the lost-wakeup race. "The tail is still t" and "I am
			// on the stack" are one step, and the swap of a sender who read t
			// and saw no waiters now fails.
			mark := e.slabCell()
			mark.state = t.state
			mark.mode, mark.carries = watched, nothing
			if mwcas.CompareAndSwap(e.tail.Change(t, mark), e.waiters.Change(nil, w)) {
				return true
			}
		} else if e.waiters.CompareAndSwap(top, w) {
			// The stack was not empty, so the tail is marked already. But
			// waiters are reused: top may have been woken and have come back
			// to wait for a later position.
			return e.tail.Load().next == w.pos
		}
	}
	w.Disarm()
	return false
}

// inlineWakes bounds the time that a sender spends waking receivers.
const inlineWakes = 16

// wake rings a stack that the caller has taken. It leaves most of a long one to
// a goroutine that lives just for that.
func wake(w *waiter) {
	if rest := ring(w, inlineWakes); rest != nil {
		sched.Go(func() {
			for w := rest; w != nil; {
				w = ring(w, inlineWakes)
			}
		})
	}
}

// ring rings up to n waiters from w on, and returns the rest.
func ring(w *waiter, n int) *waiter {
	for ; w != nil && n > 0; n-- {
		next := w.next.Load() // before Ring gives w away
		if !w.Ring() {
			w.next.Store(nil) // see retireWaiters
		}
		w = next
	}
	return w
}

// retireWaiters wakes the closed cursor c and lets go of its waiters.
//
// An idle waiter still points to the one that was under it. A retired one is
// unlinked once it is off the stack, so that no chain of them stays reachable.
func (c *cursor[T]) retireWaiters() {
	for _, own := range [...]*sched.Pointer[waiter]{&c.sleeper, &c.poller} {
		if w := own.Load(); w != nil && own.CompareAndSwap(w, nil) && w.Retire() {
			w.next.Store(nil)
		}
	}
}

// pruneWaiters unlinks retired waiters, which would pile up on a channel that
// never sends. One goroutine at a time may call it.
func (e *engine[T]) pruneWaiters() {
	t := e.tail.Load()
	for w := e.waiters.Load(); w != nil; {
		next := w.next.Load()
		if next == nil {
			return
		}
		retired, after := next.Retired(), next.next.Load()
		// Links read before the stack is taken are sound. A swap that lands
		// later is harmless, as a retired waiter never joins a stack again.
		if now := e.tail.Load(); now.next != t.next || now.mode == ended {
			return
		}
		if retired {
			w.next.CompareAndSwap(next, after)
		} else {
			w = next
		}
	}
}
