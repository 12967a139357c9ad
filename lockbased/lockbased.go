// Package lockbased is the reference engine of package broadcast. It follows an earlier
// design of Tokio's broadcast channel, with a Mutex for the tail and an RWMutex in each
// slot. (Tokio 1.53.1 has a Mutex in each slot.)
//
// To run a program on this engine with the whole API, build the program with -tags
// broadcast_lockbased. Import this package only to run both engines in one process. Its
// [Sender] and [Receiver] have the basic methods of the types of those names in package
// broadcast, with the same behaviour and the same error values.
package lockbased

import (
	"context"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/engine/lockbased"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/value"
)

// These are the error values of package broadcast.
var (
	ErrClosed      = errs.ErrClosed
	ErrEmpty       = errs.ErrEmpty
	ErrNoReceivers = errs.ErrNoReceivers
	ErrLagged      = errs.ErrLagged
)

// A LaggedError reports how many messages a receiver has missed. It is the same type as
// in package broadcast.
type LaggedError = errs.LaggedError

// A Sender is the sending side of a channel. It is safe for concurrent use.
type Sender[T any] struct {
	_ [0]*T // forbids conversion between Sender types
	e any
}

// New makes a channel that has no receivers yet, and returns its Sender. The capacity
// is rounded up to a power of two. New panics if capacity is outside the range 1 to
// 2²⁴.
func New[T any](capacity int) *Sender[T] {
	return &Sender[T]{e: newEngine(config.New(capacity), lockbased.TypeOf[T](nil))}
}

func (s *Sender[T]) engine() any {
	if s == nil || s.e == nil {
		panic("lockbased: nil or zero Sender; get one from New")
	}
	return s.e
}

// Send sends v, overwriting the oldest message if the ring is full, and returns
// the number of receivers. It fails with [ErrNoReceivers] or [ErrClosed].
func (s *Sender[T]) Send(v T) (receivers int, err error) {
	return send(s.engine(), func(slot value.Ptr) { *value.At[T](slot) = v }, false)
}

// Subscribe returns a Receiver of everything sent from now on.
func (s *Sender[T]) Subscribe() *Receiver[T] { return &Receiver[T]{c: subscribe(s.engine())} }

// Close closes the channel. Receivers read what is still held and then get [ErrClosed].
func (s *Sender[T]) Close() { closeEngine(s.engine()) }

// A Receiver is one subscription. One goroutine at a time may receive from it, and any
// goroutine may close it.
type Receiver[T any] struct {
	_ [0]*T
	c any
}

func (r *Receiver[T]) cursor() any {
	if r == nil || r.c == nil {
		panic("lockbased: nil or zero Receiver; get one from Sender.Subscribe")
	}
	return r.c
}

// Recv returns the next message, waiting for one if need be. It fails with a
// [*LaggedError], [ErrClosed] or ctx.Err().
func (r *Receiver[T]) Recv(ctx context.Context) (v T, err error) {
	ref, err := recv(ctx, r.cursor())
	return take[T](r.c, ref), err
}

// TryRecv returns the next message without waiting, or [ErrEmpty] if there is none. Its
// other errors are a [*LaggedError] and [ErrClosed].
func (r *Receiver[T]) TryRecv() (T, error) {
	ref, err := tryRecv(r.cursor())
	return take[T](r.c, ref), err
}

func take[T any](c any, ref value.Ref) (v T) {
	if p := value.At[T](ref.Ptr); p != nil {
		v = *p
	}
	if ref.Borrowed {
		giveBack(c, ref.Ptr)
	}
	return v
}

// Close takes r out of the channel, and ends a Recv that is blocked on it.
func (r *Receiver[T]) Close() { closeCursor(r.cursor()) }
