//go:build !broadcast_lockbased

package broadcast

import (
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
)

// A cursor is one receiver's place in the ring. On 64-bit platforms it fills
// one cache line, the only one that a receiver writes while it is behind.
type cursor[T any] struct {
	e    *engine[T]
	mark roster.Mark[T]
	bell sched.Pointer[sleep.Bell]
}

// Next is the fast path of a receive: it takes the next message if that is in
// the ring. Move is written out, as it does not inline.
func (c *cursor[T]) Next() (v T, ok bool) {
	pos := c.mark.Pos.Load()
	m := c.e.slot(pos).Load() // linearization point
	if !m.holds(pos) || c.mark.Exit.Load() != nil || !c.mark.Pos.CompareAndSwap(pos, pos+1) {
		return v, false
	}
	if c.mark.Alarmed(pos + 1) {
		c.report()
	}
	return *message[T](m), true
}

// Peek returns what Next would, and does not move.
func (c *cursor[T]) Peek() (v T, ok bool) {
	if p := c.e.fetch(c.mark.Pos.Load()); p != nil && !c.Closed() {
		return *p, true
	}
	return v, false
}

// fetch returns the message at pos, or nil if the ring does not hold it.
func (e *engine[T]) fetch(pos uint64) *T {
	if m := e.slot(pos).Load(); m.holds(pos) {
		return message[T](m)
	}
	return nil
}

// Drain is Next for as many messages as are there and fit in buf.
func (c *cursor[T]) Drain(buf []T) (n int) {
	from := c.mark.Pos.Load()
	if c.Closed() {
		return c.mark.TakeMany(buf)
	}
	for e, pos := c.e, from; n < len(buf); n, pos = n+1, pos+1 {
		m := e.slot(pos).Load()
		if !m.holds(pos) {
			break
		}
		buf[n] = *message[T](m)
	}
	if n > 0 && !c.Move(from, from+uint64(n)) {
		clear(buf[:n])
		return 0
	}
	return n
}

// Move moves forward to pos, if the mark's Pos is still from.
func (c *cursor[T]) Move(from, pos uint64) bool {
	moved := c.mark.Pos.CompareAndSwap(from, pos)
	if moved && c.mark.Alarmed(pos) {
		c.report()
	}
	return moved
}

// report tells those who watch c that it has moved or left.
func (c *cursor[T]) report() {
	c.e.roster.Report(&c.mark)
	if r := c.e.releaser; r != nil {
		r.wake()
	}
}

// Poll is the slow path of a receive: it asks the tail why Next failed. With
// wait, ErrEmpty comes with an armed bell that sounds when that changes.
func (c *cursor[T]) Poll(wait bool) (v T, bell *sleep.Bell, err error) {
	for {
		t := c.e.current() // linearization point of every error
		raw := c.mark.Pos.Load()
		switch pos, oldest := roster.Unflagged(raw), max(c.e.Oldest(t.next), c.mark.First); {
		case c.mark.Exit.Load() != nil:
			c.unhook()
			v, err = c.mark.Take()
			return v, nil, err
		case pos < oldest:
			if c.Move(raw, oldest) {
				return v, nil, &LaggedError{Missed: oldest - pos}
			}
		case pos < t.next:
			if v, ok := c.Next(); ok {
				return v, nil, nil
			}
		case t.ended():
			c.unhook()
			return v, nil, ErrClosed
		case !wait:
			return v, nil, ErrEmpty
		default:
			if b := c.ownBell(); c.await(b, pos) {
				return v, b, ErrEmpty
			}
		}
	}
}

func (c *cursor[T]) unhook() {
	if b := c.bell.Load(); b != nil {
		b.Unhook()
	}
}

// Ready returns a channel that is closed once Poll would not give ErrEmpty.
func (c *cursor[T]) Ready() <-chan struct{} {
	pos := c.Position()
	if c.Closed() {
		return sleep.Fired
	}
	b := c.ownBell()
	if c.e.awaits(pos) {
		if ready := b.Latch(pos); c.await(b, pos) {
			return ready
		}
	}
	c.e.current() // what awaits saw takes effect here at the latest
	return b.Fired()
}

// Mark returns the part of c that both engines have.
func (c *cursor[T]) Mark() *roster.Mark[T] { return &c.mark }

// Position returns that of the next message to receive.
func (c *cursor[T]) Position() uint64 { return c.mark.Position() }

// Closed reports whether the cursor has left the channel.
func (c *cursor[T]) Closed() bool { return c.mark.Left() }
