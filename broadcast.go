package broadcast

import (
	"github.com/broadcast/broadcast/internal/channel"
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
)

// Implementation names the engine in this build: "lockfree", or "lockbased" under
// the build tag broadcast_lockbased.
const Implementation = channel.Implementation

// MaxCapacity is 2²⁴, the largest capacity that [New] and [Channel] accept.
const MaxCapacity = config.MaxCapacity

var (
	// ErrClosed means that the handle is closed, or that the channel is closed
	// and, for a receiver, drained.
	ErrClosed = errs.ErrClosed

	// ErrEmpty means that [Receiver.TryRecv] found no message.
	ErrEmpty = errs.ErrEmpty

	// ErrNoReceivers means that nothing was sent because nobody is subscribed.
	// The channel stays usable.
	ErrNoReceivers = errs.ErrNoReceivers

	// ErrLagged matches every [*LaggedError] under [errors.Is].
	ErrLagged = errs.ErrLagged

	// ErrFull means that [Sender.TrySend] would have overwritten a message that
	// a receiver has yet to read, or overtaken a waiting [Sender.SendWait].
	ErrFull = errs.ErrFull

	// ErrFuturePosition means that [Sender.SubscribeAt] was given a position
	// beyond that of the next send.
	ErrFuturePosition = errs.ErrFuturePosition

	// ErrStaleBookmark means that a [Bookmark] is not from this life of the channel,
	// so what its holder has missed is unknown.
	ErrStaleBookmark = errs.ErrStaleBookmark
)

// A LaggedError reports that a receiver fell behind by more than the capacity.
// Its one field, Missed uint64, is the exact number of messages skipped. The
// receiver has moved to the oldest message held and can carry on.
//
// It is returned as a *LaggedError, which matches [ErrLagged].
type LaggedError = errs.LaggedError

// New returns the first Sender of a channel that has no receivers yet.
//
// The capacity is rounded up to a power of two. New panics if it is outside the
// range 1 to [MaxCapacity].
func New[T any](capacity int, opts ...Option) *Sender[T] {
	cfg := configure(capacity, opts, typeOf[T]())
	return newSender[T](channel.New(cfg))
}

// Channel is [New] followed by [Sender.Subscribe].
func Channel[T any](capacity int, opts ...Option) (*Sender[T], *Receiver[T]) {
	s := New[T](capacity, opts...)
	return s, s.Subscribe()
}
