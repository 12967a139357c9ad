package roster

import "github.com/broadcast/broadcast/internal/sched"

// A Tripwire runs a function when the tail passes a position. A watcher sets it
// and then looks at the tail; a sender advances the tail and then looks at it.
type Tripwire struct {
	at   sched.Uint64
	trip func()
}

// NewTripwire returns a Tripwire that is not set.
func NewTripwire(trip func()) *Tripwire {
	t := &Tripwire{trip: trip}
	t.at.Store(never)
	return t
}

// Set makes t trip once the next send is beyond pos, if not before.
func (t *Tripwire) Set(pos uint64) { sched.Lower(&t.at, pos) }

// Check trips t if next, the position of the next send, is beyond it. That
// unsets t and calls its function in a new goroutine.
func (t *Tripwire) Check(next uint64) {
	for at := t.at.Load(); next > at; at = t.at.Load() {
		if t.at.CompareAndSwap(at, never) {
			sched.Go(t.trip)
			return
		}
	}
}
