package lockbased

import (
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/value"
)

// A Cursor is one receiver's place in the ring.
//
// An open cursor is counted in the unread of every held slot from its position
// on. Whoever moves the position past a slot, or detaches it, counts it out.
type Cursor struct {
	e        *Engine
	progress roster.Progress
	waiter   *waiter // set under e.mu, when the cursor first has to wait
}

// oldest returns the oldest position that c can read. The caller holds e.mu.
func (c *Cursor) oldest() uint64 { return max(c.e.Oldest(c.e.next), c.progress.First) }

// Read takes the next message if that is in its slot, under that slot's read lock
// alone. The lock is held until Return.
func (c *Cursor) Read() value.Ref {
	pos := c.progress.Pos.Load()
	s := c.e.slot(pos)
	if c.progress.TakenOver() { // see lockTail
		sched.RLockSpinning(&s.mu)
	} else {
		s.mu.RLock()
	}
	// The swap settles a race with Leave over who counts c out of s.
	if s.next == pos+1 && c.progress.Exit.Load() == nil && c.progress.Pos.CompareAndSwap(pos, pos+1) {
		return value.Ref{Ptr: s.value(), Borrowed: true}
	}
	s.mu.RUnlock()
	return value.Ref{}
}

func (c *Cursor) MayRead() bool { return true }

func (c *Cursor) Return(v value.Ptr) {
	s := value.HeaderOf[slot](v)
	next := s.next
	if c.e.done(s) {
		c.e.cfg.Type.Clear(v)
	}
	s.mu.RUnlock()
	if c.progress.Alarmed(next) {
		c.e.roster.Report(&c.progress)
	}
}

func (c *Cursor) Peek() value.Ptr {
	if v := c.fetch(c.progress.Pos.Load()); !v.IsNil() && !c.progress.Left() {
		return v
	}
	return value.Ptr{}
}

// fetch returns a copy of the value at pos, or nil unless c is counted in its
// slot. The write lock keeps c from passing the slot meanwhile.
func (c *Cursor) fetch(pos uint64) value.Ptr {
	s := c.e.slot(pos)
	s.mu.Lock()
	defer s.mu.Unlock()
	if !c.countedIn(s, pos) {
		return value.Ptr{}
	}
	return c.e.cfg.Type.Clone(s.value(), 1)
}

// countedIn reports whether s, which the caller has locked, holds pos for c.
func (c *Cursor) countedIn(s *slot, pos uint64) bool {
	raw := c.progress.Pos.Load()
	return s.next == pos+1 && raw&roster.Detached == 0 && max(roster.Unflagged(raw), c.progress.First) <= pos
}

// Drain takes one message at a time. Readers that each held several slots' locks could
// deadlock with the writers who wait for them.
func (c *Cursor) Drain(values []value.Ptr) (n int, borrowed bool) {
	if v := c.Read(); !v.IsNil() {
		values[0] = v.Ptr
		return 1, true
	}
	if c.progress.Left() {
		n = c.progress.TakeMany(values)
	}
	return n, false
}

func (c *Cursor) Move(from, pos uint64) bool {
	if from&roster.Detached != 0 || !c.progress.Pos.CompareAndSwap(from, pos) {
		return false
	}
	c.report()
	c.e.countOut(max(roster.Unflagged(from), c.progress.First), pos)
	return true
}

func (c *Cursor) report() {
	if c.progress.Alarmed(c.progress.Position()) {
		c.e.roster.Report(&c.progress)
	}
}

// Poll looks again under the tail lock.
func (c *Cursor) Poll(wait bool) (v value.Ref, w *sleep.Waiter, err error) {
	e := c.e
	c.lockTail()
	switch pos, oldest := c.progress.Position(), c.oldest(); {
	case c.progress.Left():
		v.Ptr, err = c.progress.Take()
	case pos < oldest:
		err = c.lag(pos, oldest)
	case pos < e.next:
		v = c.Read() // cannot fail: mu keeps senders and Leave out
	case e.closed:
		err = errs.ErrClosed
	default:
		err = errs.ErrEmpty
		if wait {
			w = c.enlist()
		}
	}
	e.mu.Unlock()
	if err != errs.ErrEmpty && c.waiter != nil && (err == errs.ErrClosed || c.progress.Left()) {
		c.waiter.Unhook()
	}
	return v, w, err
}

// lag moves c from pos past slots that no longer count it. The caller holds e.mu.
func (c *Cursor) lag(pos, oldest uint64) error {
	c.e.roster.Lose(&c.progress, pos, oldest)
	c.progress.Pos.Store(oldest)
	c.report()
	return &errs.LaggedError{Missed: oldest - pos}
}

// lockTail locks e.mu for the receiving goroutine. A worker that slept for a lock
// would look like a callback that blocks, and so start another worker, which would
// come to the same lock.
func (c *Cursor) lockTail() {
	if c.progress.TakenOver() {
		sched.LockSpinning(&c.e.mu)
	} else {
		c.e.mu.Lock()
	}
}

func (c *Cursor) Progress() *roster.Progress { return &c.progress }
