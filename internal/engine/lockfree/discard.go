package lockfree

import "github.com/broadcast/broadcast/internal/sched"

// discards is the state of a channel whose messages can go before the ring is full.
type discards struct {
	floor sched.Uint64 // no earlier message is held
	gone  *state       // for ring.remove; one serves a whole lap
}

func (e *Engine) Discard(from, end uint64) {
	d := e.discards
	sched.Raise(&d.floor, end) // first, so that an empty slot always has its explanation
	for pos := from; pos < end; pos++ {
		if d.gone == nil || d.gone.next <= pos {
			d.gone = &state{next: pos + e.cfg.Cap}
		}
		e.ring.remove(pos, d.gone)
	}
	e.dropTailBefore(end)
}

// dropTailBefore lets go of the value in the tail, if its position is before end.
func (e *Engine) dropTailBefore(end uint64) {
	if t := e.tail.Load(); t.carries == oneMessage && t.next <= end {
		e.Fence()
	}
}
