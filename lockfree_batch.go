//go:build !broadcast_lockbased

package broadcast

import (
	"slices"

	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// A batch is the values of one SendBatch on their way into the ring.
type batch[T any] struct {
	values []T    // the last Cap of them; earlier ones are overwritten at birth
	next   uint64 // the position after the last
}

// SendBatch appends vs at one instant.
func (e *engine[T]) SendBatch(vs []T) (receivers int, err error) {
	var b *batch[T]
	for {
		t := e.current()
		if err := t.refusal(e.History); err != nil {
			return 0, err
		}
		if len(vs) == 0 {
			return int(t.receivers), nil
		}
		if b == nil {
			b = &batch[T]{values: slices.Clone(vs[max(0, len(vs)-len(e.ring)):])}
		}
		c := new(t.after(uint64(len(vs)), aBatch))
		b.next = c.next
		var w sleep.Wakeup
		w.Prepare(&e.halls, t.lists(), t.next)
		c.mode = mode(w.Stay)
		if mwcas.CompareAndSwap(e.tail.Change(t, c), e.batch.Change(nil, b)) {
			e.installBatch()
			w.Wake(&e.halls)
			if wire := e.roster.Tripwire.Load(); wire != nil {
				wire.Check(c.next)
			}
			return int(t.receivers), nil
		}
	}
}

// installBatch puts the pending batch, if any, in the ring.
//
// It works backwards. Receivers read forwards, so none sees part of the batch
// before all of it is in place and all that it overwrites is gone. Installing
// the first value is therefore the linearization point.
func (e *engine[T]) installBatch() {
	b := e.batch.Load()
	if b == nil {
		return
	}
	first := b.next - uint64(len(b.values))
	for i, v := range slices.Backward(b.values) {
		pos := first + uint64(i)
		if old := e.slot(pos).Load(); old == nil || old.next <= pos {
			c := e.newCell(pos)
			c.state, c.value = state{next: pos + 1, kind: kind{carries: oneMessage}}, v
			e.install(&c.state)
		}
	}
	e.batch.CompareAndSwap(b, nil)
}
