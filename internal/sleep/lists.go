package sleep

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/mwcas"
)

// Lists are the groups that wait for a channel's next position. The engine hands
// them, whole, to whoever sends that position or ends the channel.
type Lists struct {
	sleepers  *chain.Link[listing[clapper]]
	consumers *chain.Link[listing[Runner]]
	crew      *Crew // of the consumers
}

// A Lister is a seat that an engine can list: a [Bed] or a [Desk].
type Lister interface {
	// List returns l with the seat's group added for pos, and the change that
	// must take effect together with it. It reports false if the group is
	// listed already.
	List(l Lists, pos uint64, receivers int) (Lists, mwcas.Op, bool)
}

// Beds is the hall of a channel's bells.
type Beds struct{ hall hall[clapper] }

// These are variables so that a model can reach every path with few receivers.
var (
	InlineWakes = 16  // by the sender itself, which bounds the time inside Send
	WakeChunk   = 128 // half of a processor's run queue
)

// inlineGroups bounds the sender's search for sleepers in groups that have few.
const inlineGroups = 4

// Wake wakes all who wait in l, which the caller has taken. It leaves most of a
// long list to a goroutine that lives just for that.
func (l Lists) Wake() {
	if l.consumers != nil {
		l.crew.dispatch(l.consumers)
	}
	if w := (waker{at: l.sleepers}); w.ring(InlineWakes, inlineGroups) {
		sched.Go(w.finish)
	}
}

// Prune drops the groups that everyone has left, which would pile up on a
// channel that never sends. One goroutine at a time may call it.
//
// A waker cuts the links that it has passed. A pruner that reads a cut link can
// copy it only into another that the waker has passed.
func (l Lists) Prune() {
	l.sleepers.Prune((*listing[clapper]).dead)
	l.consumers.Prune((*listing[Runner]).dead)
}

// A waker is a place in a list of sleepers.
type waker struct {
	at   *chain.Link[listing[clapper]]
	seat int
}

// ring rings up to n sleepers in up to so many groups, and reports whether any
// seats are left.
func (w *waker) ring(n, groups int) bool {
	for ; w.at != nil && groups > 0; groups-- {
		pos, seats := w.at.Value.pos, w.at.Value.group.used()
		for ; w.seat < len(seats); w.seat++ {
			if n == 0 {
				return true
			}
			if s := seats[w.seat].Load(); s.claim(pos) {
				s.value.sound(pos)
				n--
			}
		}
		next := w.at.Next()
		w.at.Lead(nil) // the group keeps its listing, and must not keep the others
		w.at, w.seat = next, 0
	}
	return w.at != nil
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
