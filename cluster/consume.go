package cluster

import "context"

// Consume takes r over and returns at once. It calls f for each message and
// onLag, which may be nil, for each gap, by the rules of
// [broadcast.Receiver.Consume]: in order, never overlapping, and with no
// goroutine while there is nothing to deliver. The caller must not receive from
// r again.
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
	if r.held != nil {
		r.putBack()
	}
	// Local lags are left out, as in take.
	return r.local.Load().Consume(ctx, func(e entry[T]) {
		at := r.position.Load()
		if e.position != at || e.marker || e.err != nil {
			if !r.skip(e, onLag) || ctx.Err() != nil || r.closed.Load() {
				return
			}
		}
		r.move(e.epoch, e.position+1)
		f(e.value)
	}, nil)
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
	if r.move(e.epoch, to); onLag != nil {
		onLag(to - at)
	}
	return !e.marker && e.err == nil
}

// putBack gives up the held entry for a local receiver that is still before it.
func (r *Receiver[T]) putBack() {
	r.held = nil
	local, _ := r.ring.cursor(r.position.Load())
	r.local.Swap(local).Close()
	if r.closed.Load() { // Close may have seen the old one
		local.Close()
	}
}

// Err returns why [Receiver.Consume] ended: the context's error, or the one that
// Recv would have given, which matches [broadcast.ErrClosed]. It is nil until then.
func (r *Receiver[T]) Err() error {
	r.check()
	return r.local.Load().Err()
}
