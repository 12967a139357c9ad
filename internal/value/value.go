// Package value lets code without a type parameter hold a channel's values.
//
// Such code refers to a value by an unsafe.Pointer. That is sound because every
// one points to a variable of the channel's one type T: either the typed shell
// lent it, or the [Ops] for T allocated it. Only typed code dereferences it.
package value

import (
	"reflect"
	"slices"
	"unsafe"
)

// Lend returns p for use during one call. The variable at p may then stay on its
// owner's stack, which spares a send an allocation; all that it refers to escapes.
//
// So a lent pointer must never reach the heap or another goroutine, where the runtime
// would not correct it when that stack moves. Whoever needs the value for longer takes
// a Clone. Package reflect hides its arguments from escape analysis in the same way.
//
// Nothing may move the stack while only a uintptr has the address. Inlined, the result
// would be kept as one across the caller's next call, and a pointer check is a call too.
//
//go:noinline
//go:nocheckptr
func Lend(p unsafe.Pointer) unsafe.Pointer {
	if escape.never {
		escape.to = *(*unsafe.Pointer)(p)
	}
	var lent unsafe.Pointer
	bits := (*uintptr)(unsafe.Pointer(&lent))
	*bits = uintptr(p)
	return lent
}

// escape is where the compiler must assume that a value can go.
var escape struct {
	never bool
	to    unsafe.Pointer
}

// A Ref is a received value, or the lack of one.
type Ref struct {
	P unsafe.Pointer // nil for none

	// Borrowed obliges the receiver to copy the value at once, and then to pass P
	// to its cursor's Return. Otherwise the value stays as it is.
	Borrowed bool
}

// A Cell is a value behind an engine's header. The size of H must be a multiple
// of 8, so that the value follows it at once whatever its alignment.
type Cell[H, T any] struct {
	Header H
	Value  T
}

// Ops are the operations on values that need their type.
type Ops interface {
	// NilCell returns a nil pointer to a cell. A reflect.Type here would bring the
	// generic types of its methods into every build.
	NilCell() any
	// NewCell returns a cell with a zero header and a copy of a value.
	NewCell(src unsafe.Pointer) unsafe.Pointer
	// NewCells returns an array of n zero cells.
	NewCells(n int) unsafe.Pointer
	// Clone returns a copy of an array of n values.
	Clone(src unsafe.Pointer, n int) unsafe.Pointer
	// Copy assigns one value to another.
	Copy(dst, src unsafe.Pointer)
	// Clear sets a value to zero.
	Clear(p unsafe.Pointer)
}

// A Type is what an engine knows of its values.
type Type struct {
	Ops
	Engine any // further typed operations, of the engine and of package core
	Core   any

	Size        uint32 // of a value
	CellSize    uint32
	HasPointers bool // a value can keep other memory alive
}

// NewType returns the Type that has these operations.
//
//go:noinline
func NewType(ops Ops, engine, core any) Type {
	cell := reflect.TypeOf(ops.NilCell()).Elem()
	v := cell.Field(1).Type
	return Type{ops, engine, core, uint32(v.Size()), uint32(cell.Size()), hasPointers(v)}
}

// Copy is that of the Ops, which it does not call for plain bytes.
func (t *Type) Copy(dst, src unsafe.Pointer) {
	switch {
	case t.HasPointers:
		t.Ops.Copy(dst, src)
	case t.Size == 8:
		*(*[8]byte)(dst) = *(*[8]byte)(src)
	default:
		copy(unsafe.Slice((*byte)(dst), t.Size), unsafe.Slice((*byte)(src), t.Size))
	}
}

// Index returns element i of an array of values.
func (t *Type) Index(array unsafe.Pointer, i int) unsafe.Pointer {
	return unsafe.Add(array, uintptr(i)*uintptr(t.Size))
}

// IsZero reports whether every byte of a value is zero. It is for audits.
func (t *Type) IsZero(p unsafe.Pointer) bool {
	return !slices.ContainsFunc(unsafe.Slice((*byte)(p), t.Size), func(b byte) bool { return b != 0 })
}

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

// A nil *Of implements [Ops] for cells of type Cell[H, T]. Like the other sets of typed
// operations it has pointer receivers and is not embedded, which would each double the
// code that a user compiles.
type Of[H, T any] struct{}

func (*Of[H, T]) NilCell() any { return (*Cell[H, T])(nil) }

func (*Of[H, T]) NewCell(src unsafe.Pointer) unsafe.Pointer {
	return unsafe.Pointer(&Cell[H, T]{Value: *(*T)(src)})
}

func (*Of[H, T]) NewCells(n int) unsafe.Pointer { return unsafe.Pointer(&make([]Cell[H, T], n)[0]) }

func (*Of[H, T]) Clone(src unsafe.Pointer, n int) unsafe.Pointer {
	dst := make([]T, n)
	copy(dst, unsafe.Slice((*T)(src), n))
	return unsafe.Pointer(&dst[0])
}

func (*Of[H, T]) Copy(dst, src unsafe.Pointer) { *(*T)(dst) = *(*T)(src) }

func (*Of[H, T]) Clear(p unsafe.Pointer) {
	var zero T
	*(*T)(p) = zero
}
