package lockbased

import "github.com/broadcast/broadcast/internal/core"

// A waiter is a node of the list of sleeping receivers. The tail lock guards
// everything but its bell.
type waiter struct {
	core.Bell
	prev, next *waiter // nil while off the list
}

// enlist returns a waiter that is on the list for the next send: w, which may
// be nil, if that can serve.
func (e *Engine[T]) enlist(w *waiter, once bool) *waiter {
	if w != nil && w.next != nil && w.Pos == e.next {
		return w // left by a cancelled wait
	}
	if w == nil || !w.Free() {
		w = new(waiter)
		w.Init(once)
	}
	w.Arm(nil)
	w.Pos, w.prev, w.next = e.next, e.waiters.prev, &e.waiters
	w.prev.next, w.next.prev = w, w
	return w
}

func (w *waiter) unlink() {
	w.prev.next, w.next.prev = w.next, w.prev
	w.prev, w.next = nil, nil
}

// retire takes w, which may be nil, out of use and ends a sleep on it.
func (w *waiter) retire() {
	if w == nil {
		return
	}
	if w.next != nil {
		w.unlink()
	}
	w.Retire()
}

// due returns the oldest waiter if it has something to wake for.
func (e *Engine[T]) due() *waiter {
	if w := e.waiters.next; w != &e.waiters && (w.Pos < e.next || e.closed) {
		return w
	}
	return nil
}

// unlockAndWake releases the tail lock and wakes the waiters that are due. Like
// Tokio, it detaches 32 at a time under the lock and wakes them outside it.
func (e *Engine[T]) unlockAndWake() {
	for e.due() != nil {
		var detached [32]*waiter
		n := 0
		for w := e.due(); w != nil && n < len(detached); w = e.due() {
			w.unlink()
			detached[n] = w
			n++
		}
		more := e.due() != nil
		e.mu.Unlock()
		for _, w := range detached[:n] {
			w.Ring()
		}
		if !more {
			return
		}
		e.mu.Lock()
	}
	e.mu.Unlock()
}
