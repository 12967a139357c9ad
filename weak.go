package broadcast

import (
	"github.com/broadcast/broadcast/internal/core"
)

// A WeakSender refers to a channel without keeping it open. It is safe for
// concurrent use.
//
// WeakSenders come from [Sender.Downgrade]. The methods of a nil or zero
// WeakSender panic.
type WeakSender[T any] struct {
	typed [0]*T
	h     core.Handle
}

// Upgrade returns a new Sender, or nil and false if w or the channel is closed.
func (w *WeakSender[T]) Upgrade() (*Sender[T], bool) {
	s, ok := core.WeakSenderOf(untyped(w)).Upgrade()
	return (*Sender[T])(untyped(s)), ok
}

// Clone returns another WeakSender. If w is closed, so is the clone.
func (w *WeakSender[T]) Clone() *WeakSender[T] {
	return (*WeakSender[T])(untyped(core.WeakSenderOf(untyped(w)).Clone()))
}

// Close closes w. It is idempotent.
func (w *WeakSender[T]) Close() { core.WeakSenderOf(untyped(w)).Close() }

// StrongCount returns the number of open Senders.
func (w *WeakSender[T]) StrongCount() int {
	return core.WeakSenderOf(untyped(w)).Channel().StrongCount()
}

// WeakCount returns the number of open WeakSenders.
func (w *WeakSender[T]) WeakCount() int { return core.WeakSenderOf(untyped(w)).Channel().WeakCount() }
