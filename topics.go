package broadcast

import (
	"context"
	"hash/maphash"
	"iter"

	"github.com/broadcast/broadcast/internal/router"
	"github.com/broadcast/broadcast/internal/untyped"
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
	typed  [0]*Message[K, T]
	topics untyped.Topics
	seed   maphash.Seed
}

func (ts *Topics[K, T]) core() untyped.Topics {
	if ts == nil || ts.topics == nil {
		panic("broadcast: nil or zero Topics; get one from NewTopics")
	}
	return ts.topics
}

// NewTopics returns a Topics whose channels are made as by [New].
func NewTopics[K comparable, T any](capacity int, opts ...Option) *Topics[K, T] {
	cfg := configure(capacity, opts, typeOf[T]())
	seed := maphash.MakeSeed()
	return &Topics[K, T]{topics: router.New(cfg, &keys[K, T]{seed}), seed: seed}
}

// Send is [Sender.Send] on the topic of key, and on each [Inbox] that wants the
// message. An inbox counts as one receiver. If there is neither, Send returns
// [ErrNoReceivers] and allocates nothing, unless there is history to keep.
func (ts *Topics[K, T]) Send(key K, v T) (receivers int, err error) {
	return ts.send(context.Background(), &Message[K, T]{key, v}, untyped.Overwrite)
}

// TrySend is [Topics.Send] that overwrites nothing unread. It gives the message to the topic of
// key, and then to each [Inbox] that wants the message and has room.
//
// If the topic has no room, nobody gets the message and TrySend returns [ErrFull]. If some inbox
// has no room, TrySend returns ErrFull with the count of those that have the message. So a retry
// after a positive count duplicates it.
func (ts *Topics[K, T]) TrySend(key K, v T) (receivers int, err error) {
	return ts.send(context.Background(), &Message[K, T]{key, v}, untyped.Refuse)
}

// SendWait is [Topics.Send] that waits for room. It waits for the topic of key first. It then
// serves each [Inbox] that has room, and only then waits for the other inboxes in turn. An inbox
// gets the waiting messages of one key in order; only a Send overtakes them.
//
// SendWait ends early with ctx.Err(), or with [ErrClosed] if ts closes or the topic does during
// the wait. Those that have the message by then keep it, and the count says how many they are.
// So a retry after a positive count duplicates the message.
func (ts *Topics[K, T]) SendWait(ctx context.Context, key K, v T) (receivers int, err error) {
	return ts.send(ctx, &Message[K, T]{key, v}, untyped.Wait)
}

// Subscribe is [Sender.Subscribe] on the topic of key.
func (ts *Topics[K, T]) Subscribe(key K) *Receiver[T] {
	return newReceiver[T](ts.core().Subscribe(value.To(&key)))
}

// SubscribeLast is [Sender.SubscribeLast] on the topic of key.
func (ts *Topics[K, T]) SubscribeLast(key K, n int) *Receiver[T] {
	return newReceiver[T](ts.core().SubscribeLast(value.To(&key), n))
}

// SubscribeAt is [Sender.SubscribeAt] on the topic of key.
func (ts *Topics[K, T]) SubscribeAt(key K, position uint64) (*Receiver[T], error) {
	r, err := ts.core().SubscribeAt(value.To(&key), position)
	return newReceiver[T](r), err
}

// Resume is [Sender.Resume] on the topic of key. It makes no topic.
func (ts *Topics[K, T]) Resume(key K, b Bookmark) (*Receiver[T], error) {
	r, err := ts.core().Resume(value.To(&key), b.Epoch, b.Position)
	return newReceiver[T](r), err
}

// Flush is [Sender.Flush] for the topics of keys and for the inboxes that want them,
// which includes every inbox that has a Match. With no key it is for everything.
// It works after [Topics.Close]. A topic that [Topics.CloseTopic] has ended is no
// longer the key's, so flush that one first.
func (ts *Topics[K, T]) Flush(ctx context.Context, keys ...K) error {
	hash := func(i int) uint64 { return maphash.Comparable(ts.seed, keys[i]) }
	isKey := func(i int, key value.Ptr) bool { return *value.At[K](key) == keys[i] }
	return router.Flush(ctx, ts.core(), len(keys), hash, isKey)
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
	return ts.core().WhileSubscribed(ctx, f)
}

// Finish ends key and keeps its history, as for the log of a job that is over. The key's
// receivers, present and later, read from where they start and then get an error that matches
// [ErrClosed] and cause. Bookmarks stay good. Sends to the key return ErrClosed and reach nobody.
// Inboxes stay open. The key's producer is cancelled, and none starts while the key is finished.
//
// The key stays finished until [Topics.CloseTopic], or until [WithMaxAge] or [WithMaxIdleTopics]
// removes its topic like any other idle one. Finishing a key that has no topic makes an empty,
// finished topic. The first cause wins. Without [WithHistory], Finish is CloseTopic.
func (ts *Topics[K, T]) Finish(key K, cause error) { ts.core().Finish(value.To(&key), cause) }

// CloseTopic is [Sender.CloseWithError] for the topic of key, if there is one.
// The key can then be used afresh, from position 0. Inboxes are not touched.
func (ts *Topics[K, T]) CloseTopic(key K, cause error) {
	ts.core().CloseTopic(value.To(&key), cause)
}

// Close closes every topic and inbox, present and future. Sends then give
// [ErrClosed], and receivers old and new drain what is held and get it too. Close
// is idempotent.
func (ts *Topics[K, T]) Close() { ts.core().CloseWithError(nil) }

// CloseWithError is [Topics.Close] with a cause. The receivers of every topic and inbox that
// has yet to end, present or future, drain what is held and then get an error that matches
// both [ErrClosed] and cause. The first close wins, so after Close this call does nothing.
func (ts *Topics[K, T]) CloseWithError(cause error) { ts.core().CloseWithError(cause) }

// Stats is [Sender.Stats] for the topic of key, and makes none. For a key that has
// none it is zero, but for Cap. Each inbox that has added the key counts among the
// Receivers; the other figures are the topic's alone.
func (ts *Topics[K, T]) Stats(key K) Stats {
	core := ts.core()
	return Stats(router.Stats(core, maphash.Comparable(ts.seed, key), func(k value.Ptr) bool { return *value.At[K](k) == key }))
}

// Len returns the number of keys that have a topic, or that an inbox has added.
func (ts *Topics[K, T]) Len() int { return ts.core().Len() }

// Keys returns an iterator over the keys that [Topics.Len] counts, in no order.
// One that comes or goes meanwhile may or may not be yielded. The loop may call
// anything on ts.
func (ts *Topics[K, T]) Keys() iter.Seq[K] { return ts.core().Keys().(iter.Seq[K]) }
