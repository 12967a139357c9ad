//go:build !broadcast_lockbased

package broadcast

import (
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// Subscribe opens a cursor at the position that start chooses.
func (e *engine[T]) Subscribe(start config.Start) (*cursor[T], error) {
	c := &cursor[T]{e: e}
	for {
		t := e.current()
		kept := e.Kept(t.next)
		pos := start(kept, t.next)
		if pos > t.next {
			return nil, ErrFuturePosition
		}
		if c.join(t, pos, kept) {
			return c, nil
		}
	}
}

// Clone returns a cursor at c's position, which has left if c has.
func (c *cursor[T]) Clone() *cursor[T] {
	e := c.e
	clone := &cursor[T]{e: e}
	e.roster.Cloning.Add(1)
	for joined := false; !joined; {
		// c may move on before the clone has joined. What it has passed is then
		// still in the ring: a send or a release would change the tail.
		t := e.current()
		pos := c.Position()
		if c.Closed() {
			c.mark.CopyTo(&clone.mark)
			break
		}
		joined = clone.join(t, pos, c.mark.First)
	}
	e.roster.Cloning.Add(-1)
	return clone
}

// Fence replaces the tail, so that a Clone under way reads its position again.
// That also drops the tail's own value.
func (e *engine[T]) Fence() {
	t := e.current()
	e.tail.CompareAndSwap(t, t.bare()) // if this fails, t is gone anyway
}

// join counts and lists c, placed at pos, if the tail is still t.
func (c *cursor[T]) join(t *state, pos, first uint64) bool {
	e := c.e
	c.mark.Place(pos, first, e.releaser != nil)
	more := t.bare()
	more.receivers++
	more.room = min(more.room, clampRoom(e.Room(t.next, max(pos, first))))
	if !e.recount(t, more, e.roster.Joining(&c.mark, t.next)) {
		return false
	}
	e.releaser.count(1)
	return true
}

// Leave takes the cursor out of the channel and ends its sleep, and reports
// false if that was done before. With keep, what it has not read stays readable.
func (c *cursor[T]) Leave(keep bool) bool {
	e := c.e
	for rest := new(roster.Rest[T]); !c.Closed(); {
		t := e.current()
		if keep {
			rest.Gather(max(c.mark.At(roster.Needed), e.Oldest(t.next)), t.next, e.fetch)
		}
		less := t.bare()
		less.receivers--
		if e.recount(t, less, c.mark.Exit.Change(nil, rest)) {
			e.releaser.count(-1)
			rest.Forget(c.Position())
			if b := c.bell.Load(); b != nil {
				b.Retire()
			}
			if e.roster.Drop(&c.mark) {
				c.report()
			}
			e.roster.Pruner.Died(int(less.receivers), (*pruning[T])(e))
			return true
		}
	}
	return false
}

// A turn is closed when the count of receivers next reaches or leaves zero.
type turn struct {
	c      chan struct{}
	vacant bool // whether the count is zero until then
}

// recount replaces the tail t by one with another count, together with op.
func (e *engine[T]) recount(t, new *state, op mwcas.Op) bool {
	if t.receivers != 0 && new.receivers != 0 {
		return mwcas.CompareAndSwap(e.tail.Change(t, new), op)
	}
	turn := e.turn.Load()
	ok := mwcas.CompareAndSwap(e.tail.Change(t, new), op, e.turn.Change(turn, nil))
	if ok && turn != nil {
		sched.Close(turn.c)
	}
	return ok
}

// NoReceivers returns a channel that is closed when no cursor is open.
func (e *engine[T]) NoReceivers() <-chan struct{} { return e.when(true) }

// AnyReceivers returns a channel that is closed when some cursor is open.
func (e *engine[T]) AnyReceivers() <-chan struct{} { return e.when(false) }

func (e *engine[T]) when(vacant bool) <-chan struct{} {
	for {
		if next := e.turn.Load(); next != nil && next.vacant != vacant {
			return next.c
		}
		t := e.tail.Load()
		if (t.receivers == 0) == vacant {
			return sleep.Fired
		}
		if next := (&turn{make(chan struct{}), !vacant}); mwcas.CompareAndSwap(e.tail.Expect(t), e.turn.Change(nil, next)) {
			return next.c
		}
	}
}

// pruning is the job of dropping what closed cursors leave behind.
type pruning[T any] engine[T]

func (e *pruning[T]) Run() {
	e.roster.Prune()
	e.tail.Load().lists().Prune()
	if e.releaser != nil {
		e.releaser.wake() // its stride has shrunk with the receivers
	}
}
