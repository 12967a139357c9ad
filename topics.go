package broadcast

import (
	"context"
	"hash/maphash"
	"iter"

	"github.com/broadcast/broadcast/internal/core"
	"github.com/broadcast/broadcast/internal/value"
)

// Topics is a broadcast channel for each key: a room, a user, a request. It is
// safe for concurrent use, owns no goroutine, and sends to different keys do not
// contend. A subscriber who wants several keys, or a filter, takes an [Inbox].
//
// A topic exists while it has a receiver or, [WithHistory], kept messages, and
// otherwise costs nothing. When it lapses its positions start again from 0, under
// a new epoch. One with kept messages stays until [Topics.CloseTopic], so where
// outsiders choose the keys, use [WithMaxAge] or [WithMaxIdleTopics].
//
// A key that is not equal to itself, such as a NaN, names no topic. Sends to it
// reach only the inboxes whose Match accepts them, and its receivers get an
// [ErrClosed] that says why.
//
// Topics come from [NewTopics]. The methods of a nil or zero Topics panic.
type Topics[K comparable, T any] struct {
	typed [0]*Message[K, T]
	h     core.Handle
}

// NewTopics returns a Topics whose channels are made as by [New].
func NewTopics[K comparable, T any](capacity int, opts ...Option) *Topics[K, T] {
	cfg := configure(capacity, opts, typeOf[T]())
	return &Topics[K, T]{h: core.NewTopics(cfg, &keys[K, T]{maphash.MakeSeed()})}
}

// Send is [Sender.Send] on the topic of key, and on each [Inbox] that wants the
// message. An inbox counts as one receiver. If there is neither, Send returns
// [ErrNoReceivers] and allocates nothing, unless there is history to keep.
func (ts *Topics[K, T]) Send(key K, v T) (receivers int, err error) {
	return core.SendMessage(untyped(ts), untyped(&Message[K, T]{key, v}))
}

// SendWait is [Sender.SendWait] on the topic of key, and then on each [Inbox] that
// wants the message, in turn. It ends early with ctx.Err(), or with [ErrClosed] if
// ts closes or the topic does during the wait. Those that have the message then keep
// it, and the count says how many they are.
func (ts *Topics[K, T]) SendWait(ctx context.Context, key K, v T) (receivers int, err error) {
	return core.TopicsOf(untyped(ts)).SendWait(ctx, value.Lend(untyped(&Message[K, T]{key, v})))
}

// Subscribe is [Sender.Subscribe] on the topic of key.
func (ts *Topics[K, T]) Subscribe(key K) *Receiver[T] {
	return (*Receiver[T])(untyped(core.TopicsOf(untyped(ts)).Subscribe(value.Lend(untyped(&key)))))
}

// SubscribeLast is [Sender.SubscribeLast] on the topic of key.
func (ts *Topics[K, T]) SubscribeLast(key K, n int) *Receiver[T] {
	return (*Receiver[T])(untyped(core.TopicsOf(untyped(ts)).SubscribeLast(value.Lend(untyped(&key)), n)))
}

// SubscribeAt is [Sender.SubscribeAt] on the topic of key.
func (ts *Topics[K, T]) SubscribeAt(key K, position uint64) (*Receiver[T], error) {
	r, err := core.TopicsOf(untyped(ts)).SubscribeAt(value.Lend(untyped(&key)), position)
	return (*Receiver[T])(untyped(r)), err
}

// Resume is [Sender.Resume] on the topic of key. It makes no topic.
func (ts *Topics[K, T]) Resume(key K, b Bookmark) (*Receiver[T], error) {
	r, err := core.TopicsOf(untyped(ts)).Resume(value.Lend(untyped(&key)), b.Epoch, b.Position)
	return (*Receiver[T])(untyped(r)), err
}

// Flush is [Sender.Flush] for the topics of keys and for the inboxes that want them,
// which includes every inbox that has a Match. With no key it is for everything.
// It works after [Topics.Close]. A topic that [Topics.CloseTopic] has ended is no
// longer the key's, so flush that one first.
func (ts *Topics[K, T]) Flush(ctx context.Context, keys ...K) error {
	return core.TopicsOf(untyped(ts)).Flush(ctx, value.Lend(arrayOf(keys)), len(keys))
}

// WhileSubscribed runs a producer only while somebody listens. For each key that has
// a receiver, or an inbox that has added it, now or later, it calls f in a goroutine
// of its own. The context of that call ends just before the last of them leaves, when
// the key's topic closes, or when ctx ends.
//
// Calls for one key never overlap, and a subscriber who comes while one is ending
// gets a new one, as does an inbox that outlasts [Topics.CloseTopic]. A call that
// returns early is not repeated until the key has had no receiver.
//
// WhileSubscribed returns at once. It closes done once ctx or ts has ended and every
// call has returned. It panics if f is nil.
func (ts *Topics[K, T]) WhileSubscribed(ctx context.Context, f func(ctx context.Context, key K)) (done <-chan struct{}) {
	return core.TopicsOf(untyped(ts)).WhileSubscribed(ctx, f)
}

// CloseTopic is [Sender.CloseWithError] for the topic of key, if there is one.
// The key can then be used afresh, from position 0. Inboxes are not touched.
func (ts *Topics[K, T]) CloseTopic(key K, cause error) {
	core.TopicsOf(untyped(ts)).CloseTopic(value.Lend(untyped(&key)), cause)
}

// Close closes every topic and inbox, present and future. Sends then give
// [ErrClosed], and receivers old and new drain what is held and get it too. Close
// is idempotent.
func (ts *Topics[K, T]) Close() { core.TopicsOf(untyped(ts)).Close() }

// Stats is [Sender.Stats] for the topic of key, and makes none. For a key that has
// none it is zero, but for Cap. Each inbox that has added the key counts among the
// Receivers; the other figures are the topic's alone.
func (ts *Topics[K, T]) Stats(key K) Stats {
	return Stats(core.TopicsOf(untyped(ts)).Stats(value.Lend(untyped(&key))))
}

// Len returns the number of keys that have a topic, or that an inbox has added.
func (ts *Topics[K, T]) Len() int { return core.TopicsOf(untyped(ts)).Len() }

// Keys returns an iterator over the keys that [Topics.Len] counts, in no order.
// One that comes or goes meanwhile may or may not be yielded. The loop may call
// anything on ts.
func (ts *Topics[K, T]) Keys() iter.Seq[K] { return core.TopicsOf(untyped(ts)).Keys().(iter.Seq[K]) }
