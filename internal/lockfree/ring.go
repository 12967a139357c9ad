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
	mask   uint64 // the capacity, less one
	first  page
	later  sched.Pointer[laterPages]
	inline [firstPageSlots]sched.Pointer[state]
}

const (
	firstPageBits  = 4
	firstPageSlots = 1 << firstPageBits
)

type laterPages [config.MaxCapacityBits - firstPageBits]sched.Pointer[page]

// A page is a power of two of slots, and begins at a multiple of that.
type page []sched.Pointer[state]

// missingPage stands for a page that has yet to be made. It is never written.
var missingPage = make(page, 1)

// slot returns the slot of pos, if that is in p. Otherwise it is one that cannot
// hold pos, so a reader may try the page that it used last without a check.
func (p page) slot(pos uint64) *sched.Pointer[state] { return &p[pos&uint64(len(p)-1)] }

func (r *ring) init(capacity uint64) {
	r.mask, r.first = capacity-1, r.inline[:min(capacity, firstPageSlots)]
}

// page returns the page of pos.
func (r *ring) page(pos uint64) *page {
	i := pos & r.mask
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

func laterIndex(slot uint64) int { return bits.Len64(slot) - firstPageBits - 1 }

// load returns what the slot of pos holds.
func (r *ring) load(pos uint64) *state { return r.page(pos).slot(pos).Load() }

// makePage returns the page of pos, which is not the first.
func (r *ring) makePage(pos uint64) *page {
	later := sched.Lazy(&r.later, func() *laterPages { return new(laterPages) })
	i := laterIndex(pos & r.mask)
	return sched.Lazy(&later[i], func() *page { return new(make(page, firstPageSlots<<i)) })
}

// install puts the message m in its slot, unless it or something later is there.
// Positions in a slot only grow, so a late helper can undo nothing.
func (r *ring) install(m *state) {
	pos := m.next - 1
	p := r.page(pos)
	if p == &missingPage {
		p = r.makePage(pos)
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
