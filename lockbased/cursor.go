package lockbased

import (
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sleep"
)

// A Cursor is the place in the ring behind a [Receiver]. It is exported for
// package broadcast alone.
//
// An open cursor is counted in the unread of every held slot from its position
// on. Whoever moves the position past a slot, or detaches it, counts it out.
type Cursor[T any] struct {
	e      *Engine[T]
	mark   roster.Mark[T]
	waiter *waiter // set under e.mu, when the cursor first has to wait
}

// oldest returns the oldest position that c can read. The caller holds e.mu.
func (c *Cursor[T]) oldest() uint64 { return max(c.e.cfg.Oldest(c.e.next), c.mark.First) }

// Next is the fast path of a receive: it takes the next message if that is in
// its slot, under that slot's read lock alone.
func (c *Cursor[T]) Next() (v T, ok bool) {
	pos := c.mark.Pos.Load()
	s := c.e.slot(pos)
	s.mu.RLock()
	// The swap settles a race with Leave over who counts c out of s.
	if ok = s.next == pos+1 && c.mark.Exit.Load() == nil && c.mark.Pos.CompareAndSwap(pos, pos+1); ok {
		v = s.value
		c.e.done(s)
	}
	s.mu.RUnlock()
	if ok && c.mark.Alarmed(pos+1) {
		c.e.roster.Report(&c.mark)
	}
	return v, ok
}

// Peek returns what Next would, and does not move.
func (c *Cursor[T]) Peek() (v T, ok bool) {
	if p := c.fetch(c.mark.Pos.Load()); p != nil && !c.Closed() {
		return *p, true
	}
	return v, false
}

// fetch returns a copy of the message at pos, or nil unless c is counted in its
// slot. The write lock keeps c from passing the slot meanwhile.
func (c *Cursor[T]) fetch(pos uint64) *T {
	s := c.e.slot(pos)
	s.mu.Lock()
	defer s.mu.Unlock()
	if !c.countedIn(s, pos) {
		return nil
	}
	return new(s.value)
}

// countedIn reports whether s, which the caller has locked, holds pos for c.
func (c *Cursor[T]) countedIn(s *slot[T], pos uint64) bool {
	raw := c.mark.Pos.Load()
	return s.next == pos+1 && raw&roster.Detached == 0 && max(roster.Unflagged(raw), c.mark.First) <= pos
}

// Drain is Next for as many messages as are there and fit in buf.
func (c *Cursor[T]) Drain(buf []T) (n int) {
	if c.Closed() {
		return c.mark.TakeMany(buf)
	}
	for ; n < len(buf); n++ {
		v, ok := c.Next()
		if !ok {
			break
		}
		buf[n] = v
	}
	return n
}

// Move moves forward to pos, if the mark's Pos is still from.
func (c *Cursor[T]) Move(from, pos uint64) bool {
	if from&roster.Detached != 0 || !c.mark.Pos.CompareAndSwap(from, pos) {
		return false
	}
	c.report()
	c.e.countOut(max(roster.Unflagged(from), c.mark.First), pos)
	return true
}

func (c *Cursor[T]) report() {
	if c.mark.Alarmed(c.Position()) {
		c.e.roster.Report(&c.mark)
	}
}

// Poll is the slow path of a receive: it looks again under the tail lock. With
// wait, ErrEmpty comes with an armed bell that sounds when that changes.
func (c *Cursor[T]) Poll(wait bool) (v T, bell *sleep.Bell, err error) {
	e := c.e
	e.mu.Lock()
	switch pos, oldest := c.Position(), c.oldest(); {
	case c.mark.Exit.Load() != nil:
		v, err = c.mark.Take()
	case pos < oldest:
		c.mark.Pos.Store(oldest) // past slots that no longer count c
		c.report()
		err = &errs.LaggedError{Missed: oldest - pos}
	case pos < e.next:
		v, _ = c.Next() // cannot fail: mu keeps senders and Leave out
	case e.closed:
		err = errs.ErrClosed
	default:
		if err = errs.ErrEmpty; wait {
			bell = c.enlist()
		}
	}
	e.mu.Unlock()
	if err != errs.ErrEmpty && c.waiter != nil && (err == errs.ErrClosed || c.Closed()) {
		c.waiter.Unhook()
	}
	return v, bell, err
}

// Ready returns a channel that is closed once Poll would not give ErrEmpty.
func (c *Cursor[T]) Ready() <-chan struct{} {
	e := c.e
	e.mu.Lock()
	defer e.mu.Unlock()
	if c.Closed() {
		return sleep.Fired
	} else if c.Position() != e.next || e.closed {
		return c.ownWaiter().Fired()
	}
	return c.enlist().Latch(e.next)
}

// Mark returns the part of c that both engines have.
func (c *Cursor[T]) Mark() *roster.Mark[T] { return &c.mark }

// Position returns that of the next message to receive.
func (c *Cursor[T]) Position() uint64 { return c.mark.Position() }

// Closed reports whether the cursor has left the channel.
func (c *Cursor[T]) Closed() bool { return c.mark.Left() }
