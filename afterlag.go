package broadcast

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
)

// AfterLag is [context.AfterFunc] for falling behind. It arranges to call f once,
// in a goroutine of its own, as soon as a message that r has yet to read is
// overwritten, even though nobody is receiving. If a lag is pending, that is at
// once. It never calls f for a receiver that has missed nothing. So
//
//	defer rx.AfterLag(cancel)()
//
// cuts off a client that is stuck in a write.
//
// Calling stop undoes the arrangement, as do [Receiver.Close] and
// [Receiver.Unsubscribe]. It reports whether that call kept f from being run.
// Any number of calls to AfterLag are independent. It panics if f is nil.
func (r *Receiver[T]) AfterLag(f func()) (stop func() bool) {
	ch := r.channel()
	if f == nil {
		panic("broadcast: AfterLag with a nil function")
	}
	all := sched.Lazy(&ch.watches, func() *watches[T] { return new(watches[T]) })
	own := sched.Lazy(&r.watches, func() *watches[T] { return new(watches[T]) })
	wire := sched.Lazy(&ch.engine.Roster().Tripwire, func() *roster.Tripwire { return roster.NewTripwire(ch.checkWatches) })

	w := new(watch[T])
	w.call.Store(&lagCall[T]{r, f})
	own.Add(w)
	all.Add(w)
	wire.Set(r.cursor.Position() + ch.cfg.Cap)
	if r.overrun() {
		w.end(true)
	} else if r.cursor.Closed() { // leaving ends the watches afterwards; this is the reverse
		w.end(false)
	}
	return func() bool {
		overrun := r.overrun() // the tripwire's goroutine may have yet to see it
		return w.end(overrun) && !overrun
	}
}

// A watch is one call of AfterLag. It is listed by its receiver and its channel.
type watch[T any] struct {
	call sched.Pointer[lagCall[T]] // nil once the watch has ended
}

type lagCall[T any] struct {
	r *Receiver[T]
	f func()
}

type watches[T any] struct{ chain.Set[*watch[T]] }

func (w *watch[T]) Dead() bool { return w.call.Load() == nil }

// end ends w, and with fire starts its function. It reports false if w had ended.
func (w *watch[T]) end(fire bool) bool {
	call := w.call.Swap(nil)
	if call == nil {
		return false
	}
	if fire {
		sched.Go(call.f)
	}
	call.r.watches.Load().Died()
	call.r.ch.watches.Load().Died()
	return true
}

// endWatches ends all of r's watches.
func (r *Receiver[T]) endWatches(fire bool) {
	if own := r.watches.Load(); own != nil {
		for w := range own.All() {
			w.end(fire)
		}
	}
}

// overrun reports whether r is open and bound to miss a message.
func (r *Receiver[T]) overrun() bool { return r.overrunAt(r.ch.engine.Sent()) }

func (r *Receiver[T]) overrunAt(next uint64) bool {
	return r.cursor.Mark().Overrun(r.ch.cfg.Oldest(next)) && !r.cursor.Closed()
}

// checkWatches fires the watches that are due, and sets the tripwire for the
// first send that could make another so. If the watched receivers keep up, that
// is a whole ring later. One that has taken its lag meanwhile fired its own.
func (ch *channel[T]) checkWatches() {
	wire, next := ch.engine.Roster().Tripwire.Load(), ch.engine.Sent()
	slowest, watched := next, false
	for w := range ch.watches.Load().All() {
		if call := w.call.Load(); call == nil {
			continue
		} else if call.r.overrunAt(next) {
			w.end(true)
		} else if pos := call.r.cursor.Position(); !call.r.cursor.Closed() {
			slowest, watched = min(slowest, pos), true
		}
	}
	if watched {
		wire.Set(slowest + ch.cfg.Cap)
		wire.Check(ch.engine.Sent())
	}
}
