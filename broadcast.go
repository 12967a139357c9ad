package broadcast

import (
	"github.com/broadcast/broadcast/internal/channel"
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
)

// Implementation names the engine in this build: "lockfree", or "lockbased" under
// the build tag broadcast_lockbased.
const Implementation = channel.Implementation

// MaxCapacity is 2²⁴, the largest capacity of a channel, a topic or an inbox.
const MaxCapacity = config.MaxCapacity

var (
	// ErrClosed means that the handle or its channel is closed. A receiver on a closed
	// channel gets ErrClosed only after the messages that are still held. A close with
	// a cause wraps ErrClosed, so test for it with [errors.Is].
	ErrClosed = errs.ErrClosed

	// ErrEmpty means that [Receiver.TryRecv] found no message.
	ErrEmpty = errs.ErrEmpty

	// ErrNoReceivers means that nothing was sent because nobody is subscribed.
	// The channel stays usable.
	ErrNoReceivers = errs.ErrNoReceivers

	// ErrLagged matches every [*LaggedError] under [errors.Is].
	ErrLagged = errs.ErrLagged

	// ErrFull means that [Sender.TrySend] or [Topics.TrySend] found no room: the send
	// would have overwritten an unread message, or overtaken a waiting SendWait.
	ErrFull = errs.ErrFull

	// ErrFuturePosition means that [Sender.SubscribeAt] or [Topics.SubscribeAt] was
	// given a position beyond that of the next send.
	ErrFuturePosition = errs.ErrFuturePosition

	// ErrStaleBookmark means that a channel cannot continue from a [Bookmark], as after
	// a restart. Nobody knows what the bookmark's holder has missed.
	ErrStaleBookmark = errs.ErrStaleBookmark
)

// A LaggedError reports that messages were gone before a receiver could read them. Its
// one field, Missed uint64, is their exact number. The receiver has moved to the oldest
// message held, and can carry on.
//
// A receive returns a lag as a *LaggedError, never wrapped. The error also matches
// [ErrLagged].
type LaggedError = errs.LaggedError

// New makes a channel that holds up to capacity messages, and returns its first Sender.
// The channel has no receivers yet.
//
// The capacity is rounded up to a power of two. New panics if capacity is outside the
// range 1 to [MaxCapacity].
func New[T any](capacity int, opts ...Option) *Sender[T] {
	cfg := configure(capacity, opts, typeOf[T]())
	return newSender[T](channel.New(cfg))
}

// Channel makes a channel, and returns its first Sender and a first Receiver. See [New]
// for the capacity.
func Channel[T any](capacity int, opts ...Option) (*Sender[T], *Receiver[T]) {
	s := New[T](capacity, opts...)
	return s, s.Subscribe()
}
