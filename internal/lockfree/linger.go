package lockfree

import (
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
)

// How many messages a receiver must have read since it last found none, to linger.
const (
	shortRun = 2   // after a wait that paid
	firstRun = 16  // after one that did not; each further one doubles it
	longRun  = 128 // a wait that never pays then costs each message 10 ns
)

// Linger follows a Next that failed. It may wait, and reports whether to try again.
//
// One receiver is faster than a sender, so in a stream it keeps catching up. Each
// time, it takes cache lines from the sender and then has to be woken. If it stays
// away for a microsecond instead, the sender gets a run of messages out undisturbed.
func (c *Cursor) Linger() bool {
	if sched.Model {
		return false
	}
	pos := c.progress.Pos.Load()
	run := uint32(pos) - c.caughtUp
	c.caughtUp = uint32(pos)
	return run >= max(shortRun, uint32(c.minRun)) && c.linger(pos)
}

func (c *Cursor) linger(pos uint64) bool {
	if page := c.e.ring.page(pos); page != c.page { // it may not have caught up at all
		c.page = page
		return true
	}
	if m := c.page.slot(pos).Load(); m != nil && m.next > roster.Unflagged(pos) { // it has lagged
		return false
	}
	if c.minRun != shortRun && c.e.Receivers() > 1 { // the processor is better given to another
		return false
	}
	sched.Backoff()
	paid := c.MayHaveNext() || !c.e.awaits(pos)
	if paid {
		c.minRun = shortRun
	} else {
		c.minRun = uint8(min(max(2*int(c.minRun), firstRun), longRun))
	}
	return paid
}
