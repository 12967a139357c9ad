//go:build !broadcast_lockbased

package broadcast

import (
	"math"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// Implementation names the engine in this build: "lockfree", or "lockbased"
// under the build tag broadcast_lockbased.
const Implementation = "lockfree"

// An engine is the lock-free channel. Its state is the immutable value that tail
// points to, and every change of state swaps in one never used before.
//
// Invariants:
//   - Whoever reads the tail first puts its messages in the ring (see current).
//     So the ring lacks at most the newest send, and a stalled sender stalls nobody.
//   - A group of sleepers is listed for the tail's position exactly when the
//     tail's lists hold it.
//   - The tail counts exactly the open cursors, and roster lists them all.
//   - turn is nil whenever that count has just reached or left zero.
//
// Where an invariant spans two words, they change in one mwcas operation.
type engine[T any] struct {
	// Read by every receive, and never written.
	config.Config
	ring     []sched.Pointer[state] // the message at position p is in slot p mod Cap
	releaser *releaser[T]           // nil if read values may stay
	pooled   bool                   // cells come from slabs

	// Seldom written. These keep the fields on either side from sharing a line.
	roster roster.Roster[T]
	halls  sleep.Halls
	turn   mwcas.Word[turn]

	slab  sched.Pointer[slab[T]]
	tail  mwcas.Word[state]
	batch mwcas.Word[batch[T]] // a SendBatch not yet wholly in the ring
	_     [56]byte             // keeps the next object off the tail's line
}

func newEngine[T any](cfg *config.Config) *engine[T] {
	e := &engine[T]{Config: *cfg, ring: make([]sched.Pointer[state], cfg.Cap)}
	if !poolable[T]() && !cfg.History {
		e.releaser = newReleaser(e)
	}
	e.pooled = poolable[T]() && cfg.Cap >= minPooledCap
	e.tail.Store(&state{next: cfg.Origin})
	return e
}

// current returns the tail, having put its messages in the ring.
func (e *engine[T]) current() *state {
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
	var survey roster.Survey[T]
	for {
		t := e.current()
		s := *t
		if err := s.refusal(e.History); err != nil {
			return 0, err
		}
		if gated && s.room == 0 {
			// The swap below fails if any receiver joins after t.
			if s.room = clampRoom(e.roster.Room(&survey, &e.Config, s.next)); s.room == 0 {
				if e.Closed() {
					return 0, ErrClosed
				}
				return 0, ErrFull
			}
		}
		if c == nil {
			c = e.newCell(s.next)
			c.value = v
		}
		c.state = s.after(1, oneMessage)
		if s.carries == waiters || s.mode != 0 {
			if !e.replaceAndWake(t, &c.state) {
				continue
			}
		} else if e.tail.CompareAndSwap(t, &c.state) {
			e.install(&c.state) // linearization point, unless another goroutine got there first
		} else {
			sched.Backoff()
			continue
		}
		if wire := e.roster.Tripwire.Load(); wire != nil {
			wire.Check(s.next + 1)
		}
		return int(s.receivers), nil
	}
}

// replaceAndWake swaps the tail t for next, which is a message or the end, and
// wakes those who wait in t. It reports false if the tail is no longer t.
func (e *engine[T]) replaceAndWake(t, next *state) bool {
	var w sleep.Wakeup
	if w.Prepare(&e.halls, t.lists(), t.next); !next.ended() {
		next.mode = mode(w.Stay)
	}
	if !e.tail.CompareAndSwap(t, next) {
		return false
	}
	if !next.ended() {
		e.install(next)
	}
	w.Wake(&e.halls)
	return true
}

func clampRoom(room uint64) uint16 { return uint16(min(room, math.MaxUint16)) }

// AwaitRoom follows an ErrFull, and reports whether the ring is still full. If
// so, the waiting senders are nudged when that may have changed.
func (e *engine[T]) AwaitRoom() bool { return e.roster.AwaitRoom(&e.Config, e.Sent()) }

// Close ends the channel and wakes every sleeping receiver.
func (e *engine[T]) Close() {
	for {
		t := e.current()
		if t.ended() {
			return
		}
		end := t.after(0, nothing)
		if end.mode = ended; e.replaceAndWake(t, &end) {
			return
		}
	}
}

// Closed reports whether the channel has ended.
func (e *engine[T]) Closed() bool { return e.tail.Load().ended() }

// Sent returns the position of the next send.
func (e *engine[T]) Sent() uint64 { return e.current().next }

// Receivers returns the number of open cursors.
func (e *engine[T]) Receivers() int { return int(e.tail.Load().receivers) }

// Len returns the number of held messages that some open cursor has not read.
func (e *engine[T]) Len() int { return int(min(e.roster.Backlog(e.Sent(), roster.Needed), e.Cap)) }

// Roster returns the list of the open cursors.
func (e *engine[T]) Roster() *roster.Roster[T] { return &e.roster }
