package lockfree

import (
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/value"
	"github.com/broadcast/broadcast/mwcas"
)

// A batch is the values of one SendBatch on their way into the ring.
type batch struct {
	values  value.Ptr // the last kept of them
	kept    int
	partial bool   // the earlier ones are overwritten at birth
	next    uint64 // the position after the last
}

// SendBatch publishes the batch together with the tail, so that anybody can install it.
func (e *Engine) SendBatch(values value.Ptr, n, kept int) (receivers int, next uint64, err error) {
	var b *batch
	for {
		t := e.current()
		if err := t.refusal(e.cfg.History); err != nil {
			return 0, 0, err
		}
		if n == 0 {
			return int(t.receivers), t.next, nil
		}
		if b == nil {
			typ := &e.cfg.Type
			b = &batch{values: typ.Clone(typ.Index(values, n-kept), kept), kept: kept, partial: kept < n}
		}
		c := new(t.after(uint64(n), aBatch))
		b.next = c.next
		var w sleep.Wakeup
		w.Prepare(&e.groups, t.waitList(), t.next)
		c.setWaitFlags(w.Stay)
		if mwcas.CompareAndSwap(e.tail.Change(t, c), e.batch.Change(nil, b)) {
			e.installBatch()
			w.Wake(&e.groups, int(t.receivers), c.next)
			return int(t.receivers), c.next, nil
		}
	}
}

// installBatch puts the pending batch, if any, in the ring.
//
// It works backwards. Receivers read forwards, so none sees part of the batch
// before all of it is in place and all that it overwrites is gone. Installing
// the first value is therefore the linearization point.
func (e *Engine) installBatch() {
	b := e.batch.Load()
	if b == nil {
		return
	}
	typ, first := &e.cfg.Type, b.next-uint64(b.kept)
	if b.partial && e.discards != nil {
		sched.Raise(&e.discards.floor, first)
	}
	for i := b.kept - 1; i >= 0; i-- {
		pos := first + uint64(i)
		if old := e.ring.load(pos); old == nil || old.next <= pos {
			c := e.newCell(pos)
			typ.Copy(c.value(), typ.Index(b.values, i))
			*c = state{next: pos + 1, kind: kind{carries: oneMessage}}
			e.ring.install(c)
		}
	}
	e.batch.CompareAndSwap(b, nil)
}
