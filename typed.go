// This file has the operations that package untyped asks of the shell. Only the constructors
// name them, so only a package that makes a channel compiles them.

package broadcast

import (
	"context"
	"hash/maphash"
	"iter"

	"github.com/broadcast/broadcast/internal/channel"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

func typeOf[T any]() value.Type { return channel.TypeOf[T]((*values[T])(nil)) }

// A nil *values implements [untyped.Values].
type values[T any] struct{}

func (*values[T]) IsSizeFunc(f any) bool {
	_, ok := f.(func(T) int)
	return ok
}

func (*values[T]) SizeOf(f any, v value.Ptr) int { return f.(func(T) int)(*value.At[T](v)) }

func (*values[T]) Callback(f any) untyped.Callback {
	if f := f.(func(T)); f != nil {
		return callback[T](f)
	}
	return nil
}

func (*values[T]) Output(ch any) untyped.Output {
	if ch := ch.(chan<- T); ch != nil {
		return output[T](ch)
	}
	return nil
}

type callback[T any] func(T)

func (f callback[T]) Call(r untyped.Reader, ref value.Ref) {
	v := *value.At[T](ref.Ptr)
	if ref.Borrowed {
		r.Return(ref.Ptr)
	}
	f(v)
}

func (f callback[T]) CallEach(ctx context.Context, r untyped.Reader, stop *bool) {
	for !*stop && ctxErr(ctx) == nil {
		ref := r.Read()
		if ref.Ptr == (value.Ptr{}) {
			return
		}
		v := *value.At[T](ref.Ptr) // as in Call, which would not inline
		if ref.Borrowed {
			r.Return(ref.Ptr)
		}
		f(v)
	}
}

// A user's package compiles CallEach, and can inline only what this package has inlined.
func ctxErr(ctx context.Context) error            { return sched.Err(ctx) }
func field(p value.Ptr, offset uintptr) value.Ptr { return p.Field(offset) }

type output[T any] chan<- T

func (ch output[T]) Send(r untyped.Reader, ref value.Ref, offset uintptr, wait bool, abort, done <-chan struct{}) bool {
	v := *value.At[T](field(ref.Ptr, offset))
	if ref.Borrowed {
		r.Return(ref.Ptr)
	}
	if sent := offer(ch, v); sent || !wait { // a send alone is cheaper than the select below
		return sent
	}
	select {
	case ch <- v:
		return true
	case <-abort:
	case <-done:
	}
	return false
}

func (ch output[T]) Close() { close(ch) }

// keys implements [untyped.Keys].
type keys[K comparable, T any] struct{ seed maphash.Seed }

func (k *keys[K, T]) Hash(key value.Ptr) uint64 { return maphash.Comparable(k.seed, *value.At[K](key)) }
func (*keys[K, T]) Equal(a, b value.Ptr) bool   { return *value.At[K](a) == *value.At[K](b) }
func (*keys[K, T]) New() value.Ptr              { return value.To(new(K)) }
func (*keys[K, T]) Copy(dst, src value.Ptr)     { *value.At[K](dst) = *value.At[K](src) }
func (*keys[K, T]) MessageType() value.Type     { return typeOf[Message[K, T]]() }

func (*keys[K, T]) Fields(message value.Ptr) (key, val value.Ptr) {
	m := value.At[Message[K, T]](message)
	return value.To(&m.Key), value.To(&m.Value)
}

func (*keys[K, T]) Seq(all func(yield func(value.Ptr) bool)) any {
	return iter.Seq[K](func(yield func(K) bool) {
		all(func(key value.Ptr) bool { return yield(*value.At[K](key)) })
	})
}

func (*keys[K, T]) Producer(f any) func(context.Context, value.Ptr) {
	if f := f.(func(context.Context, K)); f != nil {
		return func(ctx context.Context, key value.Ptr) { f(ctx, *value.At[K](key)) }
	}
	return nil
}
