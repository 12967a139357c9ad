//go:build !broadcast_lockbased

package broadcast

import (
	"github.com/broadcast/broadcast/internal/core"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/mwcas"
)

// A roster lists the cursors, newest first. Send and Recv never look at it.
//
// Links are added at the head only, and one pruner at a time unlinks closed
// cursors behind the head. An unlinked link still leads on, so a walk meets
// every cursor that was there when it began and is still open.
type roster[T any] struct {
	head    mwcas.Word[link[T]]
	gate    sched.Pointer[link[T]] // the last cursor found to hold up a sender
	stale   sched.Int64            // closes since the last pruning
	pruning sched.Bool
}

// A link is apart from its cursor so that a closed handle keeps no others alive.
type link[T any] struct {
	cursor *cursor[T]
	next   sched.Pointer[link[T]]
}

// slowest returns the oldest position that an open cursor needs, or limit if
// that is older. Cursors only advance, but one may be cloned before it does, so
// the walk goes on over newcomers until there are none. It calls walked before
// each look for them.
func (r *roster[T]) slowest(limit uint64, walked func()) uint64 {
	var seen *link[T]
	for head := r.head.Load(); head != seen; seen, head = head, r.head.Load() {
		for l := head; l != nil && l != seen; l = l.next.Load() {
			if pos := l.cursor.needs(); pos < limit && !l.cursor.Closed() {
				limit = pos
			}
		}
		walked()
	}
	return limit
}

// Subscribe opens a cursor at the position that start chooses.
func (e *engine[T]) Subscribe(start core.Start) (*cursor[T], error) {
	l := &link[T]{cursor: &cursor[T]{e: e}}
	for {
		t := e.current()
		kept := e.Kept(t.next)
		pos := start(kept, t.next)
		if pos > t.next {
			return nil, ErrFuturePosition
		}
		if mwcas.CompareAndSwap(e.joining(t, l, pos, kept)) {
			return l.cursor, nil
		}
	}
}

// Clone opens a cursor at c's position. The clone of a closed cursor is itself.
func (c *cursor[T]) Clone() *cursor[T] {
	e := c.e
	l := &link[T]{cursor: &cursor[T]{e: e}}
	for {
		// c may move on before the clone has joined. What it has passed is then
		// still in the ring: a send or a sweep would change the tail.
		t := e.current()
		pos := c.pos.Load()
		if c.Closed() {
			return c
		}
		if mwcas.CompareAndSwap(e.joining(t, l, pos, c.first)) {
			return l.cursor
		}
	}
}

// joining returns the changes that count and list l's cursor, placed at pos.
func (e *engine[T]) joining(t *cell[T], l *link[T], pos, first uint64) (count, list mwcas.Op) {
	l.cursor.pos.Store(pos)
	l.cursor.first = first
	head := e.roster.head.Load()
	l.next.Store(head)
	if head != nil {
		l.cursor.serial = head.cursor.serial + 1
	}

	c := t.bare()
	c.receivers++
	c.room = min(c.room, e.roomBehind(t.next, max(pos, first)))
	return e.tail.Change(t, c), e.roster.head.Change(head, l)
}

// departed marks a closed cursor.
var departed = new(token)

// Close closes the cursor and ends its sleep.
func (c *cursor[T]) Close() {
	e := c.e
	for !c.Closed() {
		t := e.current()
		less := t.bare()
		less.receivers--
		ops := append(make([]mwcas.Op, 0, 3), e.tail.Change(t, less), c.left.Change(nil, departed))
		var vacancy *chan struct{}
		if less.receivers == 0 {
			vacancy = e.vacancy.Load()
			ops = append(ops, e.vacancy.Change(vacancy, nil))
		}
		if mwcas.CompareAndSwap(ops...) {
			c.retireWaiters()
			if vacancy != nil {
				sched.Close(*vacancy)
			}
			e.roster.stale.Add(1)
			e.prune()
			return
		}
	}
}

// prune drops closed cursors and their waiters once they outnumber the open
// ones, which makes Close O(1) amortized. Nobody waits for a pruner.
func (e *engine[T]) prune() {
	r := &e.roster
	for r.stale.Load() > int64(e.Receivers()) && r.pruning.CompareAndSwap(false, true) {
		r.stale.Store(0)
		for l := r.head.Load(); l != nil; {
			if next := l.next.Load(); next != nil && next.cursor.Closed() {
				l.next.Store(next.next.Load())
			} else {
				l = next
			}
		}
		r.gate.Store(nil)
		e.pruneWaiters()
		r.pruning.Store(false)
	}
}

// NoReceivers returns a channel that is closed when no cursor is open.
func (e *engine[T]) NoReceivers() <-chan struct{} {
	for {
		if c := e.vacancy.Load(); c != nil {
			return *c
		}
		t := e.tail.Load()
		if t.receivers == 0 {
			return core.Fired
		}
		if c := make(chan struct{}); mwcas.CompareAndSwap(e.tail.Expect(t), e.vacancy.Change(nil, &c)) {
			return c
		}
	}
}
