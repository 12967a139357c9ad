package sleep

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/mwcas"
)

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

func (s *groupSet[V]) prefetch() {
	if g := s.flagged.Load(); g != nil {
		g.entries[0].Load().awaits(0)
	}
}
