package mwcas

import (
	"sync/atomic"
	"unsafe"

	"github.com/broadcast/broadcast/internal/sched"
)

// A word is a Word without its type. Its raw content is one of:
//
//	xxxxxxx0  the value itself
//	xxxxxxx1  a pointer to the second byte of a claim
//
// Holding the value itself keeps Load to one read and a single-word swap to one
// instruction with no allocation. A value that is itself odd, as a *byte can
// be, is boxed in a claim that has no descriptor.
//
// The use of unsafe is sound because a tagged pointer stays inside its claim,
// so the collector sees an ordinary interior pointer, and because a value
// leaves a Word[T] as the same *T that entered it.
type word struct {
	_   noCopy
	raw unsafe.Pointer
}

const tag = 1

// noCopy makes go vet report copies.
type noCopy struct{}

func (*noCopy) Lock()   {}
func (*noCopy) Unlock() {}

func tagged(c *claim) unsafe.Pointer { return unsafe.Add(unsafe.Pointer(c), tag) }

func untag(raw unsafe.Pointer) *claim { return (*claim)(unsafe.Add(raw, -tag)) }

// claimIn returns the claim that raw points to, or nil if raw is a value,
// boxed or not.
func claimIn(raw unsafe.Pointer) *claim {
	if uintptr(raw)&tag != 0 {
		if c := untag(raw); c.owner != nil {
			return c
		}
	}
	return nil
}

// encode returns raw content that stands for the value v.
func encode(v unsafe.Pointer) unsafe.Pointer {
	if uintptr(v)&tag == 0 {
		return v
	}
	return tagged(&claim{Op: Op{old: v}})
}

// decode returns the value that raw stands for.
func decode(raw unsafe.Pointer) unsafe.Pointer {
	if uintptr(raw)&tag == 0 {
		return raw
	}
	return untag(raw).value()
}

func (w *word) load() unsafe.Pointer {
	sched.StepOn("load", unsafe.Pointer(w))
	return atomic.LoadPointer(&w.raw)
}

func (w *word) cas(old, new unsafe.Pointer) bool {
	sched.StepOn("cas", unsafe.Pointer(w))
	swapped := atomic.CompareAndSwapPointer(&w.raw, old, new)
	if sched.Model && swapped {
		sched.Wrote(unsafe.Pointer(w))
	}
	return swapped
}

// address gives the global order of words. A word named in a descriptor has
// escaped to the heap, where Go does not move it.
func (w *word) address() uintptr { return sched.Address(unsafe.Pointer(w)) }

// unclaimed returns the raw content of w at an instant when it held no claim,
// completing any operation that is in the way.
func (w *word) unclaimed() unsafe.Pointer {
	for {
		raw := w.load()
		c := claimIn(raw)
		if c == nil {
			return raw
		}
		c.evict()
	}
}

// swap is the single-word compare-and-swap.
func (w *word) swap(old, new unsafe.Pointer) bool {
	if (uintptr(old)|uintptr(new))&tag == 0 && w.cas(old, new) {
		return true
	}
	// The failure proves nothing: old may be there, behind a claim or in a box.
	for {
		raw := w.unclaimed()
		if decode(raw) != old {
			return false
		}
		if w.cas(raw, encode(new)) {
			return true
		}
	}
}
