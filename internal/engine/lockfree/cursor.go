package lockfree

import (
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

	sole soleness
}

// Read takes the next message if that is in the page that c read last.
func (c *Cursor) Read() value.Ref {
	pos := c.progress.Pos.Load()
	m := c.page.slot(pos).Load() // linearization point
	// The swap fails if another goroutine has flagged the position as lagging meanwhile. That
	// one has told AfterLag or a metrics collector that this message is lost.
	if !m.holds(pos) || c.progress.Exit.Load() != nil || !c.progress.Pos.CompareAndSwap(pos, pos+1) {
		return value.Ref{}
	}
	// All else is left to Return, so that this function calls nothing.
	return value.Ref{Ptr: m.value(), Borrowed: c.sole.now || c.progress.Alarmed(pos+1)}
}

func (c *Cursor) MayRead() bool {
	pos := c.progress.Pos.Load()
	m := c.page.slot(pos).Load()
	return m != nil && m.next == pos+1
}

func (c *Cursor) Return(v value.Ptr) {
	if c.progress.Alarmed(value.HeaderOf[state](v).next) {
		c.report()
	}
	if c.sole.now {
		c.clearIfSole(v)
	}
}

func (c *Cursor) Peek() value.Ptr {
	if v := c.e.Fetch(c.progress.Pos.Load()); !v.IsNil() && !c.progress.Left() {
		return v
	}
	return value.Ptr{}
}

func (e *Engine) Fetch(pos uint64) value.Ptr {
	if m := e.ring.load(pos); m.holds(pos) {
		return m.value()
	}
	return value.Ptr{}
}

// Drain takes a run of messages from one page, and moves past them with one swap.
func (c *Cursor) Drain(values []value.Ptr) (n int, borrowed bool) {
	from := c.progress.Pos.Load()
	c.page = c.e.ring.page(from)
	slots := c.page.slots[from&uint64(len(c.page.slots)-1):]
	n = readRun(values, slots, from)
	if c.progress.Left() { // after the loads, which may have met messages that came later
		return c.progress.TakeMany(values), false
	}
	end := from + uint64(n)
	if n == 0 || !c.progress.Pos.CompareAndSwap(from, end) {
		return 0, false
	}
	return n, c.sole.now || c.progress.Alarmed(end)
}

// readRun fills values from slots for as long as those hold the positions from pos on.
//
//go:noinline
func readRun(values []value.Ptr, slots []sched.Pointer[state], pos uint64) int {
	slots = slots[:min(len(slots), len(values))]
	for i := range slots {
		m := slots[i].Load()
		if !m.holds(pos + uint64(i)) {
			return i
		}
		values[i] = m.value()
	}
	return len(slots)
}

func (c *Cursor) Move(from, pos uint64) bool {
	moved := c.advance(from, pos)
	if moved {
		c.passedUnread()
	}
	return moved
}

func (c *Cursor) advance(from, pos uint64) bool {
	moved := c.progress.Pos.CompareAndSwap(from, pos)
	if moved && c.progress.Alarmed(pos) {
		c.report()
	}
	return moved
}

// report tells those who wait for c that it has moved or left.
func (c *Cursor) report() {
	c.e.roster.Report(&c.progress)
	if r := c.e.releaser.Load(); r != nil {
		r.wake()
	}
}

// Poll asks the tail why Read failed.
func (c *Cursor) Poll(wait bool) (value.Ref, *sleep.Waiter, error) {
	for {
		t := c.e.current() // linearization point of every error
		raw := c.progress.Pos.Load()
		switch pos, oldest := roster.Unflagged(raw), max(c.e.Oldest(t.next), c.progress.First); {
		case c.progress.Left():
			c.unhook()
			v, err := c.progress.Take()
			return value.Ref{Ptr: v}, nil, err
		case pos < oldest:
			c.e.roster.Lose(&c.progress, pos, oldest)
			if c.advance(raw, oldest) {
				return value.Ref{}, nil, &errs.LaggedError{Missed: oldest - pos}
			}
		case pos < t.next:
			c.page = c.e.ring.page(pos)
			if v := c.Read(); !v.IsNil() {
				return v, nil, nil
			}
		case t.ended():
			c.unhook()
			return value.Ref{}, nil, errs.ErrClosed
		case !wait:
			return value.Ref{}, nil, errs.ErrEmpty
		default:
			if w := c.ownWaiter(); c.armWaiter(w, pos) {
				return value.Ref{}, w, errs.ErrEmpty
			}
		}
	}
}

func (c *Cursor) Progress() *roster.Progress { return &c.progress }
