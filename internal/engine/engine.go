// Package engine says what an engine must provide. Its two subdirectories are the engines,
// and each is checked against these interfaces at compile time. Package channel picks
// one by build tag and calls it directly, never through an interface.
//
// An engine is the ring, the tail and the wait list of one channel. It counts positions
// from its config's Origin. Everything that can be written once for both engines is in
// packages channel, roster and sleep.
package engine

import (
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/value"
)

// Terms are the conditions of a send.
type Terms uint8

const (
	// Gated makes a send fail with ErrFull rather than overwrite an unread message.
	Gated Terms = 1 << iota
	// Ordered admits a send to a reserved channel; see [Engine.Reserve].
	Ordered
)

// An Engine is one channel, whose cursors are of type C. Any goroutine may call any method
// at any time after Init. Each takes effect at one instant, unless it says otherwise.
type Engine[C any] interface {
	// Init prepares a zero Engine, which must not move afterwards. If first is not nil,
	// Init subscribes it.
	Init(cfg *config.Config, first *C)
	// Config returns what Init was given.
	Config() *config.Config

	// Send appends the value that write gives, and wakes those who wait for it. It returns
	// the number of open cursors and the position after the message. It fails with
	// ErrReserved, ErrClosed, ErrNoReceivers or ErrFull. It only calls write, and keeps it
	// nowhere, so that write stays on its owner's stack.
	Send(write value.Writer, terms Terms) (receivers int, next uint64, err error)
	// SendBatch is Send for an array of n values. Only the last kept of them, at most the
	// capacity, enter the ring. A reserved channel gets no batch.
	SendBatch(values value.Ptr, n, kept int) (receivers int, next uint64, err error)
	// Refusal returns the ErrClosed or ErrNoReceivers that a send would get now, or nil.
	Refusal() error
	// Reserve sets whether a send must be Ordered. Once Reserve(true) has returned, every
	// other send has either taken its place already or will fail with ErrReserved.
	Reserve(reserved bool)
	// Discard takes the messages from position from up to end out of the ring, of a channel
	// that has limits. No earlier one may be left. The caller keeps out senders and other
	// calls of Discard.
	Discard(from, end uint64)
	// Fetch returns the value at pos, which stays as it is, or nil if the ring does not
	// hold it. The channel must have history.
	Fetch(pos uint64) value.Ptr

	// Subscribe opens c, a zero cursor, at the position that start chooses, or fails with
	// ErrFuturePosition. Messages before notBefore count as no longer kept.
	Subscribe(c *C, start config.Start, notBefore uint64) error
	// Idle arms a consumer's task for pos, and so gives the task up. It reports false, with
	// the task still the caller's, if pos has been sent or the channel is closed.
	Idle(task *sleep.Task, pos uint64) bool

	// Close ends the channel and wakes all who wait.
	Close()
	// CloseAt is Close, if the next send is at next. It reports whether that is so.
	CloseAt(next uint64) bool
	// Closed reports whether the channel has ended.
	Closed() bool

	// Oldest returns the oldest position that is neither overwritten nor discarded, given
	// that of the next send.
	Oldest(next uint64) uint64
	// Receivers returns the number of open cursors.
	Receivers() int
	// When returns a channel that is closed once no cursor is open or, unless vacant, once
	// some cursor is.
	When(vacant bool) <-chan struct{}
	// Roster returns the list of the open cursors.
	Roster() *roster.List
	// Sent and Fence are what a scan of the roster needs.
	roster.Engine
}

// A Cursor of type C is one receiver's place in the ring. One goroutine at a time calls the
// methods from Read to Ready. Any goroutine may call the others.
//
// A cursor that moves or leaves reports that to the roster if its alarm is set. It counts
// its losses there when Poll reports a lag, and when it leaves.
type Cursor[C any] interface {
	// Read is the fast path of a receive. It may fail although a message is there.
	Read() value.Ref
	// MayRead is a quick test, which is false only if Read would have failed.
	MayRead() bool
	// Poll is the slow path. It gives a value, a *LaggedError, ErrClosed or ErrEmpty. With
	// wait, ErrEmpty comes with an armed waiter, which is woken when the answer changes.
	Poll(wait bool) (value.Ref, *sleep.Waiter, error)
	// Drain receives some of the messages that are there into values, and returns how many.
	// That is 0 only if a receive would give an error. Either all are borrowed or none is.
	Drain(values []value.Ptr) (n int, borrowed bool)
	// Return gives back a borrowed value, and so completes its receive.
	Return(v value.Ptr)
	// Peek returns the value that a receive would, or nil. It does not move or borrow.
	Peek() value.Ptr
	// Move moves forward to pos without reading, if the Progress's Pos is still from.
	Move(from, pos uint64) bool
	// Ready returns a channel that is closed once Poll would not give ErrEmpty.
	Ready() <-chan struct{}

	// Clone opens clone, a zero cursor, at the same position. The clone shares a pending
	// lag, but has not lost those messages. If the cursor has left, so has the clone.
	Clone(clone *C)
	// Leave takes the cursor out of the channel and ends its sleep. It reports false if the
	// cursor had left before. With keep, the unread messages stay readable.
	Leave(keep bool) bool
	// Progress returns the part of the cursor that both engines have.
	Progress() *roster.Progress
}
