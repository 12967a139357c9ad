//go:build broadcast_modelcheck

package sched

import (
	"sync/atomic"
	"unsafe"
)

// Each type has only the methods that the module uses, so that any other fails
// to compile rather than escape the checker.

func read[T any](op string, x *T) { StepOn(op, unsafe.Pointer(x)) }

func write[T any](op string, x *T) {
	read(op, x)
	Wrote(unsafe.Pointer(x))
}

// swapped follows a compare-and-swap. One that failed has only read.
func swapped[T any](x *T, ok bool) bool {
	if ok {
		Wrote(unsafe.Pointer(x))
	}
	return ok
}

type Bool struct{ v atomic.Bool }

func (x *Bool) Load() bool       { read("load", x); return x.v.Load() }
func (x *Bool) Store(v bool)     { write("store", x); x.v.Store(v) }
func (x *Bool) Swap(v bool) bool { write("swap", x); return x.v.Swap(v) }
func (x *Bool) CompareAndSwap(old, new bool) bool {
	read("cas", x)
	return swapped(x, x.v.CompareAndSwap(old, new))
}

type Uint32 struct{ v atomic.Uint32 }

func (x *Uint32) Load() uint32         { read("load", x); return x.v.Load() }
func (x *Uint32) Store(v uint32)       { write("store", x); x.v.Store(v) }
func (x *Uint32) Swap(v uint32) uint32 { write("swap", x); return x.v.Swap(v) }
func (x *Uint32) Add(d uint32) uint32  { write("add", x); return x.v.Add(d) }
func (x *Uint32) CompareAndSwap(old, new uint32) bool {
	read("cas", x)
	return swapped(x, x.v.CompareAndSwap(old, new))
}

type Int64 struct{ v atomic.Int64 }

func (x *Int64) Load() int64        { read("load", x); return x.v.Load() }
func (x *Int64) Store(v int64)      { write("store", x); x.v.Store(v) }
func (x *Int64) Swap(v int64) int64 { write("swap", x); return x.v.Swap(v) }
func (x *Int64) Add(d int64) int64  { write("add", x); return x.v.Add(d) }
func (x *Int64) CompareAndSwap(old, new int64) bool {
	read("cas", x)
	return swapped(x, x.v.CompareAndSwap(old, new))
}

type Uint64 struct{ v atomic.Uint64 }

func (x *Uint64) Load() uint64         { read("load", x); return x.v.Load() }
func (x *Uint64) Store(v uint64)       { write("store", x); x.v.Store(v) }
func (x *Uint64) Swap(v uint64) uint64 { write("swap", x); return x.v.Swap(v) }
func (x *Uint64) Add(d uint64) uint64  { write("add", x); return x.v.Add(d) }
func (x *Uint64) Or(v uint64) uint64   { write("or", x); return x.v.Or(v) }
func (x *Uint64) CompareAndSwap(old, new uint64) bool {
	read("cas", x)
	return swapped(x, x.v.CompareAndSwap(old, new))
}

type Pointer[T any] struct{ v atomic.Pointer[T] }

func (x *Pointer[T]) Load() *T     { read("load", x); return x.v.Load() }
func (x *Pointer[T]) Store(v *T)   { write("store", x); x.v.Store(v) }
func (x *Pointer[T]) Swap(v *T) *T { write("swap", x); return x.v.Swap(v) }
func (x *Pointer[T]) CompareAndSwap(old, new *T) bool {
	read("cas", x)
	return swapped(x, x.v.CompareAndSwap(old, new))
}
