package broadcast

import (
	"context"
	"runtime"

	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// A Sender sends to every [Receiver] of its channel. It is safe for concurrent use, so
// goroutines can share one Sender. The channel stays open until its last Sender is
// closed.
//
// Senders come from [New], [Channel], [Sender.Clone] and [WeakSender.Upgrade]. The
// methods of a nil or zero Sender panic.
type Sender[T any] struct {
	_      [0]*T
	sender untyped.Sender
}

//go:noinline
func newSender[T any](core untyped.Sender) *Sender[T] {
	if core == nil {
		return nil
	}
	return &Sender[T]{sender: core}
}

func senderOf[T any](s *Sender[T]) untyped.Sender {
	if s == nil || s.sender == nil {
		panic("broadcast: nil or zero Sender; get one from New or Channel")
	}
	return s.sender
}

// Send sends v to every receiver, and returns the number of receivers at the instant
// when v entered the ring. Send never waits for a receiver. On a full ring it
// overwrites the oldest message, and the receivers that had not read that message lag.
//
// If the channel has no receiver and keeps no history, Send stores nothing and returns
// [ErrNoReceivers]. If s or the channel is closed, Send returns [ErrClosed].
//
// A Send happens before every receive of its value.
func (s *Sender[T]) Send(v T) (receivers int, err error) {
	return s.send(context.Background(), v, untyped.Overwrite)
}

// TrySend sends v if the ring has room, and returns the number of receivers. It sends
// nothing and returns [ErrFull] if v would overwrite a message that an open receiver
// has yet to read, or if a [Sender.SendWait] is waiting. Its other errors are those of
// [Sender.Send].
func (s *Sender[T]) TrySend(v T) (receivers int, err error) {
	return s.send(context.Background(), v, untyped.Refuse)
}

// SendWait waits until the ring has room, sends v, and returns the number of receivers.
// It never overwrites a message that an open receiver has yet to read, so it waits for
// the slowest receiver to read on or leave. Waiting senders are served first come,
// first served.
//
// After an error, nobody has got v. SendWait returns ctx.Err() if ctx is done, even
// when the ring has room. It returns [ErrClosed] if s or the channel closes, and
// [ErrNoReceivers] if no receiver is left on a channel without history.
//
// A receiver that calls SendWait on its own channel can end up waiting for itself.
func (s *Sender[T]) SendWait(ctx context.Context, v T) (receivers int, err error) {
	return s.send(ctx, v, untyped.Wait)
}

// SendBatch sends all of vs at one instant, in adjacent positions, and returns the
// number of receivers. It wakes each sleeping receiver once. SendBatch never waits for
// a receiver: on a full ring it overwrites the oldest messages. If vs is longer than
// the capacity, every receiver misses the start of vs.
//
// The errors are those of [Sender.Send]. An empty batch sends nothing, but still
// returns the count or the error.
//
// SendBatch keeps no reference to vs. The compiler moves the array of vs to the heap
// nonetheless, so reuse one slice to save an allocation for each call.
func (s *Sender[T]) SendBatch(vs []T) (receivers int, err error) {
	var values value.Ptr
	if len(vs) > 0 {
		values = value.To(&vs[0])
	}
	receivers, err = senderOf(s).SendBatch(values, len(vs))
	runtime.KeepAlive(s)
	return receivers, err
}

// Subscribe returns a Receiver of every message sent from now on. It works on a closed
// Sender too.
func (s *Sender[T]) Subscribe() *Receiver[T] {
	return newReceiver[T](senderOf(s).Subscribe())
}

// SubscribeAt returns a Receiver whose next message is the one at position; see
// [Receiver.Position]. If that message is no longer kept, the first receive reports the
// gap as a lag. A channel without history keeps no past message. SubscribeAt returns
// [ErrFuturePosition] if position is beyond that of the next send.
//
// Positions start again from 0 when the program restarts. For a position that a client
// has saved, use [Sender.Resume].
func (s *Sender[T]) SubscribeAt(position uint64) (*Receiver[T], error) {
	r, err := senderOf(s).SubscribeAt(position)
	return newReceiver[T](r), err
}

// SubscribeLast returns a Receiver that starts with the last n messages, or with as
// many as the channel keeps. If the channel has no history, or n is not positive, the
// Receiver starts with the next message sent.
func (s *Sender[T]) SubscribeLast(n int) *Receiver[T] {
	return newReceiver[T](senderOf(s).SubscribeLast(n))
}

// Resume returns a Receiver that continues from b. If messages after b are no longer
// kept, the first receive reports the gap as a lag.
//
// Resume returns [ErrStaleBookmark] if b is zero, is from another channel or an earlier
// run of the program, or lies beyond the next send.
func (s *Sender[T]) Resume(b Bookmark) (*Receiver[T], error) {
	r, err := senderOf(s).Resume(b.Epoch, b.Position)
	return newReceiver[T](r), err
}

// Clone returns another Sender for the channel, which must be closed too. If s or the
// channel is closed, the clone is closed from the start.
func (s *Sender[T]) Clone() *Sender[T] {
	return newSender[T](senderOf(s).Clone())
}

// Downgrade returns a WeakSender, which does not keep the channel open. If s or the
// channel is closed, the WeakSender is closed from the start.
func (s *Sender[T]) Downgrade() *WeakSender[T] {
	return newWeakSender[T](senderOf(s).Downgrade())
}

// IsClosed reports whether s or the channel is closed.
func (s *Sender[T]) IsClosed() bool { return senderOf(s).IsClosed() }

// Close closes s, and ends any SendWait on s. If s was the last open Sender, the
// channel closes: receivers read what is still held and then get [ErrClosed]. Close is
// idempotent and may overlap any other call.
func (s *Sender[T]) Close() { senderOf(s).Close() }

// CloseWithError closes the channel for every Sender. Receivers read what is still
// held, and then get an error that matches both [ErrClosed] and cause. A nil cause
// gives plain ErrClosed.
//
// The first close wins. After s.Close, or once the channel is closed, CloseWithError
// does nothing and no receiver sees cause.
func (s *Sender[T]) CloseWithError(cause error) { senderOf(s).CloseWithError(cause) }

// MaxBacklog returns the greatest [Receiver.Len] of the open receivers. The result goes
// on growing past the capacity while a receiver is stalled. It may take time in
// proportion to the number of receivers, and is an estimate on a busy channel.
//
// A small backlog does not show that nothing was lost. Use [Totals].Lost for that.
func (s *Sender[T]) MaxBacklog() uint64 { return senderOf(s).Channel().MaxBacklog() }

// Len returns the number of held messages that some open receiver has not read. It may
// take time in proportion to the number of receivers. On a busy channel the result is
// an estimate, but zero means that no open receiver still lacks a message sent before
// the call.
func (s *Sender[T]) Len() int { return senderOf(s).Channel().Len() }

// IsEmpty reports whether [Sender.Len] is zero.
func (s *Sender[T]) IsEmpty() bool { return senderOf(s).Channel().Len() == 0 }

// Cap returns the capacity of the channel, a power of two.
func (s *Sender[T]) Cap() int { return senderOf(s).Channel().Cap() }

// ReceiverCount returns the number of open Receivers.
func (s *Sender[T]) ReceiverCount() int { return senderOf(s).Channel().ReceiverCount() }

// StrongCount returns the number of open Senders.
func (s *Sender[T]) StrongCount() int { return senderOf(s).Channel().StrongCount() }

// WeakCount returns the number of open WeakSenders.
func (s *Sender[T]) WeakCount() int { return senderOf(s).Channel().WeakCount() }

// SameChannel reports whether s and other belong to one channel.
func (s *Sender[T]) SameChannel(other *Sender[T]) bool {
	return senderOf(s).Channel() == senderOf(other).Channel()
}
