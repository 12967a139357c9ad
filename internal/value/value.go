// Package value lets code without a type parameter hold a channel's values and keys.
//
// This file has every conversion of a pointer that the channel makes to do so. They
// are sound by three rules:
//
//  1. A [Ptr] is converted only to the type that it was made from, which for one
//     channel is always the same. That is pattern 1 of package unsafe.
//  2. Arithmetic on a Ptr stays inside one allocation: within a cell, an array or a
//     struct. That is pattern 3.
//  3. No address is hidden from the compiler. A variable whose address is made a Ptr
//     moves to the heap if the Ptr may outlive it. To keep a value on its stack, a
//     caller passes a [Writer] in place of the address.
//
// A Ptr's address is not exported, so no other package can make such a conversion.
package value

import (
	"reflect"
	"slices"
	"unsafe"

	"github.com/broadcast/broadcast/internal/sched"
)

// A Ptr points to a variable of a type that only the typed shell knows.
type Ptr struct{ p unsafe.Pointer }

// To returns a Ptr to *v.
func To[T any](v *T) Ptr { return Ptr{unsafe.Pointer(v)} }

// At is the inverse of [To].
func At[T any](p Ptr) *T { return (*T)(p.p) }

// IsNil reports whether p points to nothing.
func (p Ptr) IsNil() bool { return p.p == nil }

// Field returns the field at an offset in the struct at p.
func (p Ptr) Field(offset uintptr) Ptr { return Ptr{unsafe.Add(p.p, offset)} }

// Offset returns the offset of a field in the struct that holds it.
func Offset(whole, field Ptr) uintptr { return uintptr(field.p) - uintptr(whole.p) }

// An AtomicPtr is a Ptr that goroutines share.
type AtomicPtr struct{ p sched.Pointer[struct{}] }

// Load returns the Ptr.
func (a *AtomicPtr) Load() Ptr { return To(a.p.Load()) }

// Store sets the Ptr.
func (a *AtomicPtr) Store(p Ptr) { a.p.Store((*struct{})(p.p)) }

// A Writer assigns a value to the variable at dst.
//
// The closure and the value that it holds stay on their owner's stack for as long as
// they pass only through plain functions that call the closure. Storing a Writer, or
// passing it to a method of an interface, is safe too, but costs an allocation.
type Writer func(dst Ptr)

// A Ref is a received value. Its Ptr is nil if there is none.
type Ref struct {
	Ptr

	// Borrowed obliges the receiver to copy the value at once, and then to give the
	// Ptr to its cursor's Return. Otherwise the value stays as it is.
	Borrowed bool
}

// A Cell is a value behind an engine's header. The size of H must be a multiple of 8,
// so that the value follows the header at once, whatever its alignment. Each engine
// checks that of its header at compile time.
type Cell[H, T any] struct {
	Header H
	Value  T
}

// Behind returns the value of the Cell that begins with header.
func Behind[H any](header *H) Ptr {
	return Ptr{unsafe.Add(unsafe.Pointer(header), unsafe.Sizeof(*header))}
}

// HeaderOf is the inverse of [Behind].
func HeaderOf[H any](v Ptr) *H {
	var header *H
	return (*H)(unsafe.Add(v.p, -int(unsafe.Sizeof(*header))))
}

// Ops are the operations on values that need their type.
type Ops interface {
	// NilCell returns a nil pointer to a cell. A reflect.Type here would bring the
	// generic types of its methods into every build.
	NilCell() any
	// NewCell returns a zero cell, and NewCells an array of n.
	NewCell() Ptr
	NewCells(n int) Ptr
	// NewArray returns an array of n zero values.
	NewArray(n int) Ptr
	// CopyArray assigns n values.
	CopyArray(dst, src Ptr, n int)
	// Clear sets a value to zero.
	Clear(p Ptr)
}

// A nil *Of implements [Ops] for cells of type Cell[H, T]. Like the other sets of typed
// operations it has pointer receivers and is not embedded: a value receiver and an
// embedding would each double the code that a user compiles.
type Of[H, T any] struct{}

func (*Of[H, T]) NilCell() any       { return (*Cell[H, T])(nil) }
func (*Of[H, T]) NewCell() Ptr       { return Ptr{unsafe.Pointer(new(Cell[H, T]))} }
func (*Of[H, T]) NewCells(n int) Ptr { return Ptr{unsafe.Pointer(&make([]Cell[H, T], n)[0])} }
func (*Of[H, T]) NewArray(n int) Ptr { return Ptr{unsafe.Pointer(&make([]T, n)[0])} }

func (*Of[H, T]) CopyArray(dst, src Ptr, n int) {
	copy(unsafe.Slice((*T)(dst.p), n), unsafe.Slice((*T)(src.p), n))
}

func (*Of[H, T]) Clear(p Ptr) {
	var zero T
	*(*T)(p.p) = zero
}

// A Type is what a channel knows of its values.
type Type struct {
	Ops
	Shell any // the shell's further operations, which are an untyped.Values

	Size        uint32 // of a value
	CellSize    uint32
	HasPointers bool // a value can keep other memory alive
}

// NewType returns the Type that has these operations.
//
//go:noinline
func NewType(ops Ops, shell any) Type {
	cell := reflect.TypeOf(ops.NilCell()).Elem()
	v := cell.Field(1).Type
	return Type{ops, shell, uint32(v.Size()), uint32(cell.Size()), hasPointers(v)}
}

// Copy assigns one value to another. Plain bytes need no typed call.
func (t *Type) Copy(dst, src Ptr) {
	switch {
	case t.HasPointers:
		t.CopyArray(dst, src, 1)
	case t.Size == 8:
		*(*[8]byte)(dst.p) = *(*[8]byte)(src.p)
	default:
		copy(t.bytes(dst), t.bytes(src))
	}
}

// Clone returns a copy of an array of n values.
func (t *Type) Clone(src Ptr, n int) Ptr {
	dst := t.NewArray(n)
	t.CopyArray(dst, src, n)
	return dst
}

// Keep returns a copy, on the heap, of the value that write gives.
func (t *Type) Keep(write Writer) Ptr {
	dst := t.NewArray(1)
	write(dst)
	return dst
}

// Index returns element i of an array of values.
func (t *Type) Index(array Ptr, i int) Ptr { return array.Field(uintptr(i) * uintptr(t.Size)) }

// IsZero reports whether every byte of a value is zero. It is for audits.
func (t *Type) IsZero(p Ptr) bool {
	return !slices.ContainsFunc(t.bytes(p), func(b byte) bool { return b != 0 })
}

func (t *Type) bytes(p Ptr) []byte { return unsafe.Slice((*byte)(p.p), t.Size) }

// TypeName returns the name of the type of v.
//
//go:noinline
func TypeName(v any) string { return reflect.TypeOf(v).String() }

func hasPointers(t reflect.Type) bool {
	switch k := t.Kind(); k {
	case reflect.Array:
		return t.Len() > 0 && hasPointers(t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			if hasPointers(t.Field(i).Type) {
				return true
			}
		}
		return false
	default:
		return k > reflect.Complex128 // the kinds up to it are bool and the numbers
	}
}
