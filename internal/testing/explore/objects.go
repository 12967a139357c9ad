package explore

import "unsafe"

// An object is something that goroutines share, known by its address. Its fields
// are hashes of the events on it that a later event may depend on.
type object struct {
	addr        unsafe.Pointer // keeps it alive, so that the address is not used again
	write       uint64         // the last
	reads, adds uint64         // sums of those since then
}

// objects numbers the objects of an execution in the order of first use. Addresses
// differ between executions, but those with a common prefix agree on its numbers.
type objects struct {
	all   []object
	slots []int32 // an open hash table of numbers plus one, at most half full
}

func (o *objects) reset() {
	clear(o.all)
	clear(o.slots)
	o.all = o.all[:0]
}

func (o *objects) number(p unsafe.Pointer) int {
	if 2*len(o.all) >= len(o.slots) {
		o.grow()
	}
	slot := o.slot(p)
	if *slot == 0 {
		o.all = append(o.all, object{addr: p})
		*slot = int32(len(o.all))
	}
	return int(*slot - 1)
}

func (o *objects) slot(p unsafe.Pointer) *int32 {
	for i := uint64(uintptr(p)) * golden >> 32; ; i++ {
		slot := &o.slots[i&uint64(len(o.slots)-1)]
		if *slot == 0 || o.all[*slot-1].addr == p {
			return slot
		}
	}
}

func (o *objects) grow() {
	o.slots = make([]int32, max(256, 2*len(o.slots)))
	for i := range o.all {
		*o.slot(o.all[i].addr) = int32(i + 1)
	}
}
