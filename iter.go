package broadcast

import (
	"context"
	"iter"
)

// All returns an iterator over the results of [Receiver.Recv].
//
// It yields a [*LaggedError] and carries on. A plain close ends it silently.
// A context's error, or the error of [Sender.CloseWithError], is yielded once,
// last. All does not close r, so a loop that breaks can be resumed.
func (r *Receiver[T]) All(ctx context.Context) iter.Seq2[T, error] {
	r.check()
	return func(yield func(T, error) bool) {
		for {
			// Errors are told apart by identity, since the cause of a close
			// may itself wrap a lag or ErrClosed.
			v, err := r.Recv(ctx)
			if err == nil {
				if !yield(v, nil) {
					return
				}
			} else if _, lagged := err.(*LaggedError); err == ErrClosed || !yield(v, err) || !lagged {
				return
			}
		}
	}
}

// Chan hands r over to a new goroutine that forwards its messages to the
// returned unbuffered channel. The caller must not receive from r again.
//
// When ctx is done, or the broadcast is closed and drained, the goroutine closes
// r and then the returned channel. To stop reading early, cancel ctx; a message
// that the goroutine has taken but not yet handed on is then dropped.
//
// If onLag is not nil, the goroutine calls it with the size of each gap, before
// it forwards the message that follows the gap.
func (r *Receiver[T]) Chan(ctx context.Context, onLag func(missed uint64)) <-chan T {
	r.check()
	out, done := make(chan T), ctx.Done()
	go func() {
		defer close(out)
		defer r.Close()
		for v, err := range r.All(ctx) {
			if err == nil {
				select {
				case out <- v:
				case <-done:
				}
			} else if lag, ok := err.(*LaggedError); ok && onLag != nil {
				onLag(lag.Missed)
			}
		}
	}()
	return out
}
