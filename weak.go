package broadcast

import "github.com/broadcast/broadcast/internal/untyped"

// A WeakSender refers to a channel without keeping it open. It is safe for
// concurrent use.
//
// WeakSenders come from [Sender.Downgrade]. The methods of a nil or zero
// WeakSender panic.
type WeakSender[T any] struct {
	_    [0]*T
	weak untyped.WeakSender
}

//go:noinline
func newWeakSender[T any](core untyped.WeakSender) *WeakSender[T] {
	if core == nil {
		return nil
	}
	return &WeakSender[T]{weak: core}
}

//go:noinline
func weakSenderOf[T any](w *WeakSender[T]) untyped.WeakSender {
	if w == nil || w.weak == nil {
		panic("broadcast: nil or zero WeakSender; get one from Sender.Downgrade")
	}
	return w.weak
}

// Upgrade returns a new Sender, or nil and false if w or the channel is closed.
func (w *WeakSender[T]) Upgrade() (*Sender[T], bool) {
	s := weakSenderOf(w).Upgrade()
	return newSender[T](s), s != nil
}

// Clone returns another WeakSender. If w is closed, the clone is closed from the start.
func (w *WeakSender[T]) Clone() *WeakSender[T] {
	return newWeakSender[T](weakSenderOf(w).Clone())
}

// Close closes w. It is idempotent.
func (w *WeakSender[T]) Close() { weakSenderOf(w).Close() }

// StrongCount returns the number of open Senders.
func (w *WeakSender[T]) StrongCount() int {
	return weakSenderOf(w).Channel().StrongCount()
}

// WeakCount returns the number of open WeakSenders.
func (w *WeakSender[T]) WeakCount() int { return weakSenderOf(w).Channel().WeakCount() }
