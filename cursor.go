//go:build !broadcast_lockbased

package broadcast

import (
	"github.com/broadcast/broadcast/internal/core"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/mwcas"
)

// A cursor is one receiver's place in the ring. On 64-bit platforms it fills
// one cache line, the only one that a receiver writes while it is behind.
type cursor[T any] struct {
	e     *engine[T]
	pos   sched.Uint64 // of the next message to receive; only the receiver writes it
	first uint64       // positions before this were gone when the cursor joined

	left    mwcas.Word[token]     // non-nil once closed; changes with the tail's count
	gating  sched.Bool            // a SendWait is waiting for pos to move
	serial  uint32                // counts joins, and wraps
	sleeper sched.Pointer[waiter] // for Recv
	poller  sched.Pointer[waiter] // for Ready
}

// A token is a value for a word in which only identity matters.
type token struct{ _ int32 }

// Next is the fast path of a receive: it takes the next message if that is in
// the ring. Closed and moveTo are written out, as neither inlines.
func (c *cursor[T]) Next() (v T, ok bool) {
	pos := c.pos.Load()
	m := c.e.slot(pos).Load() // linearization point
	if !m.holds(pos) || pos < c.first || c.left.Load() != nil {
		return v, false
	}
	c.pos.Store(pos + 1)
	if c.gating.Load() {
		c.ungate()
	}
	return m.value, true
}

// Drain is Next for as many messages as are there and fit in buf.
func (c *cursor[T]) Drain(buf []T) (n int) {
	pos := c.pos.Load()
	if pos < c.first || c.Closed() {
		return 0
	}
	for e := c.e; n < len(buf); n++ {
		m := e.slot(pos).Load()
		if !m.holds(pos) {
			break
		}
		buf[n] = m.value
		pos++
	}
	if n > 0 {
		c.moveTo(pos)
	}
	return n
}

// Poll is the slow path of a receive: it asks the tail why Next failed. With
// sleep, ErrEmpty comes with an armed bell that sounds when that changes.
func (c *cursor[T]) Poll(sleep bool) (v T, bell *core.Bell, err error) {
	for {
		t := c.e.current() // linearization point of every error
		pos := c.pos.Load()
		switch oldest := max(c.e.Oldest(t.next), c.first); {
		case c.left.Load() != nil:
			return v, nil, ErrClosed
		case pos < oldest:
			c.moveTo(oldest)
			return v, nil, &LaggedError{Missed: oldest - pos}
		case pos < t.next:
			if v, ok := c.Next(); ok {
				return v, nil, nil
			}
		case t.mode == ended:
			return v, nil, ErrClosed
		case !sleep:
			return v, nil, ErrEmpty
		default:
			if w := c.enlist(&c.sleeper, t); w != nil {
				return v, w, ErrEmpty
			}
		}
	}
}

// Ready returns a channel that is closed once Poll would not give ErrEmpty.
func (c *cursor[T]) Ready() <-chan struct{} {
	if t := c.e.current(); t.next == c.pos.Load() && t.mode != ended && !c.Closed() {
		if w := c.enlist(&c.poller, t); w != nil {
			return w.C()
		}
	}
	return core.Fired
}

// Position returns that of the next message to receive.
func (c *cursor[T]) Position() uint64 { return c.pos.Load() }

// Closed reports whether the cursor itself is closed.
func (c *cursor[T]) Closed() bool { return c.left.Load() != nil }

// needs returns the oldest position that c may still read.
func (c *cursor[T]) needs() uint64 { return max(c.pos.Load(), c.first) }

// moveTo publishes the position and then looks for a waiting sender. Its
// counterpart, AwaitRoom, sets gating and then looks at the position.
func (c *cursor[T]) moveTo(pos uint64) {
	c.pos.Store(pos)
	if c.gating.Load() {
		c.ungate()
	}
}
