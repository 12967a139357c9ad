// This file has the operations that the core asks of the shell. Only the constructors
// name them, so only a package that makes a channel compiles them.

package broadcast

import (
	"context"
	"hash/maphash"
	"iter"
	"unsafe"

	"github.com/broadcast/broadcast/internal/core"
	"github.com/broadcast/broadcast/internal/value"
)

func typeOf[T any]() value.Type { return core.TypeOf[T]((*values[T])(nil)) }

// A nil *values implements [core.Values].
type values[T any] struct{}

func (*values[T]) IsSizeFunc(f any) bool {
	_, ok := f.(func(T) int)
	return ok
}

func (*values[T]) SizeOf(f any, v untyped) int { return f.(func(T) int)(*(*T)(v)) }

func (*values[T]) Callback(f any) core.Callback {
	if f := f.(func(T)); f != nil {
		return callback[T](f)
	}
	return nil
}

func (*values[T]) Output(ch any) core.Output {
	if ch := ch.(chan<- T); ch != nil {
		return output[T](ch)
	}
	return nil
}

type callback[T any] func(T)

func (f callback[T]) Call(r core.Handle, ref value.Ref) { f(take[T](r, ref)) }

func (f callback[T]) CallEach(ctx context.Context, r core.Handle, stop *bool) {
	for !*stop && ctxErr(ctx) == nil {
		ref := next(r)
		if ref.P == nil {
			return
		}
		f(take[T](r, ref))
	}
}

type output[T any] chan<- T

func (ch output[T]) Send(r core.Handle, ref value.Ref, offset uintptr, wait bool, abort, done <-chan struct{}) bool {
	v := *(*T)(unsafe.Add(ref.P, offset))
	if ref.Borrowed {
		core.Return(r, ref.P)
	}
	select {
	case ch <- v: // cheaper alone, if there is room
		return true
	default:
	}
	if wait {
		select {
		case ch <- v:
			return true
		case <-abort:
		case <-done:
		}
	}
	return false
}

func (ch output[T]) Close() { close(ch) }

// keys implements [core.Keys].
type keys[K comparable, T any] struct{ seed maphash.Seed }

func (k *keys[K, T]) Hash(key untyped) uint64  { return maphash.Comparable(k.seed, *(*K)(key)) }
func (*keys[K, T]) Equal(a, b untyped) bool    { return *(*K)(a) == *(*K)(b) }
func (*keys[K, T]) Clone(key untyped) untyped  { return untyped(new(*(*K)(key))) }
func (*keys[K, T]) Comparable(key untyped) any { return *(*K)(key) }
func (*keys[K, T]) MessageType() value.Type    { return typeOf[Message[K, T]]() }
func (*keys[K, T]) ValueOffset() uintptr       { return unsafe.Offsetof(Message[K, T]{}.Value) }

func (*keys[K, T]) Index(array untyped, i int) untyped {
	return untyped(&unsafe.Slice((*K)(array), i+1)[i])
}

func (*keys[K, T]) Seq(all func(yield func(untyped) bool)) any {
	return iter.Seq[K](func(yield func(K) bool) {
		all(func(key untyped) bool { return yield(*(*K)(key)) })
	})
}

func (*keys[K, T]) Matcher(f any) func(untyped) bool {
	if f := f.(func(K, T) bool); f != nil {
		return func(m untyped) bool { return f((*Message[K, T])(m).Key, (*Message[K, T])(m).Value) }
	}
	return nil
}

func (*keys[K, T]) Producer(f any) func(context.Context, untyped) {
	if f := f.(func(context.Context, K)); f != nil {
		return func(ctx context.Context, key untyped) { f(ctx, *(*K)(key)) }
	}
	return nil
}
