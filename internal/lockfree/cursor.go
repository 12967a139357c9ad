package lockfree

import (
	"unsafe"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/value"
)

// A Cursor is one receiver's place in the ring. It is all that a receiver writes
// while it is behind.
type Cursor struct {
	page     *page // the one that it read last; the receiving goroutine's own
	progress roster.Progress
	e        *Engine
	waiter   sched.Pointer[sleep.Waiter]

	// A sole cursor clears each value that it has read; see releaser.
	sole       bool // the receiving goroutine's own
	joinedSole bool
}

// Next is the fast path of a receive: it takes the next message if that is in
// the page that c read last.
func (c *Cursor) Next() value.Ref { return Next(unsafe.Pointer(c)) }

// Next is the method of that name, for callers that must not see the type of cursor.
//
//go:noinline
func Next(cursor unsafe.Pointer) value.Ref {
	c := (*Cursor)(cursor)
	pos := c.progress.Pos.Load()
	m := c.page.slot(pos).Load() // linearization point
	if !m.holds(pos) || c.progress.Exit.Load() != nil || !c.progress.Pos.CompareAndSwap(pos, pos+1) {
		return value.Ref{}
	}
	// All else is left to Return, so that this function calls nothing.
	return value.Ref{P: m.value(), Borrowed: c.sole || c.progress.Alarmed(pos+1)}
}

// MayHaveNext is a quick test that is false only if Next would have failed.
func (c *Cursor) MayHaveNext() bool {
	pos := c.progress.Pos.Load()
	m := c.page.slot(pos).Load()
	return m != nil && m.next == pos+1
}

// Return gives back a borrowed value, and so completes its receive.
func (c *Cursor) Return(v unsafe.Pointer) {
	if c.progress.Alarmed(cellOf(v).next) {
		c.report()
	}
	if c.sole && c.stillSole() {
		c.e.cfg.Type.Clear(v)
	}
}

// Peek returns the value that a receive would, or nil, and does not move.
func (c *Cursor) Peek() unsafe.Pointer {
	if v := c.e.fetch(c.progress.Pos.Load()); v != nil && !c.progress.Left() {
		return v
	}
	return nil
}

// fetch returns the value at pos, or nil if the ring does not hold it.
func (e *Engine) fetch(pos uint64) unsafe.Pointer {
	if m := e.ring.load(pos); m.holds(pos) {
		return m.value()
	}
	return nil
}

// Drain is Next for some of the messages that are there, into an array of limit
// values. It returns 0 if there are none.
func (c *Cursor) Drain(dst unsafe.Pointer, limit int) int {
	typ, from := &c.e.cfg.Type, c.progress.Pos.Load()
	c.page = c.e.ring.page(from)
	slots := c.page.slots[from&uint64(len(c.page.slots)-1):]
	slots = slots[:min(limit, len(slots))]
	if c.sole { // a successor would clear the values that are sent once c has left
		sent := c.e.tail.Load().next
		if c.progress.Left() {
			return c.progress.TakeMany(typ, dst, limit)
		}
		slots = slots[:min(uint64(len(slots)), sent-min(from, sent))]
	}
	n := typ.Engine.(runReader).readRun(dst, asHeaders(slots), from)
	left := c.progress.Left() // after the loads, which may have met later messages
	if left || n == 0 || !c.advance(from, from+uint64(n)) {
		for i := range n {
			typ.Clear(typ.Index(dst, i))
		}
		if left {
			return c.progress.TakeMany(typ, dst, limit)
		}
		return 0
	}
	if c.sole && c.stillSole() {
		for i := range n {
			if m := slots[i].Load(); m.holds(from + uint64(i)) {
				typ.Clear(m.value())
			}
		}
	}
	return n
}

// Move moves forward to pos, if Pos is still from, and reads nothing.
func (c *Cursor) Move(from, pos uint64) bool {
	if !c.advance(from, pos) {
		return false
	}
	if c.sole {
		c.sole = false
		c.e.startReleaser().wake()
	}
	return true
}

func (c *Cursor) advance(from, pos uint64) bool {
	moved := c.progress.Pos.CompareAndSwap(from, pos)
	if moved && c.progress.Alarmed(pos) {
		c.report()
	}
	return moved
}

// report tells those who watch c that it has moved or left.
func (c *Cursor) report() {
	c.e.roster.Report(&c.progress)
	if r := c.e.releaser.Load(); r != nil {
		r.wake()
	}
}

// Poll is the slow path of a receive: it asks the tail why Next failed. With
// wait, ErrEmpty comes with an armed waiter that is woken when that changes.
func (c *Cursor) Poll(wait bool) (value.Ref, *sleep.Waiter, error) {
	for {
		t := c.e.current() // linearization point of every error
		raw := c.progress.Pos.Load()
		switch pos, oldest := roster.Unflagged(raw), max(c.e.Oldest(t.next), c.progress.First); {
		case c.progress.Left():
			c.unhook()
			v, err := c.progress.Take()
			return value.Ref{P: v}, nil, err
		case pos < oldest:
			if c.advance(raw, oldest) {
				return value.Ref{}, nil, &errs.LaggedError{Missed: oldest - pos}
			}
		case pos < t.next:
			c.page = c.e.ring.page(pos)
			if v := c.Next(); v.P != nil {
				return v, nil, nil
			}
		case t.ended():
			c.unhook()
			return value.Ref{}, nil, errs.ErrClosed
		case !wait:
			return value.Ref{}, nil, errs.ErrEmpty
		default:
			if w := c.ownWaiter(); c.await(w, pos) {
				return value.Ref{}, w, errs.ErrEmpty
			}
		}
	}
}

// Progress returns the part of c that both engines have.
func (c *Cursor) Progress() *roster.Progress { return &c.progress }

// Engine returns the engine that c was opened on.
func (c *Cursor) Engine() *Engine { return c.e }
