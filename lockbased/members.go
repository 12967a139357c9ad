package lockbased

import (
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// Subscribe opens a cursor at the position that start chooses. It can be short
// of the tail only with history, when slots keep no count.
func (e *Engine[T]) Subscribe(start config.Start) (*Cursor[T], error) {
	c := &Cursor[T]{e: e}
	e.mu.Lock()
	defer e.mu.Unlock()
	kept := e.cfg.Kept(e.next)
	pos := start(kept, e.next)
	if pos > e.next {
		return nil, errs.ErrFuturePosition
	}
	c.join(pos, kept)
	return c, nil
}

// join counts and lists c, placed at pos. The caller holds mu.
func (c *Cursor[T]) join(pos, first uint64) {
	e := c.e
	c.mark.Place(pos, first, false)
	mwcas.CompareAndSwap(e.roster.Joining(&c.mark, e.next)) // one word, which only changes under mu
	e.room = min(e.room, e.cfg.Room(e.next, max(pos, first)))
	if e.receivers++; e.receivers == 1 {
		e.turned()
	}
}

// Clone returns a cursor at c's position, which has left if c has.
func (c *Cursor[T]) Clone() *Cursor[T] {
	e := c.e
	clone := &Cursor[T]{e: e}
	e.mu.Lock()
	e.cloning++
	from := e.next
	e.mu.Unlock()

	// c may be reading on. Walk back to meet it: under a slot's write lock, c
	// either has passed the slot or still keeps its value from being cleared.
	for met := e.cfg.History; !met && from > e.cfg.Origin; {
		s := e.slot(from - 1)
		s.mu.Lock()
		if met = !c.countedIn(s, from-1); !met {
			s.unread.Add(1)
			from--
		}
		s.mu.Unlock()
	}

	e.roster.Cloning.Add(1)
	e.mu.Lock()
	e.cloning--
	pos, left := e.next, c.Closed()
	if !left {
		pos = c.Position()
		clone.join(pos, c.mark.First)
	}
	e.mu.Unlock()
	e.roster.Cloning.Add(-1)

	if e.countOut(from, pos); left {
		c.mark.CopyTo(&clone.mark)
	}
	return clone
}

// Fence waits for a Clone that has read its position to join.
func (e *Engine[T]) Fence() { e.Sent() }

// Close closes the cursor and ends its sleep.
func (c *Cursor[T]) Close() { c.Leave(false) }

// Leave takes the cursor out of the channel and ends its sleep, and reports
// false if that was done before. With keep, what it has not read stays readable.
func (c *Cursor[T]) Leave(keep bool) bool {
	e := c.e
	rest := new(roster.Rest[T])
	e.mu.Lock()
	if keep {
		c.gather(rest)
	}
	if c.Closed() {
		e.mu.Unlock()
		return false
	}
	from, end := roster.Unflagged(c.mark.Pos.Or(roster.Detached)), e.next
	c.mark.Exit.Store(rest)
	c.waiter.retire()
	if e.receivers--; e.receivers == 0 {
		e.turned()
	}
	receivers := e.receivers
	e.mu.Unlock()

	if e.roster.Drop(&c.mark) {
		e.roster.Report(&c.mark)
	}
	rest.Forget(from)
	e.countOut(max(from, c.mark.First), end)
	e.roster.Pruner.Died(int(receivers), (*pruning[T])(e))
	return true
}

// gather copies the unread messages. The caller holds mu, which gather lets go
// of for as long as that gains on the senders.
func (c *Cursor[T]) gather(rest *roster.Rest[T]) {
	e := c.e
	for lacked := ^uint64(0); !c.Closed(); {
		oldest, next := max(c.Position(), c.oldest()), e.next
		lacks := next - max(oldest, rest.End())
		if lacks == 0 || lacks >= lacked {
			rest.Gather(oldest, next, c.fetch)
			return
		}
		e.mu.Unlock()
		rest.Gather(oldest, next, c.fetch)
		e.mu.Lock()
		lacked = lacks
	}
}

// NoReceivers returns a channel that is closed when no cursor is open.
func (e *Engine[T]) NoReceivers() <-chan struct{} { return e.when(true) }

// AnyReceivers returns a channel that is closed when some cursor is open.
func (e *Engine[T]) AnyReceivers() <-chan struct{} { return e.when(false) }

func (e *Engine[T]) when(vacant bool) <-chan struct{} {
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

func (e *Engine[T]) turned() {
	if e.turn != nil {
		sched.Close(e.turn)
		e.turn = nil
	}
}

// pruning is the job of dropping what closed cursors leave behind.
type pruning[T any] Engine[T]

func (e *pruning[T]) Run() {
	e.roster.Prune()
	e.mu.Lock()
	consumers := e.consumers
	e.mu.Unlock()
	consumers.Prune()
}
