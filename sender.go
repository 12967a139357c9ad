package broadcast

import (
	"context"
	"runtime"

	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// A Sender sends to every [Receiver] of its channel. It is safe for concurrent
// use. The channel stays open until its last Sender is closed.
//
// Senders come from [New], [Channel], [Sender.Clone] and [WeakSender.Upgrade].
// The methods of a nil or zero Sender panic.
type Sender[T any] struct {
	typed  [0]*T
	sender untyped.Sender
}

func newSender[T any](core untyped.Sender) *Sender[T] {
	if core == nil {
		return nil
	}
	return &Sender[T]{sender: core}
}

func (s *Sender[T]) core() untyped.Sender {
	if s == nil || s.sender == nil {
		panic("broadcast: nil or zero Sender; get one from New or Channel")
	}
	return s.sender
}

// Send sends v and returns the number of receivers at the instant v took its
// place. It never waits for a receiver: on a full ring it overwrites the oldest
// message, and those who had not read that one lag.
//
// With no receiver, Send stores nothing and returns [ErrNoReceivers], unless
// the channel was made [WithHistory]. If s or the channel is closed it returns
// [ErrClosed].
//
// A Send happens before every receive of its value.
func (s *Sender[T]) Send(v T) (receivers int, err error) {
	return s.send(context.Background(), v, untyped.Overwrite)
}

// TrySend is like [Sender.Send], but returns [ErrFull] rather than overwrite a
// message that an open receiver has yet to read, or overtake a waiting
// [Sender.SendWait].
func (s *Sender[T]) TrySend(v T) (receivers int, err error) {
	return s.send(context.Background(), v, untyped.Refuse)
}

// SendWait is like [Sender.TrySend], but waits for room: until the slowest
// receiver reads on or leaves. Waiting senders are served first come, first
// served.
//
// The wait also ends, with nothing sent to anybody, when ctx is done (ctx.Err())
// or when s or the channel closes ([ErrClosed]). A context that is already done
// wins even if there is room.
func (s *Sender[T]) SendWait(ctx context.Context, v T) (receivers int, err error) {
	return s.send(ctx, v, untyped.Wait)
}

// SendBatch is like [Sender.Send] for each of vs, except that the values take
// adjacent positions at one instant and sleeping receivers are woken once. It
// keeps no reference to vs. If vs is longer than the capacity, receivers lag
// past its start. An empty batch sends nothing and returns what Send would.
func (s *Sender[T]) SendBatch(vs []T) (receivers int, err error) {
	var values value.Ptr
	if len(vs) > 0 {
		values = value.To(&vs[0])
	}
	receivers, err = s.core().SendBatch(values, len(vs))
	runtime.KeepAlive(s)
	return receivers, err
}

// Subscribe returns a Receiver of everything sent from now on. It works on a
// closed Sender too.
func (s *Sender[T]) Subscribe() *Receiver[T] {
	return newReceiver[T](s.core().Subscribe())
}

// SubscribeAt returns a Receiver whose next message is the one at position; see
// [Receiver.Position]. Messages from there on that are no longer kept are
// reported as lag by the first receive. Without [WithHistory] none is kept.
// A position beyond that of the next send gives [ErrFuturePosition].
func (s *Sender[T]) SubscribeAt(position uint64) (*Receiver[T], error) {
	r, err := s.core().SubscribeAt(position)
	return newReceiver[T](r), err
}

// SubscribeLast returns a Receiver that starts with the last n messages, or
// with as many as are kept. Without [WithHistory], or if n is not positive, it
// is [Sender.Subscribe].
func (s *Sender[T]) SubscribeLast(n int) *Receiver[T] {
	return newReceiver[T](s.core().SubscribeLast(n))
}

// Resume is [Sender.SubscribeAt] that cannot be fooled. A bookmark of another
// epoch, the zero Bookmark, or a position beyond that of the next send gives
// [ErrStaleBookmark].
func (s *Sender[T]) Resume(b Bookmark) (*Receiver[T], error) {
	r, err := s.core().Resume(b.Epoch, b.Position)
	return newReceiver[T](r), err
}

// Clone returns another Sender, to be closed on its own. If s or the channel is
// closed, so is the clone.
func (s *Sender[T]) Clone() *Sender[T] {
	return newSender[T](s.core().Clone())
}

// Downgrade returns a handle that does not keep the channel open. If s or the
// channel is closed, so is that handle.
func (s *Sender[T]) Downgrade() *WeakSender[T] {
	return newWeakSender[T](s.core().Downgrade())
}

// IsClosed reports whether s or the channel is closed.
func (s *Sender[T]) IsClosed() bool { return s.core().IsClosed() }

// Close closes s and ends any SendWait on it. If s was the last open Sender the
// channel closes: receivers drain what is held and then get [ErrClosed].
// Close is idempotent and may overlap any other call.
func (s *Sender[T]) Close() { s.core().Close() }

// CloseWithError closes the channel for every Sender. Receivers drain what is
// held and then get an error that matches both [ErrClosed] and cause, or plain
// ErrClosed if cause is nil. If s or the channel is closed it does nothing.
func (s *Sender[T]) CloseWithError(cause error) { s.core().CloseWithError(cause) }

// MaxBacklog returns the greatest [Receiver.Len] of the open receivers. Unlike
// [Sender.Len] it goes on growing past the capacity, so it shows a receiver that
// has stalled. Its cost and accuracy are those of Len.
func (s *Sender[T]) MaxBacklog() uint64 { return s.core().Channel().MaxBacklog() }

// Len returns the number of held messages that some open receiver has not read.
// It may take time in proportion to the number of receivers. On a busy channel
// it is an estimate, but zero means that no open receiver still lacks a message
// sent before the call.
func (s *Sender[T]) Len() int { return s.core().Channel().Len() }

// IsEmpty reports whether [Sender.Len] is zero.
func (s *Sender[T]) IsEmpty() bool { return s.core().Channel().Len() == 0 }

// Cap returns the capacity of the channel, a power of two.
func (s *Sender[T]) Cap() int { return s.core().Channel().Cap() }

// ReceiverCount returns the number of open Receivers.
func (s *Sender[T]) ReceiverCount() int { return s.core().Channel().ReceiverCount() }

// StrongCount returns the number of open Senders.
func (s *Sender[T]) StrongCount() int { return s.core().Channel().StrongCount() }

// WeakCount returns the number of open WeakSenders.
func (s *Sender[T]) WeakCount() int { return s.core().Channel().WeakCount() }

// SameChannel reports whether s and other belong to one channel.
func (s *Sender[T]) SameChannel(other *Sender[T]) bool {
	return s.core().Channel() == other.core().Channel()
}
