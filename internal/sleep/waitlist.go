package sleep

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/mwcas"
)

// Groups holds the waiters and the tasks of one channel.
type Groups struct {
	waiters groupSet[notifier]
	tasks   groupSet[job]
	pool    sched.Pointer[workerPool] // from the first round on
}

// A WaitList is the groups that wait for a channel's next position. It is part of
// the engine's state, and goes whole to whoever sends that position or ends the
// channel.
type WaitList struct {
	Links
	Flags Flags
}

// Links are the groups in a WaitList, apart from the flagged ones.
type Links struct {
	waiters *chain.Link[listing[notifier]]
	tasks   *chain.Link[listing[job]]
}

// Flags say which of the flagged groups are listed.
type Flags uint8

const (
	waitersFlag Flags = 1 << iota
	tasksFlag

	// FlagBits is how many of the low bits Flags uses.
	FlagBits = iota
)

func (f Flags) has(bit Flags) bool { return f&bit != 0 }

func (f *Flags) add(bit Flags, yes bool) {
	if yes {
		*f |= bit
	}
}

// An Entry is a [Waiter] or a [Task].
type Entry interface {
	// Listed reports whether the entry's group is listed for pos, given the flags of a
	// state at pos. A true result can be out of date only if pos has been sent since.
	Listed(gs *Groups, f Flags, pos uint64) bool
	// List returns l with the entry's group added for pos, and the change that
	// must take effect together with it. It reports false if the group is
	// listed already.
	List(gs *Groups, l WaitList, pos uint64, receivers int) (WaitList, mwcas.Op, bool)
	// Arm makes the entry wait for pos.
	Arm(pos uint64)
}

// List implements [Entry].
func (w *Waiter) List(gs *Groups, l WaitList, pos uint64, receivers int) (WaitList, mwcas.Op, bool) {
	own := list[notifier]{l.waiters, l.Flags.has(waitersFlag)}
	op, needed := gs.waiters.add(&own, &w.entry, pos, receivers)
	l.waiters = own.top
	l.Flags.add(waitersFlag, own.flagged)
	return l, op, needed
}

// List implements [Entry].
func (t *Task) List(gs *Groups, l WaitList, pos uint64, receivers int) (WaitList, mwcas.Op, bool) {
	own := list[job]{l.tasks, l.Flags.has(tasksFlag)}
	op, needed := gs.tasks.add(&own, &t.entry, pos, receivers)
	l.tasks = own.top
	l.Flags.add(tasksFlag, own.flagged)
	return l, op, needed
}

// Listed implements [Entry].
func (w *Waiter) Listed(gs *Groups, f Flags, pos uint64) bool {
	return w.listed(&gs.waiters, f&waitersFlag != 0, pos)
}

// Listed implements [Entry].
func (t *Task) Listed(gs *Groups, f Flags, pos uint64) bool {
	return t.listed(&gs.tasks, f&tasksFlag != 0, pos)
}

// Prune drops the groups that everyone has left, which would pile up on a
// channel that never sends. One goroutine at a time may call it.
//
// A waker cuts the links that it has passed. A pruner that reads a cut link can
// copy it only into another that the waker has passed.
func (l Links) Prune() {
	l.waiters.Prune((*listing[notifier]).dead)
	l.tasks.Prune((*listing[job]).dead)
}
