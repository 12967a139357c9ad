package lockbased

import (
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// Subscribe can place c short of the tail only with history, when slots keep no count.
func (e *Engine) Subscribe(c *Cursor, start config.Start, notBefore uint64) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	kept := max(e.cfg.Kept(e.next), notBefore)
	pos := start(kept, e.next)
	if pos > e.next {
		return errs.ErrFuturePosition
	}
	e.join(c, pos, kept)
	return nil
}

// join counts and lists c, placed at pos. The caller holds mu.
func (e *Engine) join(c *Cursor, pos, first uint64) {
	c.e = e
	c.progress.Place(pos, first, false)
	mwcas.CompareAndSwap(e.roster.Joining(&c.progress, e.next)) // one word, which only changes under mu
	e.room = min(e.room, e.cfg.Room(e.next, max(pos, first)))
	e.receivers++
	if e.receivers == 1 {
		e.turned()
	}
}

func (c *Cursor) Clone(clone *Cursor) {
	e := c.e
	e.mu.Lock()
	e.cloning++
	from := e.next
	e.mu.Unlock()

	// c may be reading on. Walk back to meet it: under a slot's write lock, c
	// either has passed the slot or still keeps its value from being cleared.
	for !e.cfg.History && from > e.cfg.Origin && c.countIn(from-1) {
		from--
	}

	e.roster.BeginClone()
	e.mu.Lock()
	e.cloning--
	pos, left := e.next, c.progress.Left()
	if !left {
		pos = c.progress.Position()
		if oldest := c.oldest(); pos < oldest {
			clone.progress.Spare(oldest)
		}
		e.join(clone, pos, c.progress.First)
	}
	e.mu.Unlock()
	e.roster.EndClone()

	e.countOut(from, pos)
	if left {
		clone.e = e
		c.progress.CopyTo(&clone.progress)
	}
}

// countIn counts one more reader of the message at pos, if c has yet to read it.
func (c *Cursor) countIn(pos uint64) bool {
	s := c.e.slot(pos)
	s.mu.Lock()
	defer s.mu.Unlock()
	unread := c.countedIn(s, pos)
	if unread {
		s.unread.Add(1)
	}
	return unread
}

// Fence waits for a Clone that has read its position to join.
func (e *Engine) Fence() { e.Sent() }

func (c *Cursor) Leave(keep bool) bool {
	e, unread := c.e, roster.Nothing
	e.mu.Lock()
	if keep {
		unread = c.gather()
	}
	if c.progress.Left() {
		e.mu.Unlock()
		return false
	}
	from, end := roster.Unflagged(c.progress.Pos.Or(roster.Detached)), e.next
	c.progress.Exit.Store(unread)
	e.roster.CountLoss(&c.progress, max(c.oldest(), unread.First()))
	c.waiter.retire()
	e.receivers--
	if e.receivers == 0 {
		e.turned()
	}
	receivers := e.receivers
	e.mu.Unlock()

	if e.roster.Drop(&c.progress) {
		e.roster.Report(&c.progress)
	}
	unread.Forget(from)
	e.countOut(max(from, c.progress.First), end)
	e.roster.Dropped(int(receivers), (*pruning)(e))
	return true
}

// gather copies the unread messages. The caller holds mu, which gather lets go
// of for as long as that gains on the senders.
func (c *Cursor) gather() *roster.Unread {
	e, unread := c.e, new(roster.Unread)
	for lacked := ^uint64(0); !c.progress.Left(); {
		oldest, next := max(c.progress.Position(), c.oldest()), e.next
		lacks := next - max(oldest, unread.End())
		if lacks == 0 || lacks >= lacked {
			unread.Gather(oldest, next, c.fetch)
			break
		}
		e.mu.Unlock()
		unread.Gather(oldest, next, c.fetch)
		e.mu.Lock()
		lacked = lacks
	}
	return unread
}

func (e *Engine) When(vacant bool) <-chan struct{} {
	e.mu.Lock()
	defer e.mu.Unlock()
	if (e.receivers == 0) == vacant {
		return sleep.Fired
	}
	if e.turn == nil {
		e.turn = make(chan struct{})
	}
	return e.turn
}

func (e *Engine) turned() {
	if e.turn != nil {
		sched.Close(e.turn)
		e.turn = nil
	}
}

// pruning is the job of dropping what closed cursors leave behind.
type pruning Engine

func (e *pruning) Run() {
	e.roster.Prune()
	e.mu.Lock()
	consumers := e.consumers
	e.mu.Unlock()
	consumers.Prune()
}
