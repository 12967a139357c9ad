package lockfree

import (
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

func (e *Engine) Subscribe(c *Cursor, start config.Start, notBefore uint64) error {
	for {
		t := e.current()
		kept := max(e.cfg.Kept(t.next), notBefore)
		pos := start(kept, t.next)
		if pos > t.next {
			return errs.ErrFuturePosition
		}
		if t.receivers > 0 {
			e.startReleaser() // before c joins, so that a sole cursor clears nothing that c may read
		}
		if e.join(c, t, pos, kept) {
			return nil
		}
	}
}

func (c *Cursor) Clone(clone *Cursor) {
	e := c.e
	e.startReleaser() // and then read c's position; clearIfSole does the reverse
	e.roster.BeginClone()
	for joined := false; !joined; {
		// c may move on before the clone has joined. What it has passed is then
		// still in the ring: a send or a release would change the tail.
		t := e.current()
		pos := c.progress.Position()
		if c.progress.Left() {
			clone.e, clone.page = e, &missingPage
			c.progress.CopyTo(&clone.progress)
			break
		}
		if oldest := e.Oldest(t.next); pos < oldest {
			clone.progress.Spare(oldest)
		}
		joined = e.join(clone, t, pos, c.progress.First)
	}
	e.roster.EndClone()
}

// Fence replaces the tail, so that a Clone under way reads its position again.
// That also drops the tail's own value.
func (e *Engine) Fence() {
	t := e.current()
	e.tail.CompareAndSwap(t, t.bare()) // if this fails, t is gone anyway
}

// join counts and lists c, placed at pos, if the tail is still t.
func (e *Engine) join(c *Cursor, t *state, pos, first uint64) bool {
	c.place(e, pos, first)
	more := t.bare()
	more.receivers++
	more.room = min(more.room, clampRoom(e.cfg.Room(t.next, max(pos, first))))
	return e.recount(t, more, e.roster.Joining(&c.progress, t.next))
}

func (c *Cursor) place(e *Engine, pos, first uint64) {
	releasing := e.releaser.Load() != nil
	c.e, c.page, c.sole = e, e.ring.page(pos), e.soleness(releasing)
	c.progress.Place(pos, first, releasing)
}

// Leave gathers the unread messages first, and publishes them in the step that uncounts c.
func (c *Cursor) Leave(keep bool) bool {
	e, unread := c.e, roster.Nothing
	if keep {
		unread = new(roster.Unread)
	}
	for !c.progress.Left() {
		t := e.current()
		oldest := e.Oldest(t.next)
		if keep {
			unread.Gather(max(c.progress.At(roster.Needed), oldest), t.next, e.Fetch)
		}
		less := t.bare()
		less.receivers--
		if e.recount(t, less, c.progress.Exit.Change(nil, unread)) {
			e.roster.CountLoss(&c.progress, max(oldest, unread.First()))
			c.cleanUp(unread, less)
			return true
		}
	}
	return false
}

// cleanUp follows the leaving of c, which made t the tail.
func (c *Cursor) cleanUp(unread *roster.Unread, t *state) {
	e := c.e
	unread.Forget(c.progress.Position())
	if w := c.waiter.Load(); w != nil {
		w.Retire()
	}
	if e.roster.Drop(&c.progress) {
		c.report()
	}
	c.leftAt(t.next, unread)
	e.roster.Dropped(int(t.receivers), (*pruning)(e))
}

// A turn is closed when the count of receivers next reaches or leaves zero.
type turn struct {
	c      chan struct{}
	vacant bool // whether the count is zero until then
}

// recount replaces the tail t by one with another count, together with op.
func (e *Engine) recount(t, new *state, op mwcas.Op) bool {
	if t.mode&turnAsked == 0 || t.receivers != 0 && new.receivers != 0 {
		return mwcas.CompareAndSwap(e.tail.Change(t, new), op)
	}
	new.mode &^= turnAsked
	turn := e.turn.Load()
	ok := mwcas.CompareAndSwap(e.tail.Change(t, new), op, e.turn.Change(turn, nil))
	if ok {
		sched.Close(turn.c)
	}
	return ok
}

func (e *Engine) When(vacant bool) <-chan struct{} {
	for {
		if next := e.turn.Load(); next != nil && next.vacant != vacant {
			return next.c
		}
		t := e.current()
		if (t.receivers == 0) == vacant {
			return sleep.Fired
		}
		asked, next := t.bare(), &turn{make(chan struct{}), !vacant}
		asked.mode |= turnAsked
		if mwcas.CompareAndSwap(e.tail.Change(t, asked), e.turn.Change(nil, next)) {
			return next.c
		}
	}
}

// pruning is the job of dropping what closed cursors leave behind.
type pruning Engine

func (e *pruning) Run() {
	e.roster.Prune()
	e.tail.Load().waitList().Prune()
	if r := e.releaser.Load(); r != nil {
		r.wake() // its stride has shrunk with the receivers
	}
}
