// This file moves typed values into and out of the slots of the ring.

package broadcast

import (
	"context"
	"hash/maphash"

	"github.com/broadcast/broadcast/internal/core"
	"github.com/broadcast/broadcast/internal/value"
)

// send is Send or, with gated, TrySend. It also returns the size of v.
func (s *Sender[T]) send(v T, gated bool) (receivers, size int, err error) {
	if s == nil || s.h.Sender == nil {
		panic(badSender)
	}
	if sizeOf, ok := s.h.Size.(func(T) int); ok {
		size = sizeOf(v)
	}
	slot, err := s.h.Reserve(size, gated)
	if err == nil {
		*(*T)(slot) = v
		receivers, err = s.h.Publish(slot, gated)
	}
	return receivers, size, err
}

// send is SendWait, unless ctx is nil. It tries the key's topic directly, and leaves
// all else to the core.
func (ts *Topics[K, T]) send(ctx context.Context, key K, v T) (int, error) {
	if ts == nil || ts.h.Topics == nil {
		panic(badTopics)
	}
	hash, size := maphash.Comparable(ts.h.seed, key), 0
	topic, found, err := ts.h.Find(hash)
	if err != nil {
		return 0, err
	}
	if sizeOf, ok := ts.h.size.(func(T) int); ok {
		size = sizeOf(v)
	}
	if topic != nil && *(*K)(found) == key {
		if slot, err := topic.Reserve(size, ctx != nil); err == nil {
			*(*T)(slot) = v
			if receivers, err := topic.Publish(slot, ctx != nil); err == nil {
				return receivers, nil
			}
		}
	}
	m := ts.h.NewMessage()
	*(*Message[K, T])(m) = Message[K, T]{key, v}
	return ts.h.Send(ctx, hash, m, size)
}

// take returns the value that r has received, or zero for none.
func take[T any](r core.Receiver, ref value.Ref) (v T) {
	if ref.P != nil {
		v = *(*T)(ref.P)
	}
	if ref.Borrowed {
		r.Return(ref.P)
	}
	return v
}
