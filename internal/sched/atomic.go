//go:build !broadcast_modelcheck

package sched

import (
	"sync/atomic"
	"unsafe"
)

// These are the types of package sync/atomic, with the methods that the module uses.
// They are not aliases, because a package can inline only the bodies that its direct
// imports carry: through an alias, each load would be a function call.

type Uint32 struct {
	_ [0]atomic.Uint32 // for its alignment, and for vet to report copies
	v uint32
}

func (x *Uint32) Load() uint32         { return atomic.LoadUint32(&x.v) }
func (x *Uint32) Store(v uint32)       { atomic.StoreUint32(&x.v, v) }
func (x *Uint32) Add(v uint32) uint32  { return atomic.AddUint32(&x.v, v) }
func (x *Uint32) Swap(v uint32) uint32 { return atomic.SwapUint32(&x.v, v) }
func (x *Uint32) CompareAndSwap(old, new uint32) bool {
	return atomic.CompareAndSwapUint32(&x.v, old, new)
}

type Int64 struct {
	_ [0]atomic.Int64
	v int64
}

func (x *Int64) Load() int64        { return atomic.LoadInt64(&x.v) }
func (x *Int64) Store(v int64)      { atomic.StoreInt64(&x.v, v) }
func (x *Int64) Add(v int64) int64  { return atomic.AddInt64(&x.v, v) }
func (x *Int64) Swap(v int64) int64 { return atomic.SwapInt64(&x.v, v) }
func (x *Int64) CompareAndSwap(old, new int64) bool {
	return atomic.CompareAndSwapInt64(&x.v, old, new)
}

type Uint64 struct {
	_ [0]atomic.Uint64
	v uint64
}

func (x *Uint64) Load() uint64         { return atomic.LoadUint64(&x.v) }
func (x *Uint64) Store(v uint64)       { atomic.StoreUint64(&x.v, v) }
func (x *Uint64) Add(v uint64) uint64  { return atomic.AddUint64(&x.v, v) }
func (x *Uint64) Swap(v uint64) uint64 { return atomic.SwapUint64(&x.v, v) }
func (x *Uint64) Or(v uint64) uint64   { return atomic.OrUint64(&x.v, v) }
func (x *Uint64) CompareAndSwap(old, new uint64) bool {
	return atomic.CompareAndSwapUint64(&x.v, old, new)
}

type Bool struct{ v atomic.Bool }

func (x *Bool) Load() bool                        { return x.v.Load() }
func (x *Bool) Store(v bool)                      { x.v.Store(v) }
func (x *Bool) Swap(v bool) bool                  { return x.v.Swap(v) }
func (x *Bool) CompareAndSwap(old, new bool) bool { return x.v.CompareAndSwap(old, new) }

type Pointer[T any] struct {
	_ [0]atomic.Uint32
	_ [0]*T // forbids conversion between Pointer types
	v unsafe.Pointer
}

func (x *Pointer[T]) Load() *T     { return (*T)(atomic.LoadPointer(&x.v)) }
func (x *Pointer[T]) Store(v *T)   { atomic.StorePointer(&x.v, unsafe.Pointer(v)) }
func (x *Pointer[T]) Swap(v *T) *T { return (*T)(atomic.SwapPointer(&x.v, unsafe.Pointer(v))) }
func (x *Pointer[T]) CompareAndSwap(old, new *T) bool {
	return atomic.CompareAndSwapPointer(&x.v, unsafe.Pointer(old), unsafe.Pointer(new))
}
