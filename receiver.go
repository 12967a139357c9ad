package broadcast

import (
	"context"
	"iter"
	"runtime"

	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// A Receiver gets every message sent after it subscribed, or is told how many it
// missed. Close each Receiver when you are done with it. An open Receiver keeps its
// unread values alive, and holds up [Sender.SendWait] and [Sender.Flush].
//
// One goroutine at a time may receive, which means calling Recv, TryRecv, RecvBatch,
// Ready or SkipToLast, or ranging over All. Any goroutine may call the other methods at
// any time.
//
// Receivers come from [Channel], and from the Subscribe and Resume methods of [Sender]
// and [Topics]. The methods of a nil or zero Receiver panic.
type Receiver[T any] struct {
	_        [0]*T
	receiver untyped.Receiver
}

//go:noinline
func newReceiver[T any](core untyped.Receiver) *Receiver[T] {
	if core == nil {
		return nil
	}
	return &Receiver[T]{receiver: core}
}

func receiverOf[T any](r *Receiver[T]) untyped.Receiver {
	if r == nil || r.receiver == nil {
		panic("broadcast: nil or zero Receiver; get one from Channel, Sender.Subscribe or Topics.NewInbox")
	}
	return r.receiver
}

// Recv returns the next message, and waits for one if need be. Its errors are:
//
//   - a [*LaggedError], if the next message is gone. The receiver has moved to the
//     oldest message held, and Recv can be called again.
//   - [ErrClosed], if r is closed, or if the channel is closed and r has read what was
//     held. After a close with a cause, the error matches the cause as well.
//   - ctx.Err(), if ctx is done, even when a message is waiting. Recv has then consumed
//     nothing.
//
// To tell a lag from the end, use the type assertion err.(*LaggedError). A loop that
// uses [errors.Is] or [errors.As] must test for ErrClosed first, because the cause of a
// close may itself be a lag.
func (r *Receiver[T]) Recv(ctx context.Context) (v T, err error) {
	ref, err := receiverOf(r).Recv(ctx)
	if err != nil || ref.Borrowed {
		return take(r, ref, err)
	}
	runtime.KeepAlive(r)
	return *value.At[T](ref.Ptr), nil // as take would, which does not inline
}

// RecvBatch waits for one message, takes as many more as are waiting and fit in buf,
// and returns their number. It returns messages or an error, never both, and its errors
// are those of [Receiver.Recv]. If buf is empty, RecvBatch returns 0, nil at once.
func (r *Receiver[T]) RecvBatch(ctx context.Context, buf []T) (n int, err error) {
	receiverOf(r)
	if len(buf) == 0 {
		return 0, nil
	}
	v, err := r.Recv(ctx)
	if err != nil {
		return 0, err
	}
	buf[0] = v
	return 1 + drain(r, buf[1:]), nil
}

// All returns an iterator that receives from r, and yields each message with a nil
// error.
//
// After a gap, the iterator yields a [*LaggedError] and carries on. A plain close ends
// the loop with no error. The context's error, or the error of a close with a cause, is
// yielded once and ends the loop. All does not close r, so a later loop can continue
// where an earlier one broke off.
//
// Range over both values. The loop "for v := range rx.All(ctx)" compiles, but sees each
// error as a message with the zero value.
func (r *Receiver[T]) All(ctx context.Context) iter.Seq2[T, error] {
	receiverOf(r)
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

// TryRecv returns the next message without waiting, or [ErrEmpty] if there is none. It
// reports a lag or a close with the errors of [Receiver.Recv].
func (r *Receiver[T]) TryRecv() (T, error) {
	ref, err := receiverOf(r).TryRecv()
	return take(r, ref, err)
}

// SkipToLast moves r forward until at most n held messages are unread, and returns the
// number of messages that it passed. That number includes overwritten messages, and no
// lag is reported for them. For example, SkipToLast(1) followed by Recv reads the
// latest value. SkipToLast never moves r back, and a negative n counts as 0.
func (r *Receiver[T]) SkipToLast(n int) (skipped uint64) {
	return receiverOf(r).SkipToLast(n)
}

// Resubscribe returns a new Receiver of every message sent from now on. It works on a
// closed Receiver too.
//
// If r came from a [Topics], the new Receiver subscribes to the same key, even if r's
// topic has gone. If r belongs to an [Inbox], the new Receiver reads the same inbox,
// and gets [ErrClosed] if that inbox has ended.
func (r *Receiver[T]) Resubscribe() *Receiver[T] {
	return newReceiver[T](receiverOf(r).Resubscribe())
}

// Clone returns an independent Receiver at r's position. If r is closed or
// unsubscribed, the clone is closed from the start.
func (r *Receiver[T]) Clone() *Receiver[T] {
	return newReceiver[T](receiverOf(r).Clone())
}

// Close takes r out of the channel and discards the messages that r has not read. To
// keep those messages, use [Receiver.Unsubscribe]. A receive that is blocked on r
// returns [ErrClosed]. Close is idempotent and may overlap any other call.
func (r *Receiver[T]) Close() { receiverOf(r).Close() }

// Unsubscribe stops new messages from reaching r, and keeps the messages that r has not
// read. Receives return those messages, after any pending lag, and then [ErrClosed].
// Later sends cannot overwrite them. From the call on, r does not count as a receiver
// and holds up no sender.
//
// Unsubscribe takes time and memory in proportion to the unread messages. It is
// idempotent and may overlap any other call. Close need not follow, except to close
// [Receiver.Done].
func (r *Receiver[T]) Unsubscribe() { receiverOf(r).Unsubscribe() }

// Position returns the position of the next message that r will receive. Positions
// count a channel's messages from 0, and are the same for all its receivers.
func (r *Receiver[T]) Position() uint64 { return receiverOf(r).Position() }

// Bookmark returns r's position together with its channel's epoch. Taken after a
// receive, the bookmark resumes with the message that follows.
func (r *Receiver[T]) Bookmark() Bookmark { return Bookmark(receiverOf(r).Bookmark()) }

// Len returns r's backlog: the number of messages sent from r's position on. The count
// includes messages that have been overwritten, so it can exceed the capacity. It
// leaves out messages sent after r unsubscribed, and is 0 once r is closed.
func (r *Receiver[T]) Len() int { return receiverOf(r).Len() }

// IsEmpty reports whether [Receiver.Len] is zero.
func (r *Receiver[T]) IsEmpty() bool { return receiverOf(r).Len() == 0 }

// IsClosed reports whether r is closed, r has unsubscribed, or the channel is closed.
// In the last two cases r may still have messages to read.
func (r *Receiver[T]) IsClosed() bool { return receiverOf(r).IsClosed() }

// SenderStrongCount returns the number of open Senders.
func (r *Receiver[T]) SenderStrongCount() int { return receiverOf(r).Channel().StrongCount() }

// SenderWeakCount returns the number of open WeakSenders.
func (r *Receiver[T]) SenderWeakCount() int { return receiverOf(r).Channel().WeakCount() }

// SameChannel reports whether r and other belong to one channel.
func (r *Receiver[T]) SameChannel(other *Receiver[T]) bool {
	return receiverOf(r).Channel() == receiverOf(other).Channel()
}
