package lockbased

import (
	"sync/atomic"

	"github.com/broadcast/broadcast/internal/core"
)

// A Cursor is the place in the ring behind a [Receiver]. It is exported for
// package broadcast alone, and its methods may change.
//
// An open cursor is counted in the unread of every held slot from its position
// on. Whoever moves the position past a slot, by reading or closing, counts it out.
type Cursor[T any] struct {
	e     *Engine[T]
	pos   atomic.Uint64 // of the next message to receive, with closedBit
	first uint64        // positions before this were gone when the cursor joined

	sleeper, poller *waiter  // for Recv and for Ready; guarded by e.mu
	_               [24]byte // fills the cache line
}

const closedBit = 1 << 63

// Subscribe opens a cursor at the position that start chooses.
func (e *Engine[T]) Subscribe(start core.Start) (*Cursor[T], error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	c := &Cursor[T]{e: e, first: e.cfg.Kept(e.next)}
	pos := start(c.first, e.next)
	if pos > e.next {
		return nil, core.ErrFuturePosition
	}
	for p := max(pos, c.first); p < e.next; p++ {
		e.slot(p).unread.Add(1) // only with history, when no value is cleared
	}
	c.pos.Store(pos)
	e.receivers++
	return c, nil
}

// Clone opens a cursor at c's position. The clone of a closed cursor is itself.
func (c *Cursor[T]) Clone() *Cursor[T] {
	e := c.e
	e.mu.Lock()
	defer e.mu.Unlock()
	if c.Closed() {
		return c
	}
	// c may be reading on. Walk back to meet it: under a slot's write lock, c
	// either has passed the slot or still keeps its value from being cleared.
	pos, oldest := e.next, c.oldest()
	for met := false; pos > oldest && !met; {
		s := e.slot(pos - 1)
		s.mu.Lock()
		if met = c.pos.Load() >= pos; !met {
			s.unread.Add(1)
			pos--
		}
		s.mu.Unlock()
	}
	clone := &Cursor[T]{e: e, first: c.first}
	clone.pos.Store(min(pos, c.pos.Load())) // less than pos if c has lagged
	e.receivers++
	return clone
}

// oldest returns the oldest position that c can read. The caller holds e.mu.
func (c *Cursor[T]) oldest() uint64 { return max(c.e.cfg.Oldest(c.e.next), c.first) }

// Next is the fast path of a receive: it takes the next message if that is in
// its slot, under that slot's read lock alone.
func (c *Cursor[T]) Next() (v T, ok bool) {
	pos, last := c.pos.Load(), false
	s := c.e.slot(pos)
	s.mu.RLock()
	// The swap settles a race with Close over who counts c out of s.
	if ok = s.next == pos+1 && pos >= c.first && c.pos.CompareAndSwap(pos, pos+1); ok {
		v = s.value
		last = c.e.done(s)
	}
	s.mu.RUnlock()
	if last {
		c.e.cfg.Room.Fire()
	}
	return v, ok
}

// Drain is Next for as many messages as are there and fit in buf.
func (c *Cursor[T]) Drain(buf []T) (n int) {
	for ; n < len(buf); n++ {
		v, ok := c.Next()
		if !ok {
			break
		}
		buf[n] = v
	}
	return n
}

// Poll is the slow path of a receive: it looks again under the tail lock. With
// sleep, ErrEmpty comes with an armed bell that sounds when that changes.
func (c *Cursor[T]) Poll(sleep bool) (v T, bell *core.Bell, err error) {
	e := c.e
	e.mu.Lock()
	switch pos, oldest := c.pos.Load(), c.oldest(); {
	case pos&closedBit != 0:
		err = core.ErrClosed
	case pos < oldest:
		c.pos.Store(oldest)
		err = &core.LaggedError{Missed: oldest - pos}
	case pos < e.next:
		v, _ = c.Next() // cannot fail: mu keeps senders and Close out
	case e.closed:
		err = core.ErrClosed
	default:
		err = core.ErrEmpty
		if sleep {
			c.sleeper = e.enlist(c.sleeper, false)
			bell = &c.sleeper.Bell
		}
	}
	e.mu.Unlock()
	return v, bell, err
}

// Ready returns a channel that is closed once Poll would not give ErrEmpty.
func (c *Cursor[T]) Ready() <-chan struct{} {
	e := c.e
	e.mu.Lock()
	defer e.mu.Unlock()
	if c.pos.Load() != e.next || e.closed {
		return core.Fired
	}
	c.poller = e.enlist(c.poller, true)
	return c.poller.C()
}

// Close closes the cursor and ends its sleep.
func (c *Cursor[T]) Close() {
	e := c.e
	e.mu.Lock()
	defer e.mu.Unlock()
	pos := c.pos.Or(closedBit)
	if pos&closedBit != 0 {
		return
	}
	for pos = max(pos, c.oldest()); pos < e.next; pos++ {
		s := e.slot(pos)
		s.mu.RLock()
		e.done(s)
		s.mu.RUnlock()
	}
	c.sleeper.retire()
	c.poller.retire()
	if e.receivers--; e.receivers == 0 && e.vacancy != nil {
		close(e.vacancy)
		e.vacancy = nil
	}
}

// Position returns that of the next message to receive.
func (c *Cursor[T]) Position() uint64 { return c.pos.Load() &^ closedBit }

// Closed reports whether the cursor itself is closed.
func (c *Cursor[T]) Closed() bool { return c.pos.Load()&closedBit != 0 }
