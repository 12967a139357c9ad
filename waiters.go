// This file has the calls that wait: for a message, for room, or for receivers.

package broadcast

import (
	"context"
	"iter"

	"github.com/broadcast/broadcast/internal/core"
	"github.com/broadcast/broadcast/internal/value"
)

// Recv returns the next message, waiting for one if need be. Its errors are:
//
//   - a [*LaggedError], if the next message was overwritten. The receiver has
//     moved to the oldest message held, and Recv can be called again.
//   - [ErrClosed], if r is closed, or the channel is closed and drained. After
//     [Sender.CloseWithError] the error matches the cause as well.
//   - ctx.Err(), if ctx is done. This wins over a waiting message, and nothing
//     is consumed.
//
// The cause of a close may itself match [ErrLagged], so a loop tests for
// ErrClosed first.
func (r *Receiver[T]) Recv(ctx context.Context) (v T, err error) {
	h := open(untyped(r))
	for again := false; ; again = true {
		if err := ctxErr(ctx); err != nil {
			return v, err
		}
		ref := next(h)
		if ref.P == nil {
			found, wake, err := core.Await(ctx, h, again)
			if err != nil {
				return v, err
			}
			if wake != nil {
				sleepOn(wake) // here, as each return after a goroutine switch is mispredicted
				continue
			}
			ref = found
		}
		if ref.P != nil {
			return take[T](h, ref), nil
		}
	}
}

// RecvBatch waits for one message as [Receiver.Recv] does, and then takes as
// many more as are there and fit in buf. It returns messages or an error, never
// both. With an empty buf it returns 0, nil at once.
func (r *Receiver[T]) RecvBatch(ctx context.Context, buf []T) (n int, err error) {
	c := core.ReceiverOf(untyped(r))
	if len(buf) == 0 {
		return 0, nil
	}
	v, err := r.Recv(ctx)
	if err != nil {
		return 0, err
	}
	buf[0] = v // which also tells the compiler that buf is written
	return c.Drain(value.Lend(arrayOf(buf)), len(buf)), nil
}

// All returns an iterator over the results of [Receiver.Recv].
//
// It yields a [*LaggedError] and carries on. A plain close ends it silently.
// A context's error, or the error of [Sender.CloseWithError], is yielded once,
// last. All does not close r, so a loop that breaks can be resumed.
//
// Range over both values. "for v := range rx.All(ctx)" compiles, and takes each
// error for a message with the zero value.
func (r *Receiver[T]) All(ctx context.Context) iter.Seq2[T, error] {
	core.ReceiverOf(untyped(r))
	return func(yield func(T, error) bool) {
		for {
			v, err := r.Recv(ctx)
			if err != nil && isPlainClose(err) || !yield(v, err) || err != nil && !isLag(err) {
				return
			}
		}
	}
}

// These go by identity, since the cause of a close may itself wrap a lag or ErrClosed.

//go:noinline
func isPlainClose(err error) bool { return err == ErrClosed }

//go:noinline
func isLag(err error) bool {
	_, ok := err.(*LaggedError)
	return ok
}

// Ready returns a channel for use in a select. The channel is closed once
// [Receiver.TryRecv] would return something other than [ErrEmpty], and never
// earlier. Call Ready anew after each receive. No goroutine stands behind it,
// and a channel that is never waited on costs nothing lasting.
func (r *Receiver[T]) Ready() <-chan struct{} { return core.ReceiverOf(untyped(r)).Ready() }

// SendWait is like [Sender.TrySend], but waits for room: until the slowest
// receiver reads on or leaves. Waiting senders are served first come, first
// served.
//
// The wait also ends, with nothing sent to anybody, when ctx is done (ctx.Err())
// or when s or the channel closes ([ErrClosed]). A context that is already done
// wins even if there is room.
func (s *Sender[T]) SendWait(ctx context.Context, v T) (receivers int, err error) {
	return core.SenderOf(untyped(s)).SendWait(ctx, value.Lend(untyped(&v)))
}

// Flush waits until every open receiver is past all that was sent before the
// call: it has received each message or lagged past it. A receiver
// that closes or unsubscribes no longer counts. Under [Receiver.Chan] a message is
// past once it is handed on, and under [Receiver.Consume] once the function has
// returned, so a Flush from that function waits for itself.
//
// Flush works on a closed Sender, so Close and then Flush is a graceful shutdown.
// Its only error is ctx.Err(), and a context that is already done wins.
func (s *Sender[T]) Flush(ctx context.Context) error { return core.SenderOf(untyped(s)).Flush(ctx) }
