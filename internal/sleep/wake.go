package sleep

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
)

// These are variables so that a model can reach every path with few receivers.
var (
	InlineWakes = 16  // by the sender itself, which bounds the time inside Send
	WakeChunk   = 128 // half of a processor's run queue
)

// inlineGroups bounds the sender's search for sleepers in groups that have few.
const inlineGroups = 4

// A Wakeup is the wake-up that is owed by whoever sends a position.
type Wakeup struct {
	Stay Flags // for the state that follows

	waker
	tasks        *chain.Link[listing[Runner]]
	flaggedTasks *group[Runner]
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

// Wake wakes all who wait. It leaves most of a long list to a goroutine that
// lives just for that.
func (w *Wakeup) Wake(gs *Groups) {
	if g := w.flaggedTasks; w.tasks != nil || g != nil && g.anyAwaits(0, w.pos) {
		gs.pool.Load().dispatch(g, w.tasks, w.pos)
	}
	if w.wake(InlineWakes, inlineGroups) {
		sched.Go(w.waker.finish)
	}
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

// finish wakes the rest. It yields between chunks, so that receivers run on the
// processor that has just touched their memory while another takes over the
// waking. On a machine that is busy with other work, each yield would delay the
// rest, so it stops.
func (w waker) finish() {
	for yield := true; w.wake(WakeChunk, WakeChunk); {
		yield = yield && sched.Yield()
	}
}
