// Package sleep holds the ways in which goroutines wait on a channel and are
// woken: seats for receivers, a crew for consumers, and a queue for senders.
package sleep

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/mwcas"
)

// GroupSize is the most seats in a group. It is a variable so that a model can
// reach several groups with few receivers.
var GroupSize = 64

// A seat is where one receiver waits for the message at a position. To wait, its
// owner
//
//  1. makes sure that the seat's group is listed for that position,
//  2. arms the seat, and
//  3. checks that the position is still unsent.
//
// Whoever sends the position takes the list and then claims the armed seats of
// its groups. So either the check fails or the sender finds the seat armed. Only
// the first to wait in a group may write anything shared.
type seat[V any] struct {
	want  sched.Uint64 // the awaited position plus one, or 0 while disarmed
	group sched.Pointer[group[V]]
	value V
}

// listed reports whether step 1 is done for pos. With standing, the hall's
// standing group counts as listed.
func (s *seat[V]) listed(h *hall[V], standing bool, pos uint64) bool {
	g := s.group.Load()
	if g == nil || standing && h.standing.Load() == g {
		return g != nil
	}
	l := g.listing.Load()
	return l != nil && l.Value.pos == pos
}

// Armed reports whether s waits.
func (s *seat[V]) Armed() bool { return s.want.Load() != 0 }

func (s *seat[V]) awaits(pos uint64) bool { return s != nil && s.want.Load() == pos+1 }

// claim disarms s, which may be nil, if it waits for pos. Of those who race,
// one succeeds.
func (s *seat[V]) claim(pos uint64) bool {
	return s.awaits(pos) && s.want.CompareAndSwap(pos+1, 0)
}

// Vacate takes s out of its group.
func (s *seat[V]) Vacate() {
	if s.group.Load() != nil {
		s.group.Swap(nil).remove(s)
	}
}

// A group is seats that are listed and walked together. Each place in it is used
// once, so seats are walked in the order of their arrival, which tends to be
// their order in memory.
type group[V any] struct {
	seats   []sched.Pointer[seat[V]]
	listing mwcas.Word[chain.Link[listing[V]]] // the latest; changes together with the engine's list
	taken   sched.Uint32                       // places handed out; may overshoot
	vacated sched.Uint32
}

// A listing is a group's entry in the list for one position.
type listing[V any] struct {
	group  *group[V]
	pos    uint64
	served sched.Bool // a crew has claimed all that were due
}

func (e *listing[V]) dead() bool { return e.group.occupancy() == 0 }

// anyAwaits reports whether one of the seats from place i on waits for pos.
func (g *group[V]) anyAwaits(i int, pos uint64) bool {
	for seats := g.used(); i < len(seats); i++ {
		if seats[i].Load().awaits(pos) {
			return true
		}
	}
	return false
}

// used returns the places that have been handed out.
func (g *group[V]) used() []sched.Pointer[seat[V]] {
	return g.seats[:min(int(g.taken.Load()), len(g.seats))]
}

// occupancy counts the places that are in use or yet to be.
func (g *group[V]) occupancy() int { return len(g.seats) - int(g.vacated.Load()) }

// remove takes s out of g, which may be nil.
func (g *group[V]) remove(s *seat[V]) {
	if g == nil {
		return
	}
	for i := range g.seats {
		if g.seats[i].Load() == s {
			g.seats[i].Store(nil)
			g.vacated.Add(1)
			return
		}
	}
}
