package broadcast

import (
	"context"
	"iter"

	"github.com/broadcast/broadcast/internal/untyped"
)

// A Receiver gets every message sent after it subscribed, or is told how many
// it missed. Close it when done: an open Receiver keeps unread values alive and
// holds up [Sender.SendWait].
//
// One goroutine at a time may receive, which means calling Recv, TryRecv,
// RecvBatch, Ready or SkipToLast, or ranging over All. The other methods may be
// called from any goroutine at any time.
//
// Receivers come from [Channel] and [Sender.Subscribe]. The methods of a nil or
// zero Receiver panic.
type Receiver[T any] struct {
	typed    [0]*T
	receiver untyped.Receiver
}

func newReceiver[T any](core untyped.Receiver) *Receiver[T] {
	if core == nil {
		return nil
	}
	return &Receiver[T]{receiver: core}
}

func (r *Receiver[T]) core() untyped.Receiver {
	if r == nil || r.receiver == nil {
		panic("broadcast: nil or zero Receiver; get one from Channel, Sender.Subscribe or Topics.NewInbox")
	}
	return r.receiver
}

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
	return r.take(r.core().Recv(ctx))
}

// RecvBatch waits for one message as [Receiver.Recv] does, and then takes as
// many more as are there and fit in buf. It returns messages or an error, never
// both. With an empty buf it returns 0, nil at once.
func (r *Receiver[T]) RecvBatch(ctx context.Context, buf []T) (n int, err error) {
	r.core()
	if len(buf) == 0 {
		return 0, nil
	}
	v, err := r.Recv(ctx)
	if err != nil {
		return 0, err
	}
	buf[0] = v
	return 1 + r.drain(buf[1:]), nil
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
	r.core()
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

// TryRecv is like [Receiver.Recv], but returns [ErrEmpty] rather than wait.
func (r *Receiver[T]) TryRecv() (T, error) {
	return r.take(r.core().TryRecv())
}

// SkipToLast moves r forward, never back, so that at most n held messages are
// unread. It returns how many messages it passed, overwritten ones included, and
// no lag is reported for them. SkipToLast(1) and then Recv reads the latest value.
// A negative n counts as 0.
func (r *Receiver[T]) SkipToLast(n int) (skipped uint64) {
	return r.core().SkipToLast(n)
}

// Resubscribe returns a Receiver of everything sent from now on. It works on a
// closed Receiver too. For one that came from a [Topics] it is
// [Topics.Subscribe] with the same key. For an [Inbox] it is another receiver of
// that inbox, which is closed if the inbox has ended.
func (r *Receiver[T]) Resubscribe() *Receiver[T] {
	return newReceiver[T](r.core().Resubscribe())
}

// Clone returns an independent Receiver at r's position. If r is closed or
// unsubscribed, so is the clone.
func (r *Receiver[T]) Clone() *Receiver[T] {
	return newReceiver[T](r.core().Clone())
}

// Close takes r out of the channel and discards what it has not read; to keep
// that, use [Receiver.Unsubscribe]. A receive that is blocked on r ends with
// [ErrClosed]. Close is idempotent and may overlap any other call.
func (r *Receiver[T]) Close() { r.core().Close() }

// Unsubscribe is to a Receiver what close is to a buffered chan. r stops counting
// as a receiver and holds up no sender. What it had not read at that instant, a
// pending lag included, stays readable whatever is sent later, and then comes
// [ErrClosed]. It takes time and memory in proportion to those messages.
//
// Unsubscribe is idempotent and may overlap any other call. Close need not follow.
func (r *Receiver[T]) Unsubscribe() { r.core().Unsubscribe() }

// Position returns the position of the next message to be received. Positions
// count a channel's messages from 0 and are the same for all its receivers.
func (r *Receiver[T]) Position() uint64 { return r.core().Position() }

// Bookmark returns r's [Receiver.Position] together with its channel's epoch.
func (r *Receiver[T]) Bookmark() Bookmark { return Bookmark(r.core().Bookmark()) }

// Len returns the number of messages sent from r's position on, up to its
// unsubscribing, or 0 if r is closed. It exceeds the capacity when r has lagged.
func (r *Receiver[T]) Len() int { return r.core().Len() }

// IsEmpty reports whether [Receiver.Len] is zero.
func (r *Receiver[T]) IsEmpty() bool { return r.core().Len() == 0 }

// IsClosed reports whether r is closed or unsubscribed, or the channel is closed.
// In the last two cases there may still be messages to drain.
func (r *Receiver[T]) IsClosed() bool { return r.core().IsClosed() }

// SenderStrongCount returns the number of open Senders.
func (r *Receiver[T]) SenderStrongCount() int { return r.core().Channel().StrongCount() }

// SenderWeakCount returns the number of open WeakSenders.
func (r *Receiver[T]) SenderWeakCount() int { return r.core().Channel().WeakCount() }

// SameChannel reports whether r and other belong to one channel.
func (r *Receiver[T]) SameChannel(other *Receiver[T]) bool {
	return r.core().Channel() == other.core().Channel()
}
