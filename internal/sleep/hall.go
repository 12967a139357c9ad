package sleep

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/mwcas"
)

// A hall puts seats in groups.
//
// The group that is filling, which on a small channel is the only one, is listed
// in a cheaper way: by the word standing and a bit in the engine's state. A sender
// that finds someone waiting there leaves the bit set for the next position. So
// receivers that wait for message after message list their group once, and
// allocate nothing.
type hall[V any] struct {
	filling  sched.Pointer[group[V]]
	standing mwcas.Word[group[V]] // changes only together with the setting of the bit
}

// place returns the group of s, having given s one if it has none or its own is
// more than half empty. Moving keeps groups dense under churn, and the
// departures that thinned a group pay for it.
func (h *hall[V]) place(s *seat[V], receivers int) *group[V] {
	size := min(GroupSize, 2*max(receivers, 1))
	g := s.group.Load()
	if g != nil && (2*g.occupancy() >= size || g == h.filling.Load()) {
		return g
	}
	for {
		if g = h.filling.Load(); g != nil {
			if i := int(g.taken.Add(1)) - 1; i < len(g.seats) {
				g.seats[i].Store(s)
				s.group.Swap(g).remove(s)
				return g
			}
		}
		h.filling.CompareAndSwap(g, &group[V]{seats: make([]sched.Pointer[seat[V]], size)})
	}
}

// A list is the groups of one hall that wait for a position.
type list[V any] struct {
	top      *chain.Link[listing[V]]
	standing bool
}

// add adds the group of s to l, and returns the change that must take effect
// together with l. It reports false if the group is listed already.
func (h *hall[V]) add(l *list[V], s *seat[V], pos uint64, receivers int) (mwcas.Op, bool) {
	g := h.place(s, receivers)
	old, standing := g.listing.Load(), h.standing.Load()
	switch {
	case old != nil && old.Value.pos == pos || l.standing && standing == g:
		return mwcas.Op{}, false
	case !l.standing && g == h.filling.Load():
		l.standing = true
		return h.standing.Change(standing, g), true
	}
	top := &chain.Link[listing[V]]{Value: listing[V]{group: g, pos: pos}}
	top.Lead(l.top)
	l.top = top
	return g.listing.Change(old, top), true
}

// due returns the standing group if it is listed, and whether it should stay so
// after pos.
func (h *hall[V]) due(standing bool, pos uint64) (g *group[V], stay bool) {
	if !standing {
		return nil, false
	}
	g = h.standing.Load()
	return g, g == h.filling.Load() && g.anyAwaits(0, pos)
}
