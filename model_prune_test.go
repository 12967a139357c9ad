//go:build broadcast_modelcheck && !broadcast_lockbased

package broadcast

import (
	"testing"

	"github.com/broadcast/broadcast/internal/explore"
)

// A pruner is overtaken: the stack is woken, and two of its waiters come back in
// the same order, though one is being closed. Through the public API that takes
// four preemptions, so this model takes the receivers' steps itself.
func TestModelPrunerAgainstReusedWaiters(t *testing.T) {
	explore.Check(t, func() {
		e := New[int](2, WithHistory()).ch.engine
		var base, closing, top waiter
		push := func(w *waiter) {
			tail := e.current()
			w.Pos = tail.next
			e.push(w, tail)
		}
		for _, w := range []*waiter{&base, &closing, &top} {
			w.Init(false)
		}
		push(&closing)
		push(&top)

		var sent, closed bool
		explore.Parallel(
			e.pruneWaiters,
			func() { e.Send(1, false); sent = true },
			func() { closing.Retire(); closed = true },
			func() {
				free := closing.Free()
				explore.Await("sleep", func() bool { return sent && closed })
				if push(&base); free {
					push(&closing)
				}
				push(&top)
			},
		)
		if e.Send(2, false); base.Armed() || top.Armed() {
			explore.Failf("a waiter was cut off the stack")
		}
	})
}
