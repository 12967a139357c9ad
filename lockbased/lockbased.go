// Package lockbased is the reference engine of package broadcast: a port of the
// design of Tokio's broadcast channel, built on Mutex and RWMutex.
//
// To run a program on it with the whole API, build with -tags
// broadcast_lockbased. Import it directly only to run both engines in one
// process. [Sender] and [Receiver] then behave as their namesakes in package
// broadcast, and return the same error values.
package lockbased

import (
	"context"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
)

// These are the error values of package broadcast.
var (
	ErrClosed      = errs.ErrClosed
	ErrEmpty       = errs.ErrEmpty
	ErrNoReceivers = errs.ErrNoReceivers
	ErrLagged      = errs.ErrLagged
)

// LaggedError is the type of that name in package broadcast.
type LaggedError = errs.LaggedError

// A Sender is the sending side of a channel. It is safe for concurrent use.
type Sender[T any] struct {
	e *Engine[T]
}

// New returns the Sender of a channel that has no receivers yet. The capacity
// is rounded up to a power of two. New panics if it is outside 1..1<<24.
func New[T any](capacity int) *Sender[T] {
	return &Sender[T]{NewEngine[T](config.New(capacity))}
}

func (s *Sender[T]) engine() *Engine[T] {
	if s == nil || s.e == nil {
		panic("lockbased: nil or zero Sender; get one from New")
	}
	return s.e
}

// Send sends v, overwriting the oldest message if the ring is full, and returns
// the number of receivers. It fails with [ErrNoReceivers] or [ErrClosed].
func (s *Sender[T]) Send(v T) (receivers int, err error) { return s.engine().Send(v, false) }

// Subscribe returns a Receiver of everything sent from now on.
func (s *Sender[T]) Subscribe() *Receiver[T] {
	c, _ := s.engine().Subscribe(config.Latest) // Latest is never refused
	return &Receiver[T]{c: c}
}

// Close closes the channel. Receivers drain it and then get [ErrClosed].
func (s *Sender[T]) Close() { s.engine().Close() }

// A Receiver is one subscription. One goroutine at a time may receive from it,
// and any may close it.
type Receiver[T any] struct {
	c *Cursor[T]
}

func (r *Receiver[T]) cursor() *Cursor[T] {
	if r == nil || r.c == nil {
		panic("lockbased: nil or zero Receiver; get one from Sender.Subscribe")
	}
	return r.c
}

// Recv returns the next message, waiting for one if need be. It fails with a
// [*LaggedError], [ErrClosed] or ctx.Err().
func (r *Receiver[T]) Recv(ctx context.Context) (v T, err error) {
	for c, again := r.cursor(), false; ctx.Err() == nil; again = true {
		if v, ok := c.Next(); ok {
			return v, nil
		}
		v, bell, err := c.Poll(true)
		if bell == nil {
			return v, err
		}
		if done := ctx.Done(); bell.Hooked(done) || bell.Watch(ctx, done, again) {
			sched.Wait(bell.C())
		} else {
			sched.WaitEither(bell.C(), done)
		}
	}
	return v, ctx.Err()
}

// TryRecv is like [Receiver.Recv], but returns [ErrEmpty] rather than wait.
func (r *Receiver[T]) TryRecv() (T, error) {
	if v, ok := r.cursor().Next(); ok {
		return v, nil
	}
	v, _, err := r.c.Poll(false)
	return v, err
}

// Close takes r out of the channel, and ends a Recv that is blocked on it.
func (r *Receiver[T]) Close() { r.cursor().Close() }

// See inline.go in package broadcast.
var _ = New[struct{}]
