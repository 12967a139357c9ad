//go:build !broadcast_lockbased

package broadcast

import (
	"reflect"

	"github.com/broadcast/broadcast/internal/core"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/mwcas"
)

// Implementation names the engine in this build: "lockfree", or "lockbased"
// under the build tag broadcast_lockbased.
const Implementation = "lockfree"

// An engine is the lock-free channel. Its state is the immutable cell that tail
// points to, and every change of state swaps in a cell never used before.
//
// Invariants:
//   - Whoever reads the tail first puts its messages in the ring (see current).
//     So the ring lacks at most the newest send, and a stalled sender stalls nobody.
//   - The tail's mode is watched exactly when waiters is not nil.
//   - The tail counts exactly the open cursors, and roster lists them all.
//   - vacancy is nil whenever that count is zero.
//
// Where an invariant spans two words, they change in one mwcas operation.
type engine[T any] struct {
	// Read by every receive, and never written.
	core.Config
	ring    []sched.Pointer[cell[T]] // the message at position p is in slot p mod Cap
	pooled  bool                     // message cells come from slabs
	release bool                     // read values must be let go of; see sweep
	_       cacheLine

	slab    sched.Pointer[slab[T]]
	tail    mwcas.Word[cell[T]]
	batch   mwcas.Word[batch[T]] // a SendBatch not yet wholly in the ring
	_       cacheLine
	waiters mwcas.Word[waiter] // apart, so that pushing does not evict the tail
	_       cacheLine

	roster  roster[T]
	vacancy mwcas.Word[chan struct{}] // to be closed by the last receiver to leave
	sweeper sweeper
}

// cacheLine keeps the fields on either side of it from sharing a line.
type cacheLine [64]byte

func newEngine[T any](cfg *core.Config) *engine[T] {
	pointers := hasPointers(reflect.TypeFor[T]())
	e := &engine[T]{
		Config:  *cfg,
		ring:    make([]sched.Pointer[cell[T]], cfg.Cap),
		pooled:  !pointers,
		release: pointers && !cfg.History,
	}
	e.tail.Store(&cell[T]{state: state{next: cfg.Origin}})
	return e
}

// current returns the tail, having put its messages in the ring.
func (e *engine[T]) current() *cell[T] {
	t := e.tail.Load()
	switch {
	case t.carries == oneMessage && e.slot(t.next-1).Load() != t:
		e.install(t)
	case t.carries == aBatch:
		e.installBatch()
	}
	return t
}

// Send appends v. With gated it fails rather than overwrite an unread message.
func (e *engine[T]) Send(v T, gated bool) (receivers int, err error) {
	var c *cell[T] // ours alone until it becomes the tail
	for {
		t := e.current()
		s := t.state
		if err := s.refusal(e.History); err != nil {
			return 0, err
		}
		if gated && s.room == 0 {
			// The swap below fails if any receiver joins after t, so the scan
			// misses none that matters.
			if s.room, _ = e.room(s.next); s.room == 0 {
				if e.tail.Load() == t {
					return 0, ErrFull
				}
				continue
			}
		}
		if c == nil {
			c = e.newCell(e.pooled)
			c.value = v
		}
		c.state = s.after(1, oneMessage)

		var asleep *waiter
		if s.mode == watched {
			asleep = e.waiters.Load()
			if !mwcas.CompareAndSwap(e.tail.Change(t, c), e.waiters.Change(asleep, nil)) {
				continue
			}
		} else if !e.tail.CompareAndSwap(t, c) {
			continue
		}
		e.install(c) // linearization point, unless another goroutine got there first
		if asleep != nil || e.release {
			e.sent(asleep)
		}
		return int(s.receivers), nil
	}
}

// sent does what follows a send: it wakes the waiters that the send took, and
// sees to it that the values will be released.
func (e *engine[T]) sent(asleep *waiter) {
	if asleep != nil {
		wake(asleep)
	}
	if e.release {
		e.scheduleSweep()
	}
}

// Close ends the channel and wakes every sleeping receiver.
func (e *engine[T]) Close() {
	for {
		t := e.current()
		if t.mode == ended {
			return
		}
		c := t.bare()
		c.mode = ended
		asleep := e.waiters.Load()
		if mwcas.CompareAndSwap(e.tail.Change(t, c), e.waiters.Change(asleep, nil)) {
			wake(asleep)
			return
		}
	}
}

// Closed reports whether the channel has ended.
func (e *engine[T]) Closed() bool { return e.tail.Load().mode == ended }

// Sent returns the position of the next send.
func (e *engine[T]) Sent() uint64 { return e.current().next }

// Receivers returns the number of open cursors.
func (e *engine[T]) Receivers() int { return int(e.tail.Load().receivers) }

// Len returns the number of held messages that some open cursor has not read.
func (e *engine[T]) Len() int {
	next := e.Sent()
	return int(min(next-e.roster.slowest(next, func() {}), e.Cap))
}
