package broadcast

import (
	"context"
	"errors"
	"iter"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/sched"
)

// Topics is a broadcast channel for each key: a room, a user, a request. It is
// safe for concurrent use, owns no goroutine, and sends to different keys do not
// contend.
//
// A topic exists while it has a receiver or, [WithHistory], kept messages, and
// otherwise costs nothing. When it lapses its positions start again from 0. One
// with kept messages stays until [Topics.CloseTopic], so bound the keys that
// outsiders can choose.
//
// A key that is not equal to itself, such as a NaN, names no topic. Sends to it
// give [ErrNoReceivers], and its receivers get an [ErrClosed] that says why.
//
// Topics come from [NewTopics]. The methods of a nil or zero Topics panic.
type Topics[K comparable, T any] struct {
	cfg    *config.Config
	topics *xsync.Map[K, *topic[K, T]] // each use follows a sched.Step
	closed sched.Bool
}

// NewTopics returns a Topics whose channels are made as by [New].
func NewTopics[K comparable, T any](capacity int, opts ...Option) *Topics[K, T] {
	return &Topics[K, T]{cfg: configure(capacity, opts), topics: xsync.NewMap[K, *topic[K, T]]()}
}

func (ts *Topics[K, T]) check() {
	if ts == nil || ts.topics == nil {
		panic("broadcast: nil or zero Topics; get one from NewTopics")
	}
}

// Send is [Sender.Send] on the topic of key. If there is none it returns
// [ErrNoReceivers] and allocates nothing, unless there is history to keep.
func (ts *Topics[K, T]) Send(key K, v T) (receivers int, err error) {
	ts.check()
	for {
		t, err := ts.target(key)
		if err != nil {
			return 0, err
		}
		if n, err := t.tx.Send(v); err != ErrClosed {
			return n, err
		}
		if ts.replaceable(t) {
			ts.evict(t)
		}
	}
}

// SendWait is [Sender.SendWait] on the topic of key. Closing that topic ends the
// wait with [ErrClosed].
func (ts *Topics[K, T]) SendWait(ctx context.Context, key K, v T) (receivers int, err error) {
	ts.check()
	if err := sched.Err(ctx); err != nil {
		return 0, err
	}
	for {
		t, err := ts.target(key)
		if err != nil {
			return 0, err
		}
		if n, err := t.tx.TrySend(v); err == ErrFull {
			return t.tx.SendWait(ctx, v)
		} else if err != ErrClosed {
			return n, err
		}
		if ts.replaceable(t) {
			ts.evict(t)
		}
	}
}

// Subscribe is [Sender.Subscribe] on the topic of key.
func (ts *Topics[K, T]) Subscribe(key K) *Receiver[T] {
	r, _ := ts.subscribe(key, config.Latest)
	return r
}

// SubscribeLast is [Sender.SubscribeLast] on the topic of key.
func (ts *Topics[K, T]) SubscribeLast(key K, n int) *Receiver[T] {
	r, _ := ts.subscribe(key, config.Last(n))
	return r
}

// SubscribeAt is [Sender.SubscribeAt] on the topic of key.
func (ts *Topics[K, T]) SubscribeAt(key K, position uint64) (*Receiver[T], error) {
	return ts.subscribe(key, config.At(position))
}

// CloseTopic is [Sender.CloseWithError] for the topic of key, if there is one.
// The key can then be used afresh, from position 0.
func (ts *Topics[K, T]) CloseTopic(key K, cause error) {
	ts.check()
	if t := ts.load(key); t != nil {
		if ts.closed.Load() {
			cause = nil // the first close wins, though it has yet to come to t
		}
		t.tx.ch.close(cause)
		ts.evict(t)
	}
}

// Close closes every topic, present and future. Sends then give [ErrClosed], and
// receivers old and new drain what is held and get it too. Close is idempotent.
func (ts *Topics[K, T]) Close() {
	ts.check()
	ts.closed.Store(true) // and then look for topics; hold does the reverse
	sched.Step("map")
	for _, t := range ts.topics.All() {
		t.tx.ch.close(nil)
	}
}

// Len returns the number of topics that exist.
func (ts *Topics[K, T]) Len() int {
	ts.check()
	sched.Step("map")
	return ts.topics.Size()
}

