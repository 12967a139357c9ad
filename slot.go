// This file is how typed values get into and out of the slots of the ring.
//
// The exported types are a typed shell over package core, which has no type parameter.
// Every package that can reach one of them compiles its methods again, for each T. So a
// method is one call where it can be, and even the check for nil is in the core.

package broadcast

import (
	"context"
	"unsafe"

	"github.com/broadcast/broadcast/internal/core"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/value"
)

// untyped is the shell's only use of package unsafe. It carries two things:
//
//   - A handle. Each exported type begins with a core.Handle, after a field of no size
//     that only forbids conversion between instances. (A blank one would cost each
//     instance an equality function.) So a pointer to one converts to the other.
//   - A value or a key, as package value describes.
type untyped = unsafe.Pointer

func arrayOf[E any](s []E) untyped { return untyped(unsafe.SliceData(s)) }

// take returns the value that r has received, or zero for none.
func take[T any](r core.Handle, ref value.Ref) (v T) {
	if ref.P != nil {
		v = *(*T)(ref.P)
	}
	if ref.Borrowed {
		core.Return(r, ref.P)
	}
	return v
}

// A user's package compiles Recv, and can inline only what this package has inlined.

func open(r untyped) core.Handle       { return core.Open(r) }
func next(r core.Handle) value.Ref     { return core.Next(r) }
func ctxErr(ctx context.Context) error { return sched.Err(ctx) }
func sleepOn(wake <-chan struct{})     { sched.Wait(wake) }
