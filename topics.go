package broadcast

import (
	"context"
	"hash/maphash"
	"iter"

	"github.com/broadcast/broadcast/internal/router"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// Topics keeps a broadcast channel, called a topic, for each key: a room, a user, a
// request. A subscriber who wants several keys, or a filter, takes an [Inbox]. A Topics
// is safe for concurrent use, and owns no goroutine while it is idle.
//
// Each key has one order. The key's topic and all the inboxes that want the key get its
// messages in that order, whatever the number of senders. The one exception is that a
// Send may overtake a SendWait that is waiting. Different topics have no common order.
//
// Without history, a topic exists only while it has a receiver, and an unused key costs
// nothing. With [WithHistory], any send makes a topic, which stays until
// [Topics.CloseTopic]. So where outsiders choose the keys, add [WithMaxAge] or
// [WithMaxIdleTopics]. When a topic has been removed, the key's next topic starts from
// position 0 under a new epoch.
//
// Sends to different topics that exist do not contend, except in an inbox that they
// share and, rarely, under WithMaxIdleTopics. A send that reaches an inbox takes a lock
// for its key. Keys that only a Match function wants may share such a lock.
//
// A key that is not equal to itself, such as a NaN, names no topic. Sends to such a key
// reach only the inboxes whose Match accepts them, and its receivers get an [ErrClosed]
// that says why.
//
// A Topics comes from [NewTopics]. The methods of a nil or zero Topics panic.
type Topics[K comparable, T any] struct {
	_      [0]*Message[K, T]
	topics untyped.Topics
	seed   maphash.Seed
}

func topicsOf[K comparable, T any](ts *Topics[K, T]) untyped.Topics {
	if ts == nil || ts.topics == nil {
		panic("broadcast: nil or zero Topics; get one from NewTopics")
	}
	return ts.topics
}

// NewTopics returns a Topics that has no topic yet. The capacity and the options apply
// to each topic; see [New].
func NewTopics[K comparable, T any](capacity int, opts ...Option) *Topics[K, T] {
	cfg := configure(capacity, opts, typeOf[T]())
	seed := maphash.MakeSeed()
	return &Topics[K, T]{topics: router.New(cfg, &keys[K, T]{seed}), seed: seed}
}

// Send sends v to the topic of key and to each [Inbox] that wants the message. It
// returns the number of the topic's receivers plus the number of those inboxes. Send
// never waits for a receiver: in a full topic or inbox it overwrites the oldest
// message. Its time grows with the inboxes that it reaches, and with the number of
// [Inbox.Match] functions, since it calls every one.
//
// If nobody wants the message and ts keeps no history, Send returns [ErrNoReceivers]
// and allocates nothing. If ts is closed or key is finished, Send returns [ErrClosed].
func (ts *Topics[K, T]) Send(key K, v T) (receivers int, err error) {
	return ts.send(context.Background(), &Message[K, T]{key, v}, untyped.Overwrite)
}

// TrySend sends v to the topic of key, and then to each [Inbox] that wants the message
// and has room. It never waits, and never overwrites an unread message.
//
// If the topic has no room, nobody gets the message and TrySend returns [ErrFull]. If
// an inbox has no room, TrySend returns ErrFull with the count of those that did get
// the message. So a retry after a positive count duplicates the message. With history,
// the topic has kept that message even if the count is 0. The other errors are those of
// [Topics.Send].
func (ts *Topics[K, T]) TrySend(key K, v T) (receivers int, err error) {
	return ts.send(context.Background(), &Message[K, T]{key, v}, untyped.Refuse)
}

// SendWait sends v to the topic of key and to each [Inbox] that wants the message, and
// waits for room wherever v would overwrite an unread message. It waits for the topic
// first. It then serves every inbox that has room, and only then waits for the full
// inboxes, with a goroutine for each but the first. So one stalled inbox does not keep
// the message from any other. Calls that wait for one key keep their order, and only a
// Send overtakes them.
//
// SendWait ends early with ctx.Err(), or with [ErrClosed] if ts or the topic closes
// during the wait. Those that have the message by then keep it, and the count says how
// many they are. So a retry after a positive count duplicates the message. With
// history, the topic may have kept the message even if the count is 0. The other errors
// are those of [Topics.Send].
//
// The reader of a topic or an inbox can deadlock if it calls SendWait with a message that
// it will receive itself. Reply with Send or TrySend.
func (ts *Topics[K, T]) SendWait(ctx context.Context, key K, v T) (receivers int, err error) {
	return ts.send(ctx, &Message[K, T]{key, v}, untyped.Wait)
}

// Subscribe returns a Receiver of every message sent to key from now on. It makes the
// key's topic if need be.
func (ts *Topics[K, T]) Subscribe(key K) *Receiver[T] {
	return newReceiver[T](topicsOf(ts).Subscribe(value.To(&key)))
}

// SubscribeLast returns a Receiver that starts with the last n messages of key, or with
// as many as the topic keeps. Without history, or if n is not positive, the Receiver
// starts with the next message sent.
func (ts *Topics[K, T]) SubscribeLast(key K, n int) *Receiver[T] {
	return newReceiver[T](topicsOf(ts).SubscribeLast(value.To(&key), n))
}

// SubscribeAt returns a Receiver whose next message is the one at position in the topic
// of key. If that message is no longer kept, the first receive reports the gap as a
// lag. SubscribeAt returns [ErrFuturePosition] if position is beyond that of the next
// send.
func (ts *Topics[K, T]) SubscribeAt(key K, position uint64) (*Receiver[T], error) {
	r, err := topicsOf(ts).SubscribeAt(value.To(&key), position)
	return newReceiver[T](r), err
}

// Resume returns a Receiver that continues from b in the topic of key. If messages
// after b are no longer kept, the first receive reports the gap as a lag.
//
// Resume makes no topic. It returns [ErrStaleBookmark] if the key has no topic, or if b
// is zero, is not from the key's present topic, or lies beyond the next send.
func (ts *Topics[K, T]) Resume(key K, b Bookmark) (*Receiver[T], error) {
	r, err := topicsOf(ts).Resume(value.To(&key), b.Epoch, b.Position)
	return newReceiver[T](r), err
}

// Flush waits until the subscribers of keys are past every message sent before the
// call; see [Sender.Flush]. The subscribers are the receivers of the keys' topics, the
// inboxes that have added one of the keys, and every inbox that has a Match function.
// Flush waits for all the messages in such an inbox, whatever their keys. So a callback
// of an inbox with a Match must not call Flush, which would wait for that callback.
//
// With no keys, Flush waits for every topic and inbox. An empty slice passed as keys...
// has the same effect.
//
// Flush works after [Topics.Close]. It does not wait for a topic that
// [Topics.CloseTopic] has closed. To drain a topic, call Flush first.
func (ts *Topics[K, T]) Flush(ctx context.Context, keys ...K) error {
	hash := func(i int) uint64 { return maphash.Comparable(ts.seed, keys[i]) }
	isKey := func(i int, key value.Ptr) bool { return *value.At[K](key) == keys[i] }
	return router.Flush(ctx, topicsOf(ts), len(keys), hash, isKey)
}

// WhileSubscribed runs a producer for each key while that key has a subscriber: a
// receiver, or an inbox that has added the key. For each such key, now or later, it
// calls f in a new goroutine. The context of the call ends just before the key's last
// subscriber leaves, when the key's topic is closed or finished, or when ctx ends.
//
// Calls for one key never overlap. A subscriber who comes while a call is ending gets a
// new call afterwards. If f returns early, it is not called again until the key has
// lost all its subscribers and gained a new one. So f must retry its own failures.
//
// An inbox keeps its key after [Topics.CloseTopic], so the key's producer is then
// restarted. The first restart is at once. Later restarts wait 10 ms, and the delay
// doubles up to a second, until a new subscriber comes. So a producer that closes its
// own topic does not run in a tight loop.
//
// WhileSubscribed returns at once. It closes done when ctx has ended or ts is closed,
// and every call has returned. It panics if f is nil.
func (ts *Topics[K, T]) WhileSubscribed(ctx context.Context, f func(ctx context.Context, key K)) (done <-chan struct{}) {
	return topicsOf(ts).WhileSubscribed(ctx, f)
}

// Finish ends key and keeps its history, as for the log of a job that is over. The
// key's receivers, present and later, read the messages from where they start, and then
// get an error that matches [ErrClosed] and cause. A nil cause gives plain ErrClosed,
// and the first cause wins. Bookmarks stay good.
//
// Sends to a finished key return ErrClosed and reach nobody. Inboxes stay open, and are
// not told. The key's producer is cancelled, and none starts while the key is finished.
//
// The key stays finished until [Topics.CloseTopic], or until [WithMaxAge] or
// [WithMaxIdleTopics] removes its topic like any other idle one. If the key has no
// topic, Finish makes an empty, finished topic. If ts keeps no history, Finish closes
// and removes the topic, and the key can be used again at once.
func (ts *Topics[K, T]) Finish(key K, cause error) { topicsOf(ts).Finish(value.To(&key), cause) }

// CloseTopic closes the topic of key, if there is one, and removes the topic with its
// history. The topic's receivers read what is still held, and then get an error that
// matches [ErrClosed] and cause. A nil cause gives plain ErrClosed. Inboxes stay open
// and keep the key.
//
// A later send or subscription to key makes a new topic, which starts from position 0.
// So a late subscriber does not learn of the close. To tell late subscribers, use
// [Topics.Finish].
func (ts *Topics[K, T]) CloseTopic(key K, cause error) {
	topicsOf(ts).CloseTopic(value.To(&key), cause)
}

// Close closes every topic and inbox, present and future. Sends then return
// [ErrClosed]. Receivers, old and new, read what is still held and then get ErrClosed
// too. Close is idempotent.
func (ts *Topics[K, T]) Close() { topicsOf(ts).CloseWithError(nil) }

// CloseWithError closes every topic and inbox, present and future, with a cause. Their
// receivers read what is still held, and then get an error that matches both
// [ErrClosed] and cause. A topic that has already ended keeps its own cause.
//
// The first close wins. After [Topics.Close], CloseWithError does nothing.
func (ts *Topics[K, T]) CloseWithError(cause error) { topicsOf(ts).CloseWithError(cause) }

// Stats returns the figures of the topic of key, and makes no topic. Receivers also
// counts each inbox that has added the key. The other figures leave inboxes out, and
// start again from zero with each new topic. If the key has no topic, they are all zero
// except Cap. For counters that never fall, use [Topics.Totals].
func (ts *Topics[K, T]) Stats(key K) Stats {
	core := topicsOf(ts)
	return Stats(router.Stats(core, maphash.Comparable(ts.seed, key), func(k value.Ptr) bool { return *value.At[K](k) == key }))
}

// Len returns the number of keys that have a topic, or that an inbox has added.
func (ts *Topics[K, T]) Len() int { return topicsOf(ts).Len() }

// Keys returns an iterator over the keys that have a topic, or that an inbox has added,
// in no order. A key that comes or goes during the loop may or may not be yielded. The
// loop may call any method of ts.
func (ts *Topics[K, T]) Keys() iter.Seq[K] { return topicsOf(ts).Keys().(iter.Seq[K]) }