// Keys returns an iterator over the keys of the topics that exist, in no order.
// One that comes or goes meanwhile may or may not be yielded. The loop may call
// anything on ts.
func (ts *Topics[K, T]) Keys() iter.Seq[K] {
	ts.check()
	return func(yield func(K) bool) {
		sched.Step("map")
		ts.topics.Range(func(key K, _ *topic[K, T]) bool { return yield(key) })
	}
}

var errBadKey = errors.New("the key is not equal to itself")

// target returns the topic for a send. With history, the send will give that
// topic a message to keep, so it is held for good.
func (ts *Topics[K, T]) target(key K) (*topic[K, T], error) {
	t := ts.load(key)
	switch {
	case ts.closed.Load(): // after the load, so that "no topic" was true of an open Topics
		return nil, ErrClosed
	case t != nil && (!ts.cfg.History || t.kept.Load()):
		return t, nil
	case !ts.cfg.History || key != key:
		return nil, ErrNoReceivers
	}
	if t = ts.hold(key); ts.closed.Load() {
		t.release()
		return nil, ErrClosed
	} else if t.kept.Swap(true) {
		t.release()
	}
	return t, nil
}

func (ts *Topics[K, T]) subscribe(key K, start config.Start) (*Receiver[T], error) {
	ts.check()
	if key != key {
		ch := newChannel[T](ts.cfg)
		ch.close(errBadKey)
		return ch.subscribe(start)
	}
	t := ts.hold(key)
	r, err := t.tx.ch.subscribe(start)
	if err != nil {
		t.release()
	}
	return r, err
}

// hold returns the topic of key, which it makes if need be, with a hold on it.
// The topic was open during the call, unless ts is closed.
func (ts *Topics[K, T]) hold(key K) *topic[K, T] {
	for {
		t, found := ts.load(key), true
		if t == nil {
			t = &topic[K, T]{all: ts, key: key}
			t.holds.Store(1)
			t.tx.ch = newChannel[T](ts.cfg)
			t.tx.ch.topic = t
			sched.Step("map")
			t, found = ts.topics.LoadOrStore(key, t)
		}
		if found && (ts.replaceable(t) || !t.hold()) {
			ts.evict(t) // rather than wait for whoever closed or released it
			continue
		}
		if ts.closed.Load() {
			t.tx.ch.close(nil)
		}
		return t
	}
}

func (ts *Topics[K, T]) load(key K) *topic[K, T] {
	sched.Step("map")
	t, _ := ts.topics.Load(key)
	return t
}

// replaceable reports whether CloseTopic has closed t. A topic that Close has
// closed stays, for new receivers to drain.
func (ts *Topics[K, T]) replaceable(t *topic[K, T]) bool {
	return t.tx.IsClosed() && !ts.closed.Load()
}

// evict takes t out of the map, and leaves a successor alone.
func (ts *Topics[K, T]) evict(t *topic[K, T]) {
	sched.Step("map")
	ts.topics.Compute(t.key, func(now *topic[K, T], _ bool) (*topic[K, T], xsync.ComputeOp) {
		if now == t {
			return nil, xsync.DeleteOp
		}
		return now, xsync.CancelOp
	})
}

// A topic is the channel of one key.
//
// Each open receiver has a hold on it, taken before it joins, and so do its kept
// messages. The count of holds never leaves zero. So a topic that is on its way
// out of the map has no receiver and will get none, and a send that still finds
// it is right to give ErrNoReceivers.
type topic[K comparable, T any] struct {
	tx    Sender[T]
	kept  sched.Bool // the kept messages have their hold
	holds sched.Int64
	all   *Topics[K, T]
	key   K
}

// A home is a topic as its receivers see it, without the type of its key.
type home[T any] interface {
	hold() bool
	release()
	rejoin() *Receiver[T]
}

func (t *topic[K, T]) hold() bool {
	for n := t.holds.Load(); n != 0; n = t.holds.Load() {
		if t.holds.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

func (t *topic[K, T]) release() {
	if t.holds.Add(-1) == 0 {
		t.all.evict(t)
	}
}

func (t *topic[K, T]) rejoin() *Receiver[T] { return t.all.Subscribe(t.key) }
