// Package sleep holds the ways in which goroutines wait on a channel and are
// woken: a [Waiter] for a receiver, a [Task] and a pool of workers for a consumer,
// and a [Queue] for SendWait and Flush. docs/design.md defines the terms.
package sleep

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/mwcas"
)

// GroupSize is the most entries in a group. It is a variable so that a model can
// reach several groups with few receivers.
var GroupSize = 64

// An entry is the part of a Waiter or a Task that waits for the message at a position.
// Its owner lists the entry's group and arms the entry. Whoever sends the position takes
// the wait list, and claims the armed entries of its groups. The file wakeup.go of the
// lock-free engine shows why no wake-up is lost between the two.
type entry[V any] struct {
	want  sched.Uint64 // the awaited position plus one, or 0 while disarmed
	group sched.Pointer[group[V]]
	value V
}

// listed reports whether e's group is listed for pos. With flagged, the set's flagged
// group counts as listed.
func (e *entry[V]) listed(set *groupSet[V], flagged bool, pos uint64) bool {
	g := e.group.Load()
	if g == nil || flagged && set.flagged.Load() == g {
		return g != nil
	}
	l := g.listing.Load()
	return l != nil && l.Value.pos == pos
}

// Armed reports whether e waits.
func (e *entry[V]) Armed() bool { return e.want.Load() != 0 }

func (e *entry[V]) awaits(pos uint64) bool { return e != nil && e.want.Load() == pos+1 }

// claim disarms e, which may be nil, if it waits for pos. Of those who race,
// one succeeds.
func (e *entry[V]) claim(pos uint64) bool {
	return e.awaits(pos) && e.want.CompareAndSwap(pos+1, 0)
}

// LeaveGroup takes e out of its group.
func (e *entry[V]) LeaveGroup() {
	if e.group.Load() != nil {
		e.group.Swap(nil).remove(e)
	}
}

// A group is entries that are listed and walked together. Each place in it is used
// once, so entries are walked in the order of their arrival, which tends to be
// their order in memory.
type group[V any] struct {
	entries []sched.Pointer[entry[V]]
	listing mwcas.Word[chain.Link[listing[V]]] // the latest; changes together with the engine's wait list
	taken   sched.Uint32                       // places handed out; may overshoot
	removed sched.Uint32
}

// A listing is a group's node in the wait list for one position.
type listing[V any] struct {
	group  *group[V]
	pos    uint64
	served sched.Bool // workers have claimed all that were due
}

func (l *listing[V]) dead() bool { return l.group.occupancy() == 0 }

// anyAwaits reports whether one of the entries from place i on waits for pos.
func (g *group[V]) anyAwaits(i int, pos uint64) bool {
	for entries := g.used(); i < len(entries); i++ {
		if entries[i].Load().awaits(pos) {
			return true
		}
	}
	return false
}

// used returns the places that have been handed out.
func (g *group[V]) used() []sched.Pointer[entry[V]] {
	return g.entries[:min(int(g.taken.Load()), len(g.entries))]
}

// occupancy counts the places that are in use or yet to be.
func (g *group[V]) occupancy() int { return len(g.entries) - int(g.removed.Load()) }

// remove takes e out of g, which may be nil.
func (g *group[V]) remove(e *entry[V]) {
	if g == nil {
		return
	}
	for i := range g.entries {
		if g.entries[i].Load() == e {
			g.entries[i].Store(nil)
			g.removed.Add(1)
			return
		}
	}
}

// A groupSet puts entries of one kind in groups.
//
// The group that is filling, which on a small channel is the only one, is listed
// in a cheaper way: by the word flagged and a flag in the wait list. A sender that
// finds someone waiting there leaves the flag set for the next position. So
// receivers that wait for message after message list their group once, and
// allocate nothing.
type groupSet[V any] struct {
	filling sched.Pointer[group[V]]
	flagged mwcas.Word[group[V]] // changes only together with the setting of the flag
}

// place returns the group of e, having given e one if it has none or its own is
// more than half empty. Moving keeps groups dense under churn, and the
// departures that thinned a group pay for it.
func (s *groupSet[V]) place(e *entry[V], receivers int) *group[V] {
	size := min(GroupSize, 2*max(receivers, 1))
	g := e.group.Load()
	if g != nil && (2*g.occupancy() >= size || g == s.filling.Load()) {
		return g
	}
	for {
		g = s.filling.Load()
		if g != nil {
			if i := int(g.taken.Add(1)) - 1; i < len(g.entries) {
				g.entries[i].Store(e)
				e.group.Swap(g).remove(e)
				return g
			}
		}
		s.filling.CompareAndSwap(g, &group[V]{entries: make([]sched.Pointer[entry[V]], size)})
	}
}

// A list is the groups of one set that wait for a position.
type list[V any] struct {
	top     *chain.Link[listing[V]]
	flagged bool
}

// add adds the group of e to l, and returns the change that must take effect
// together with l. It reports false if the group is listed already.
func (s *groupSet[V]) add(l *list[V], e *entry[V], pos uint64, receivers int) (mwcas.Op, bool) {
	g := s.place(e, receivers)
	old, flagged := g.listing.Load(), s.flagged.Load()
	switch {
	case old != nil && old.Value.pos == pos || l.flagged && flagged == g:
		return mwcas.Op{}, false
	case !l.flagged && g == s.filling.Load():
		l.flagged = true
		return s.flagged.Change(flagged, g), true
	}
	top := &chain.Link[listing[V]]{Value: listing[V]{group: g, pos: pos}}
	top.Lead(l.top)
	l.top = top
	return g.listing.Change(old, top), true
}

// due returns the flagged group if the flag is set, and whether it should stay so
// after pos.
func (s *groupSet[V]) due(flagged bool, pos uint64) (g *group[V], stay bool) {
	if !flagged {
		return nil, false
	}
	g = s.flagged.Load()
	return g, g == s.filling.Load() && g.anyAwaits(0, pos)
}
