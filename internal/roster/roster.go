// Package roster keeps track of where a channel's receivers are, for both
// engines. It answers two questions, and polls for neither:
//
//   - When does the slowest receiver pass a position? A [Survey] finds one that
//     has not, and [Mark.Await] has that one report.
//   - When does the tail pass a position? A [Tripwire] tells.
//
// A send or a receive that nobody watches pays one load for this.
package roster

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// A Roster lists a channel's open receivers, newest first, and those who wait
// for them.
type Roster[T any] struct {
	Tripwire sched.Pointer[Tripwire]
	Senders  sleep.Queue // waiting for room
	Cloning  sched.Int64 // clones that are under way; see Fence
	Pruner   chain.Pruner

	head    mwcas.Word[chain.Link[member[T]]]
	gate    sched.Pointer[chain.Link[member[T]]] // the last receiver found to hold up a sender
	flushes sched.Pointer[flushes[T]]
}

// A member is apart from its mark, so that neither keeps the other alive once the
// receiver has left.
type member[T any] struct {
	mark   sched.Pointer[Mark[T]]
	serial uint64 // counts joins from 1
	behind uint64 // the serial of the latest, so far, to join short of the tail
}

// open returns the member's mark, or nil if it has left.
func (m *member[T]) open() *Mark[T] {
	if mark := m.mark.Load(); mark != nil && !mark.Left() {
		return mark
	}
	return nil
}

// Joining returns the change that lists m, which has been placed, while the
// next send is at next. It may be called again if that change fails.
func (r *Roster[T]) Joining(m *Mark[T], next uint64) mwcas.Op {
	l := m.link.Load()
	if l == nil {
		l = new(chain.Link[member[T]])
		l.Value.mark.Store(m)
		m.link.Store(l)
	}
	head := r.head.Load()
	l.Lead(head)
	l.Value.serial, l.Value.behind = 1, 0
	if head != nil {
		l.Value.serial, l.Value.behind = head.Value.serial+1, head.Value.behind
	}
	if m.Position() < next {
		l.Value.behind = l.Value.serial
	}
	return r.head.Change(head, l)
}

// Drop lets go of m, which has just left. It returns whether m is to report.
func (r *Roster[T]) Drop(m *Mark[T]) bool {
	m.link.Swap(nil).Value.mark.Store(nil)
	return m.Alarmed(never)
}

// Prune unlinks the receivers that have left. Only r.Pruner's job may call it.
func (r *Roster[T]) Prune() {
	r.head.Load().Prune(func(m *member[T]) bool { return m.mark.Load() == nil })
	if l := r.gate.Load(); l != nil && l.Value.open() == nil {
		r.gate.CompareAndSwap(l, nil)
	}
}

// Report tells the waiting calls that m has moved beyond its alarm, or left. It
// clears the alarm first: a watcher whose alarm it wipes out is then one that it
// wakes.
func (r *Roster[T]) Report(m *Mark[T]) {
	m.alarm.Store(never)
	r.Senders.Nudge()
	r.NudgeFlush()
}

// Count returns the number of open receivers, by a walk. It is for audits.
func (r *Roster[T]) Count() (n int) {
	for l := r.head.Load(); l != nil; l = l.Next() {
		if l.Value.open() != nil {
			n++
		}
	}
	return n
}
