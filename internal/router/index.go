package router

import (
	"math/bits"

	"github.com/broadcast/broadcast/internal/sched"
)

// An index finds entries by hash, with linear probing. A lookup takes no lock;
// everything else needs that of the shard.
//
// Invariant: no slot between an entry's first choice and its own has hash 0. An
// array that has been replaced is never written again, so a lookup in it takes
// effect when it was replaced at the latest.
type index[E any] struct {
	slots sched.Pointer[[]indexSlot[E]] // a power of two, never full
	live  int32
	used  int32 // slots whose hash is not 0
}

type indexSlot[E any] struct {
	hash  sched.Uint64     // 0 if no probe passes this slot
	entry sched.Pointer[E] // nil if it is free
}

const minIndexSlots = 4

// stored returns hash as a slot keeps it. The low bits, which chose the shard, are
// the same throughout an index.
func stored(hash uint64) uint64 {
	if sched.Repeatable() {
		return 1 << 63
	}
	return bits.RotateLeft64(hash|1, -shardBits)
}

// find returns the entry that has hash and matches, or nil.
func (x *index[E]) find(hash uint64, match func(*E) bool) *E {
	p := x.slots.Load()
	if p == nil {
		return nil
	}
	slots, hash := *p, stored(hash)
	for i := hash; ; i++ {
		s := &slots[i&uint64(len(slots)-1)]
		switch s.hash.Load() {
		case 0:
			return nil
		case hash:
			if e := s.entry.Load(); e != nil && match(e) {
				return e
			}
		}
	}
}

// everUsed is a quick test, which is false only if x is empty.
func (x *index[E]) everUsed() bool { return x.slots.Load() != nil }

// insert adds e, which is not there.
func (x *index[E]) insert(hash uint64, e *E) {
	p := x.slots.Load()
	if p == nil || int(x.used) >= len(*p)*3/4 {
		p = x.rebuild()
	}
	x.live++
	if put(*p, stored(hash), e) {
		x.used++
	}
}

// put takes the first free slot, and reports whether its hash was 0.
func put[E any](slots []indexSlot[E], hash uint64, e *E) (unused bool) {
	for i := hash; ; i++ {
		if s := &slots[i&uint64(len(slots)-1)]; s.entry.Load() == nil {
			s.entry.Store(e)
			return s.hash.Swap(hash) == 0
		}
	}
}

// remove removes e, which is there.
func (x *index[E]) remove(hash uint64, e *E) {
	slots := *x.slots.Load()
	mask, i := uint64(len(slots)-1), stored(hash)
	for slots[i&mask].entry.Load() != e {
		i++
	}
	slots[i&mask].entry.Store(nil)
	if slots[(i+1)&mask].hash.Load() == 0 {
		slots[i&mask].hash.Store(0)
		x.used--
	}
	x.live--
	if len(slots) > 4*minIndexSlots && int(x.live) < len(slots)/8 {
		x.rebuild()
	}
}

// rebuild moves the entries to a new array, of which they fill half or less.
func (x *index[E]) rebuild() *[]indexSlot[E] {
	slots := make([]indexSlot[E], max(minIndexSlots, 1<<bits.Len(uint(max(2*x.live-1, 0)))))
	if old := x.slots.Load(); old != nil {
		for i := range *old {
			if e := (*old)[i].entry.Load(); e != nil {
				put(slots, (*old)[i].hash.Load(), e)
			}
		}
	}
	x.used = x.live
	x.slots.Store(&slots)
	return &slots
}

// all yields the entries. Without the lock it yields, once, each that is there throughout,
// since an entry never moves within an array.
func (x *index[E]) all(yield func(*E) bool) {
	if p := x.slots.Load(); p != nil {
		for i := range *p {
			if e := (*p)[i].entry.Load(); e != nil && !yield(e) {
				return
			}
		}
	}
}
