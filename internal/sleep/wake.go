package sleep

import (
	"math"

	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
)

// These bound the time inside a send. They are variables so that a model can reach every
// path with few receivers.
var (
	InlineWakes  = 16 // waiters that the sender wakes itself
	FewReceivers = 16 // on a channel with no more, the sender begins the eager tasks itself
)

// inlineGroups bounds the sender's search for sleepers in groups that have few.
const inlineGroups = 4

// A Wakeup is the wake-up that is owed by whoever sends a position.
type Wakeup struct {
	Stay Flags // for the state that follows

	waker
	tasks        *chain.Link[listing[job]]
	flaggedTasks *group[job]
}

// Prepare reads who waits for pos in l. The caller then replaces the state that
// has l, and if that succeeds calls Wake. Reading afterwards would be too late:
// by then another group may be the flagged one.
func (w *Wakeup) Prepare(gs *Groups, l WaitList, pos uint64) {
	var waiters, tasks bool
	w.pos, w.rest, w.tasks = pos, l.waiters, l.tasks
	w.group, waiters = gs.waiters.due(l.Flags.has(waitersFlag), pos)
	w.flaggedTasks, tasks = gs.tasks.due(l.Flags.has(tasksFlag), pos)
	w.Stay.add(waitersFlag, waiters)
	w.Stay.add(tasksFlag, tasks)
}

// Wake wakes all who wait, on a channel that has so many receivers and whose next send
// is now at end. The caller holds none of the engine's locks. Wake leaves most of a long
// list to a goroutine that lives just for that.
func (w *Wakeup) Wake(gs *Groups, receivers int, end uint64) {
	if (w.tasks != nil || w.flaggedTasks != nil) && w.needsWorkers(receivers, end) {
		sched.Lazy(&gs.pool, newWorkerPool).dispatch(w.flaggedTasks, w.tasks, w.pos)
	}
	if w.wake(InlineWakes, inlineGroups) {
		rest := w.waker
		sched.Go(func() { rest.wake(math.MaxInt, math.MaxInt) })
	}
}

// needsWorkers begins the eager tasks if there are few receivers, and reports whether
// any task may be left waiting.
func (w *Wakeup) needsWorkers(receivers int, end uint64) bool {
	if receivers > FewReceivers {
		return w.tasks != nil || w.flaggedTasks.anyAwaits(0, w.pos)
	}
	// Every listed group is walked, as a channel that once had many receivers may have its
	// last few in groups of their own.
	left := w.flaggedTasks != nil && w.beginEager(w.flaggedTasks, end)
	for l := w.tasks; l != nil; l = l.Next() {
		left = w.beginEager(l.Value.group, end) || left
	}
	for l := w.tasks; l != nil && !left; {
		next := l.Next()
		l.Lead(nil) // the group keeps its listing, and must not keep the others
		l = next
	}
	return left
}

// beginEager begins the eager tasks that are due in g, and reports whether others are due.
func (w *Wakeup) beginEager(g *group[job], end uint64) (left bool) {
	entries := g.used()
	for i := range entries {
		switch e := entries[i].Load(); {
		case !e.awaits(w.pos):
		case !e.value.eager:
			left = true
		case e.claim(w.pos):
			e.value.runner.Begin(end)
		}
	}
	return left
}

// A waker is a place among the waiters for a position.
type waker struct {
	pos   uint64
	group *group[notifier] // nil between groups
	place int
	rest  *chain.Link[listing[notifier]]
}

// wake wakes up to n waiters in up to so many groups, and reports whether any
// entries are left.
func (w *waker) wake(n, groups int) bool {
	for ; groups > 0; groups-- {
		if w.group == nil {
			l := w.rest
			if l == nil {
				return false
			}
			w.group, w.place, w.rest = l.Value.group, 0, l.Next()
			l.Lead(nil) // the group keeps its listing, and must not keep the others
		}
		for entries := w.group.used(); w.place < len(entries); w.place++ {
			if n == 0 {
				return true
			}
			if e := entries[w.place].Load(); e.claim(w.pos) {
				e.value.notify(w.pos)
				n--
			}
		}
		w.group = nil
	}
	return w.rest != nil
}
