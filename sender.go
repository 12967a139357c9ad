package broadcast

import (
	"context"

	"github.com/broadcast/broadcast/internal/core"
	"github.com/broadcast/broadcast/internal/sched"
)

// A Sender sends to every [Receiver] of its channel. It is safe for concurrent
// use. The channel stays open until its last Sender is closed.
//
// Senders come from [New], [Channel], [Sender.Clone] and [WeakSender.Upgrade].
// The methods of a nil or zero Sender panic.
type Sender[T any] struct {
	ch     *channel[T]
	closed sched.Bool
}

func (s *Sender[T]) channel() *channel[T] {
	if s == nil || s.ch == nil {
		panic("broadcast: nil or zero Sender; get one from New or Channel")
	}
	return s.ch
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
	ch := s.channel()
	if s.closed.Load() {
		return 0, ErrClosed
	}
	return ch.engine.Send(v, false)
}

// TrySend is like [Sender.Send], but returns [ErrFull] rather than overwrite a
// message that an open receiver has yet to read.
func (s *Sender[T]) TrySend(v T) (receivers int, err error) {
	ch := s.channel()
	if s.closed.Load() {
		return 0, ErrClosed
	}
	return ch.engine.Send(v, true)
}

// SendWait is like [Sender.TrySend], but waits for room: until the slowest
// receiver reads on or closes. The wait also ends, with nothing sent, when ctx
// is done (ctx.Err()) or when s or the channel closes ([ErrClosed]). A context
// that is already done wins even if there is room.
//
// Waiting senders are not served in any particular order.
func (s *Sender[T]) SendWait(ctx context.Context, v T) (receivers int, err error) {
	ch := s.channel()
	for {
		if err := sched.Err(ctx); err != nil {
			return 0, err
		}
		if n, err := s.TrySend(v); err != ErrFull {
			return n, err
		}
		room := ch.cfg.Room.Next() // before the checks, so that it misses no change
		if s.open() && ch.engine.AwaitRoom() {
			sched.WaitEither(room, ctx.Done())
		}
	}
}

// SendBatch is like [Sender.Send] for each of vs, except that the values take
// adjacent positions at one instant and sleeping receivers are woken once. It
// keeps no reference to vs. If vs is longer than the capacity, receivers lag
// past its start. An empty batch sends nothing and returns what Send would.
func (s *Sender[T]) SendBatch(vs []T) (receivers int, err error) {
	ch := s.channel()
	if s.closed.Load() {
		return 0, ErrClosed
	}
	return ch.engine.SendBatch(vs)
}

// Subscribe returns a Receiver of everything sent from now on. It works on a
// closed Sender too.
func (s *Sender[T]) Subscribe() *Receiver[T] {
	return s.channel().subscribe(core.Latest)
}

// SubscribeAt returns a Receiver whose next message is the one at position; see
// [Receiver.Position]. Messages from there on that are no longer kept are
// reported as lag by the first receive. Without [WithHistory] none is kept.
// A position beyond that of the next send gives [ErrFuturePosition].
func (s *Sender[T]) SubscribeAt(position uint64) (*Receiver[T], error) {
	ch := s.channel()
	c, err := ch.engine.Subscribe(func(_, _ uint64) uint64 { return position })
	if err != nil {
		return nil, err
	}
	return &Receiver[T]{ch: ch, cursor: c}, nil
}

// SubscribeLast returns a Receiver that starts with the last n messages, or
// with as many as are kept. Without [WithHistory], or if n is not positive, it
// is [Sender.Subscribe].
func (s *Sender[T]) SubscribeLast(n int) *Receiver[T] {
	return s.channel().subscribe(func(kept, next uint64) uint64 {
		return next - min(next-kept, uint64(max(n, 0)))
	})
}

// Clone returns another Sender, to be closed on its own. If s or the channel is
// closed, so is the clone.
func (s *Sender[T]) Clone() *Sender[T] {
	ch := s.channel()
	if !s.closed.Load() {
		if clone := ch.newSender(); clone != nil {
			return clone
		}
	}
	clone := &Sender[T]{ch: ch}
	clone.closed.Store(true)
	return clone
}

// Downgrade returns a handle that does not keep the channel open. If s or the
// channel is closed, so is that handle.
func (s *Sender[T]) Downgrade() *WeakSender[T] {
	return s.channel().newWeakSender(s.open())
}

func (s *Sender[T]) open() bool { return !s.closed.Load() && !s.ch.engine.Closed() }

// Close closes s and ends any SendWait on it. If s was the last open Sender the
// channel closes: receivers drain what is held and then get [ErrClosed].
// Close is idempotent and may overlap any other call.
func (s *Sender[T]) Close() {
	ch := s.channel()
	if s.closed.Swap(true) {
		return
	}
	if ch.strong.Add(-1) == 0 {
		ch.close(nil)
	}
	ch.cfg.Room.Fire()
}

// CloseWithError closes the channel for every Sender. Receivers drain what is
// held and then get an error that matches both [ErrClosed] and cause, or plain
// ErrClosed if cause is nil. If s or the channel is closed it does nothing.
func (s *Sender[T]) CloseWithError(cause error) {
	// s stays in the count, so that no plain Close can overtake the cause.
	if ch := s.channel(); !s.closed.Swap(true) {
		ch.close(cause)
	}
}

// NoReceivers returns a channel that is closed once the number of receivers is,
// or falls to, zero. After a new subscription, call it again for a fresh one.
func (s *Sender[T]) NoReceivers() <-chan struct{} { return s.channel().engine.NoReceivers() }

// Len returns the number of held messages that some open receiver has not read.
// It may take time in proportion to the number of receivers. On a busy channel
// it is an estimate, but zero means that no open receiver still lacks a message
// sent before the call.
func (s *Sender[T]) Len() int { return s.channel().engine.Len() }

// IsEmpty reports whether [Sender.Len] is zero.
func (s *Sender[T]) IsEmpty() bool { return s.Len() == 0 }

// Cap returns the capacity of the channel, a power of two.
func (s *Sender[T]) Cap() int { return int(s.channel().cfg.Cap) }

// ReceiverCount returns the number of open Receivers.
func (s *Sender[T]) ReceiverCount() int { return s.channel().engine.Receivers() }

// StrongCount returns the number of open Senders.
func (s *Sender[T]) StrongCount() int { return s.channel().strongCount() }

// WeakCount returns the number of open WeakSenders.
func (s *Sender[T]) WeakCount() int { return s.channel().weakCount() }

// SameChannel reports whether s and other belong to one channel.
func (s *Sender[T]) SameChannel(other *Sender[T]) bool { return s.channel() == other.channel() }

// Stats describes a channel for monitoring.
type Stats struct {
	Sent      uint64 // messages sent, which is the position of the next
	Missed    uint64 // the sum of the lag reported to receivers so far
	Receivers int    // as Sender.ReceiverCount
	Len       int    // as Sender.Len
	Cap       int    // as Sender.Cap
}

// Stats returns the channel's figures. They are read one after another, so on a
// busy channel they do not describe a single instant.
func (s *Sender[T]) Stats() Stats {
	ch := s.channel()
	return Stats{
		Missed:    ch.missed.Load(),
		Sent:      ch.engine.Sent(),
		Receivers: s.ReceiverCount(),
		Len:       s.Len(),
		Cap:       s.Cap(),
	}
}
