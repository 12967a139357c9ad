package broadcast

import (
	"fmt"
	"math/rand/v2"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
)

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

// An Option configures a channel in [New], [Channel] or [NewTopics].
type Option func(*config.Config)

// WithHistory keeps the last Cap messages even after they are read, for
// [Sender.SubscribeAt] and [Sender.SubscribeLast]. A send with no receiver then
// succeeds, with a count of 0.
func WithHistory() Option {
	return func(c *config.Config) { c.History = true }
}

// New returns the first Sender of a channel that has no receivers yet.
//
// The capacity is rounded up to a power of two. New panics if it is outside the
// range 1 to [MaxCapacity].
func New[T any](capacity int, opts ...Option) *Sender[T] {
	return &Sender[T]{ch: newChannel[T](configure(capacity, opts))}
}

func configure(capacity int, opts []Option) *config.Config {
	cfg := config.New(capacity)
	for _, opt := range opts {
		if opt != nil {
			opt(cfg)
		}
	}
	return cfg
}

// Channel is [New] followed by [Sender.Subscribe].
func Channel[T any](capacity int, opts ...Option) (*Sender[T], *Receiver[T]) {
	s := New[T](capacity, opts...)
	return s, s.Subscribe()
}

// A channel is what the handles share: an engine, and the bookkeeping that is
// the same for both engines.
type channel[T any] struct {
	engine *engine[T]
	cfg    *config.Config
	epoch  uint64

	strong sched.Int64 // open Senders, while the engine is open; never leaves zero
	weak   sched.Int64
	missed sched.Uint64
	ending sched.Pointer[error] // what drained receivers get; set before the engine closes

	topic   home[T]                   // nil unless the channel belongs to a Topics
	watches sched.Pointer[watches[T]] // from the first AfterLag on
}

// newChannel returns a channel that counts one Sender.
func newChannel[T any](cfg *config.Config) *channel[T] {
	ch := &channel[T]{engine: newEngine[T](cfg), cfg: cfg, epoch: max(rand.Uint64(), 1)}
	ch.strong.Store(1)
	return ch
}

// close ends the channel. The first caller's cause wins, and every caller
// returns with the engine closed.
func (ch *channel[T]) close(cause error) {
	if ch.engine.Closed() {
		return
	}
	err := closedBy(cause)
	ch.ending.CompareAndSwap(nil, &err)
	ch.engine.Close()
	ch.engine.Roster().Senders.Nudge()
}

// closedBy returns the error that stands for a close with cause, which may be nil.
func closedBy(cause error) error {
	if cause == nil {
		return ErrClosed
	}
	return fmt.Errorf("%w: %w", ErrClosed, cause)
}

// strongCount returns the number of open Senders. Before it reports zero it
// finishes the last Sender's close, so that no caller sees a channel that has
// no Sender and is still open.
func (ch *channel[T]) strongCount() int {
	n := ch.strong.Load()
	if n == 0 {
		ch.close(nil)
	}
	if ch.engine.Closed() {
		return 0
	}
	return int(n)
}

func (ch *channel[T]) weakCount() int { return int(ch.weak.Load()) }

// newSender returns another Sender, or nil if the channel is closed.
func (ch *channel[T]) newSender() *Sender[T] {
	for {
		n := int64(ch.strongCount())
		if n == 0 {
			return nil
		}
		if ch.strong.CompareAndSwap(n, n+1) {
			return &Sender[T]{ch: ch}
		}
	}
}

// newWeakSender returns another WeakSender, closed from the start unless open.
func (ch *channel[T]) newWeakSender(open bool) *WeakSender[T] {
	w := &WeakSender[T]{ch: ch}
	if open {
		ch.weak.Add(1)
	} else {
		w.closed.Store(true)
	}
	return w
}

// subscribe returns a Receiver at the position that start chooses. It fails only
// if that is a future one.
func (ch *channel[T]) subscribe(start config.Start) (*Receiver[T], error) {
	c, err := ch.engine.Subscribe(start)
	if err != nil {
		return nil, err
	}
	return &Receiver[T]{ch: ch, cursor: c}, nil
}
