package cluster

import (
	"cmp"
	"context"

	"github.com/broadcast/broadcast"
)

// Consume takes r over and returns at once. It calls f for each message and
// onLag, which may be nil, for each gap, by the rules of
// [broadcast.Receiver.Consume]: in order, never overlapping, and with no
// goroutine while there is nothing to deliver. The caller must not receive from
// r again, though f and onLag may call [Receiver.SkipToLast].
//
// A message that does not decode counts as missed, so that the counts stay
// exact. [WithLogger] gets the [*DecodeError].
//
// Consume ends when ctx is done, r is closed, or the topic has ended and r has
// drained it. It then closes r, and then done; [Receiver.Err] gives the reason.
// It panics if ctx or f is nil, or r has been taken over.
func (r *Receiver[T]) Consume(ctx context.Context, f func(v T), onLag func(missed uint64)) (done <-chan struct{}) {
	r.check()
	if ctx == nil || f == nil {
		panic("cluster: Consume with a nil context or function")
	}
	local, notes := r.takeOver()
	// Local lags are left out, as in take.
	done = local.Consume(ctx, func(e entry[T]) {
		if e.position != r.position.Load() || e.marker || e.err != nil {
			if !r.skip(e, onLag) || ctx.Err() != nil || r.closed.Load() {
				return
			}
		}
		r.move(e.epoch, e.position+1)
		f(e.value)
	}, nil)
	if notes.done == nil {
		local.AfterDone(r.Close)
		return done
	}
	local.AfterDone(func() {
		r.Close()
		notes.finish()
	})
	return notes.done.Done()
}

// takeOver returns the local receiver for Consume, and the notes, whose done is then final.
func (r *Receiver[T]) takeOver() (*broadcast.Receiver[entry[T]], *notes) {
	r.window.mu.Lock()
	defer r.window.mu.Unlock()
	if r.needNotes().consumed {
		panic("cluster: Consume of a Receiver that has been taken over")
	}
	r.notes.consumed = true
	if r.held != nil && !r.closed.Load() { // give it up for a local receiver that is still before it
		r.held = nil
		r.aside.Store(0)
		r.local.Swap(r.ring.cursor(r.position.Load())).Close()
	}
	return r.local.Load(), r.notes
}

// skip reports what is missed up to e, and whether e has a value to deliver.
func (r *Receiver[T]) skip(e entry[T], onLag func(uint64)) bool {
	at, to := r.position.Load(), e.position
	if e.err != nil {
		to++
	}
	if to <= at {
		return false
	}
	if !e.marker {
		r.aside.Store(e.position + 1)
	}
	if e.position > at {
		r.miss(e.epoch, e.position)
	}
	if r.move(e.epoch, to); onLag != nil {
		onLag(to - at)
	}
	return !e.marker && e.err == nil && r.position.Load() == to // onLag may have skipped it
}

// Err returns why [Receiver.Consume] ended: the context's error, or the one that
// Recv would have given, which matches [broadcast.ErrClosed]. It is nil until then.
func (r *Receiver[T]) Err() error {
	r.check()
	if err := r.local.Load().Err(); err != nil || !r.closed.Load() {
		return err
	}
	r.window.mu.Lock()
	defer r.window.mu.Unlock()
	if n := r.notes; n != nil && n.consumed && n.done != nil && n.done.Err() != nil { // r was closed before Consume began
		return cmp.Or(r.local.Load().Err(), broadcast.ErrClosed)
	}
	return nil
}
