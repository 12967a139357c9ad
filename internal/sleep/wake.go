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
	Stay Standing // for the state that follows

	waker
	desks        *chain.Link[listing[Runner]]
	standingDesk *group[Runner]
}

// Prepare reads who waits for pos in l. The caller then replaces the state that
// has l, and if that succeeds calls Wake. Reading afterwards would be too late:
// by then another group may be the standing one.
func (w *Wakeup) Prepare(h *Halls, l Lists, pos uint64) {
	var bells, desks bool
	w.pos, w.rest, w.desks = pos, l.bells, l.desks
	w.group, bells = h.bells.due(l.Standing.has(standingBells), pos)
	w.standingDesk, desks = h.desks.due(l.Standing.has(standingDesks), pos)
	w.Stay.add(standingBells, bells)
	w.Stay.add(standingDesks, desks)
}

// Wake wakes all who wait. It leaves most of a long list to a goroutine that
// lives just for that.
func (w *Wakeup) Wake(h *Halls) {
	if g := w.standingDesk; w.desks != nil || g != nil && g.anyAwaits(0, w.pos) {
		h.crew.Load().dispatch(g, w.desks, w.pos)
	}
	if w.ring(InlineWakes, inlineGroups) {
		sched.Go(w.waker.finish)
	}
}

// A waker is a place among the sleepers for a position.
type waker struct {
	pos   uint64
	group *group[clapper] // nil between groups
	seat  int
	rest  *chain.Link[listing[clapper]]
}

// ring rings up to n sleepers in up to so many groups, and reports whether any
// seats are left.
func (w *waker) ring(n, groups int) bool {
	for ; groups > 0; groups-- {
		if w.group == nil {
			l := w.rest
			if l == nil {
				return false
			}
			w.group, w.seat, w.rest = l.Value.group, 0, l.Next()
			l.Lead(nil) // the group keeps its listing, and must not keep the others
		}
		for seats := w.group.used(); w.seat < len(seats); w.seat++ {
			if n == 0 {
				return true
			}
			if s := seats[w.seat].Load(); s.claim(w.pos) {
				s.value.sound(w.pos)
				n--
			}
		}
		w.group = nil
	}
	return w.rest != nil
}

// finish rings the rest. It yields between chunks, so that receivers run on the
// processor that has just touched their memory while another takes over the
// waking. On a machine that is busy with other work, each yield would delay the
// rest, so it stops.
func (w waker) finish() {
	for yield := true; w.ring(WakeChunk, WakeChunk); {
		yield = yield && sched.Yield()
	}
}
