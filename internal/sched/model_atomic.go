//go:build broadcast_modelcheck

package sched

import "sync/atomic"

// Each type has only the methods that the module uses, so that any other fails
// to compile rather than escape the checker.

type Bool struct{ v atomic.Bool }

func (x *Bool) Load() bool                        { Step("load"); return x.v.Load() }
func (x *Bool) Store(v bool)                      { Step("store"); x.v.Store(v) }
func (x *Bool) Swap(v bool) bool                  { Step("swap"); return x.v.Swap(v) }
func (x *Bool) CompareAndSwap(old, new bool) bool { Step("cas"); return x.v.CompareAndSwap(old, new) }

type Uint32 struct{ v atomic.Uint32 }

func (x *Uint32) Load() uint32        { Step("load"); return x.v.Load() }
func (x *Uint32) Store(v uint32)      { Step("store"); x.v.Store(v) }
func (x *Uint32) Add(d uint32) uint32 { Step("add"); return x.v.Add(d) }
func (x *Uint32) CompareAndSwap(old, new uint32) bool {
	Step("cas")
	return x.v.CompareAndSwap(old, new)
}

type Int64 struct{ v atomic.Int64 }

func (x *Int64) Load() int64                        { Step("load"); return x.v.Load() }
func (x *Int64) Store(v int64)                      { Step("store"); x.v.Store(v) }
func (x *Int64) Add(d int64) int64                  { Step("add"); return x.v.Add(d) }
func (x *Int64) CompareAndSwap(old, new int64) bool { Step("cas"); return x.v.CompareAndSwap(old, new) }

type Uint64 struct{ v atomic.Uint64 }

func (x *Uint64) Load() uint64        { Step("load"); return x.v.Load() }
func (x *Uint64) Store(v uint64)      { Step("store"); x.v.Store(v) }
func (x *Uint64) Add(d uint64) uint64 { Step("add"); return x.v.Add(d) }
func (x *Uint64) Or(v uint64) uint64  { Step("or"); return x.v.Or(v) }
func (x *Uint64) CompareAndSwap(old, new uint64) bool {
	Step("cas")
	return x.v.CompareAndSwap(old, new)
}

type Pointer[T any] struct{ v atomic.Pointer[T] }

func (x *Pointer[T]) Load() *T     { Step("load"); return x.v.Load() }
func (x *Pointer[T]) Store(v *T)   { Step("store"); x.v.Store(v) }
func (x *Pointer[T]) Swap(v *T) *T { Step("swap"); return x.v.Swap(v) }
func (x *Pointer[T]) CompareAndSwap(old, new *T) bool {
	Step("cas")
	return x.v.CompareAndSwap(old, new)
}
