package broadcast

import (
	"github.com/broadcast/broadcast/internal/core"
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
	typed [0]*T
	h     core.Handle
}

// TryRecv is like [Receiver.Recv], but returns [ErrEmpty] rather than wait.
func (r *Receiver[T]) TryRecv() (T, error) {
	var err error
	h := open(untyped(r))
	ref := next(h)
	if ref.P == nil {
		ref, err = core.ReceiverOf(untyped(r)).TryRecv()
	}
	return take[T](h, ref), err
}

// SkipToLast moves r forward, never back, so that at most n held messages are
// unread. It returns how many messages it passed, overwritten ones included, and
// no lag is reported for them. SkipToLast(1) and then Recv reads the latest value.
// A negative n counts as 0.
func (r *Receiver[T]) SkipToLast(n int) (skipped uint64) {
	return core.ReceiverOf(untyped(r)).SkipToLast(n)
}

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
	return core.ReceiverOf(untyped(r)).AfterLag(f)
}

// Resubscribe returns a Receiver of everything sent from now on. It works on a
// closed Receiver too. For one that came from a [Topics] it is
// [Topics.Subscribe] with the same key. For an [Inbox] it is another receiver of
// that inbox, which is closed if the inbox has ended.
func (r *Receiver[T]) Resubscribe() *Receiver[T] {
	return (*Receiver[T])(untyped(core.ReceiverOf(untyped(r)).Resubscribe()))
}

// Clone returns an independent Receiver at r's position. If r is closed or
// unsubscribed, so is the clone.
func (r *Receiver[T]) Clone() *Receiver[T] {
	return (*Receiver[T])(untyped(core.ReceiverOf(untyped(r)).Clone()))
}

// Close takes r out of the channel and discards what it has not read; to keep
// that, use [Receiver.Unsubscribe]. A receive that is blocked on r ends with
// [ErrClosed]. Close is idempotent and may overlap any other call.
func (r *Receiver[T]) Close() { core.ReceiverOf(untyped(r)).Close() }

// Unsubscribe is to a Receiver what close is to a buffered chan. r stops counting
// as a receiver and holds up no sender. What it had not read at that instant, a
// pending lag included, stays readable whatever is sent later, and then comes
// [ErrClosed]. It takes time and memory in proportion to those messages.
//
// Unsubscribe is idempotent and may overlap any other call. Close need not follow.
func (r *Receiver[T]) Unsubscribe() { core.ReceiverOf(untyped(r)).Unsubscribe() }

// Position returns the position of the next message to be received. Positions
// count a channel's messages from 0 and are the same for all its receivers.
func (r *Receiver[T]) Position() uint64 { return core.ReceiverOf(untyped(r)).Position() }

// Bookmark returns r's [Receiver.Position] together with its channel's epoch.
func (r *Receiver[T]) Bookmark() Bookmark { return Bookmark(core.ReceiverOf(untyped(r)).Bookmark()) }

// Len returns the number of messages sent from r's position on, up to its
// unsubscribing, or 0 if r is closed. It exceeds the capacity when r has lagged.
func (r *Receiver[T]) Len() int { return core.ReceiverOf(untyped(r)).Len() }

// IsEmpty reports whether [Receiver.Len] is zero.
func (r *Receiver[T]) IsEmpty() bool { return core.ReceiverOf(untyped(r)).Len() == 0 }

// IsClosed reports whether r is closed or unsubscribed, or the channel is closed.
// In the last two cases there may still be messages to drain.
func (r *Receiver[T]) IsClosed() bool { return core.ReceiverOf(untyped(r)).IsClosed() }

// SenderStrongCount returns the number of open Senders.
func (r *Receiver[T]) SenderStrongCount() int { return core.ReceivesOn(untyped(r)).StrongCount() }

// SenderWeakCount returns the number of open WeakSenders.
func (r *Receiver[T]) SenderWeakCount() int { return core.ReceivesOn(untyped(r)).WeakCount() }

// SameChannel reports whether r and other belong to one channel.
func (r *Receiver[T]) SameChannel(other *Receiver[T]) bool {
	return core.ReceivesOn(untyped(r)) == core.ReceivesOn(untyped(other))
}
