package lockfree

import (
	"math/bits"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/sched"
)

// A ring keeps the message at position p in slot p mod capacity. Its slots are in
// pages that are made on first use and never move, each as long as all before it:
//
//	slots  0..15   16..31    32..63    64..127   ...
//	page   first   later[0]  later[1]  later[2]  ...
type ring struct {
	first  page
	later  sched.Pointer[laterPages]
	inline [firstPageSlots]sched.Pointer[state]
	recent sched.Pointer[page] // some page, most likely the one that senders are in
}

const (
	firstPageBits  = 4
	firstPageSlots = 1 << firstPageBits
)

type laterPages [config.MaxCapacityBits - firstPageBits]sched.Pointer[page]

// A page is a power of two of slots, and begins at a multiple of that.
type page struct {
	slots []sched.Pointer[state]
	start uint32 // the number of its first slot
	mask  uint32 // the ring's capacity, less one
}

// missingPage stands for a page that has yet to be made. It is never written.
var missingPage = page{slots: make([]sched.Pointer[state], 1)}

// slot returns the slot of pos, if that is in p. Otherwise it is one that cannot
// hold pos, so a reader may try the page that it used last without a check.
func (p *page) slot(pos uint64) *sched.Pointer[state] { return &p.slots[pos&uint64(len(p.slots)-1)] }

// has reports whether the slot of pos is in p.
func (p *page) has(pos uint64) bool { return uint32(pos)&p.mask-p.start < uint32(len(p.slots)) }

func (r *ring) init(capacity uint64) {
	r.first = page{slots: r.inline[:min(capacity, firstPageSlots)], mask: uint32(capacity - 1)}
	r.recent.Store(&r.first)
}

// page returns the page of pos.
func (r *ring) page(pos uint64) *page {
	i := uint32(pos) & r.first.mask
	if i < firstPageSlots {
		return &r.first
	}
	if later := r.later.Load(); later != nil {
		if p := later[laterIndex(i)].Load(); p != nil {
			return p
		}
	}
	return &missingPage
}

func laterIndex(slot uint32) int { return bits.Len32(slot) - firstPageBits - 1 }

// load returns what the slot of pos holds.
func (r *ring) load(pos uint64) *state { return r.page(pos).slot(pos).Load() }

// turnTo returns the page of pos, which it makes if need be, and remembers it.
func (r *ring) turnTo(pos uint64) *page {
	p := r.page(pos)
	if p == &missingPage {
		later := sched.Lazy(&r.later, func() *laterPages { return new(laterPages) })
		i := laterIndex(uint32(pos) & r.first.mask)
		p = sched.Lazy(&later[i], func() *page {
			n := uint32(firstPageSlots) << i
			return &page{make([]sched.Pointer[state], n), n, r.first.mask}
		})
	}
	r.recent.Store(p)
	return p
}

// installed is a quick test for the message m. It can miss one that is in the ring.
func (r *ring) installed(m *state) bool { return r.recent.Load().slot(m.next-1).Load() == m }

// install puts the message m in its slot, unless it or something later is there.
// Positions in a slot only grow, so a late helper can undo nothing.
func (r *ring) install(m *state) {
	pos, p := m.next-1, r.recent.Load()
	if !p.has(pos) {
		p = r.turnTo(pos)
	}
	for slot := p.slot(pos); ; {
		old := slot.Load()
		if old != nil && old.next >= m.next || slot.CompareAndSwap(old, m) {
			return
		}
	}
}

// remove replaces the message at pos, if the ring holds it, by gone. That is not
// nil, or a late helper would put the message back: its next must be beyond pos,
// and by no more than the capacity.
func (r *ring) remove(pos uint64, gone *state) {
	slot := r.page(pos).slot(pos)
	if m := slot.Load(); m.holds(pos) {
		slot.CompareAndSwap(m, gone)
	}
}
