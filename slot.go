// This file is how typed values get into and out of the slots of a ring.
//
// The exported types are a typed shell over packages that have no type parameter; see package
// untyped. Every package that can reach one of these types compiles its methods again, for each
// T. So a method is one call where it can be.
//
// Each handle is an allocation of its own, so a finalizer or a cleanup can be set on it. A call
// that such a finalizer must not interrupt keeps its handle alive. No handle converts to another:
// their fields differ in name, and a field of no size differs with T.
//
// The helpers of a Receiver are functions, since each method would also be compiled as several
// wrappers for Inbox.

package broadcast

import (
	"context"
	"hash/maphash"
	"runtime"

	"github.com/broadcast/broadcast/internal/channel"
	"github.com/broadcast/broadcast/internal/router"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// send puts v in a slot. The closures let untyped code copy v with no allocation, and without
// knowing its address; see [value.Writer].
func (s *Sender[T]) send(ctx context.Context, v T, whenFull untyped.WhenFull) (receivers int, err error) {
	write := func(slot value.Ptr) { *value.At[T](slot) = v }
	size := func(f any) int { return f.(func(T) int)(v) }
	receivers, err = channel.Send(ctx, senderOf(s), write, size, whenFull)
	runtime.KeepAlive(s)
	return receivers, err
}

// send is the same for the slots of a topic and of inboxes.
func (ts *Topics[K, T]) send(ctx context.Context, m *Message[K, T], whenFull untyped.WhenFull) (receivers int, err error) {
	receivers, err = router.Send(ctx, topicsOf(ts), &untyped.Message{
		Hash:       maphash.Comparable(ts.seed, m.Key),
		IsKey:      func(key value.Ptr) bool { return *value.At[K](key) == m.Key },
		Write:      func(slot value.Ptr) { *value.At[Message[K, T]](slot) = *m },
		WriteKey:   func(key value.Ptr) { *value.At[K](key) = m.Key },
		WriteValue: func(slot value.Ptr) { *value.At[T](slot) = m.Value },
		Size:       func(f any) int { return f.(func(T) int)(m.Value) },
		Match:      func(f any) bool { return f.(func(K, T) bool)(m.Key, m.Value) },
		Offer: func(ch any) bool {
			if values, ok := ch.(chan<- T); ok {
				return offer(values, m.Value)
			}
			return offer(ch.(chan<- Message[K, T]), *m)
		},
	}, whenFull)
	runtime.KeepAlive(ts)
	return receivers, err
}

// offer sends v unless that would block.
func offer[T any](ch chan<- T, v T) bool {
	select {
	case ch <- v:
		return true
	default:
		return false
	}
}

// take copies the value that r has received out of its slot, unless there is an error.
func take[T any](r *Receiver[T], ref value.Ref, err error) (v T, _ error) {
	if err == nil {
		v = *value.At[T](ref.Ptr)
	}
	if ref.Borrowed {
		r.receiver.Return(ref.Ptr)
	}
	runtime.KeepAlive(r)
	return v, err
}

// drain copies the messages that are there into buf, and returns how many.
//
//go:noinline
func drain[T any](r *Receiver[T], buf []T) (n int) {
	var slots [64]value.Ptr
	for n < len(buf) {
		got, borrowed := channel.Drain(r.receiver, slots[:min(len(slots), len(buf)-n)])
		if got == 0 {
			break
		}
		dst := buf[n:][:got]
		for i, slot := range slots[:got] {
			dst[i] = *value.At[T](slot)
		}
		for i := 0; borrowed && i < got; i++ {
			r.receiver.Return(slots[i])
		}
		n += got
	}
	return n
}
