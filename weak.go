package broadcast

import "github.com/broadcast/broadcast/internal/sched"

// A WeakSender refers to a channel without keeping it open. It is safe for
// concurrent use.
//
// WeakSenders come from [Sender.Downgrade]. The methods of a nil or zero
// WeakSender panic.
type WeakSender[T any] struct {
	ch     *channel[T]
	closed sched.Bool
}

func (w *WeakSender[T]) channel() *channel[T] {
	if w == nil || w.ch == nil {
		panic("broadcast: nil or zero WeakSender; get one from Sender.Downgrade")
	}
	return w.ch
}

// Upgrade returns a new Sender, or nil and false if w or the channel is closed.
func (w *WeakSender[T]) Upgrade() (*Sender[T], bool) {
	ch := w.channel()
	if w.closed.Load() {
		return nil, false
	}
	s := ch.newSender()
	return s, s != nil
}

// Clone returns another WeakSender. If w is closed, so is the clone.
func (w *WeakSender[T]) Clone() *WeakSender[T] {
	return w.channel().newWeakSender(!w.closed.Load())
}

// Close closes w. It is idempotent.
func (w *WeakSender[T]) Close() {
	if ch := w.channel(); !w.closed.Swap(true) {
		ch.weak.Add(-1)
	}
}

// StrongCount returns the number of open Senders.
func (w *WeakSender[T]) StrongCount() int { return w.channel().strongCount() }

// WeakCount returns the number of open WeakSenders.
func (w *WeakSender[T]) WeakCount() int { return w.channel().weakCount() }
