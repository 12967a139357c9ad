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
//
// Range over both values. "for v := range rx.All(ctx)" compiles, and takes each
// error for a message with the zero value.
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
