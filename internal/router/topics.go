// Package router is broadcast.Topics, but for the types of its keys and values. It keeps a
// channel for each key that has a topic and for each inbox, and routes messages to them.
//
// Start at send.go.
//
// A key's topic, its route and its producers change only under the lock of its shard. A send
// finds the first two without a lock. Locks are taken in this order:
//
//  1. an inbox
//  2. a shard's order lock
//  3. a route
//  4. a shard, or all of them in order
//  5. a channel's limits, or its bypass
//  6. any one other
package router

import (
	"errors"
	"slices"
	"unsafe"

	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/channel"
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// topics implements [untyped.Topics].
type topics struct {
	// Read by every send.
	cfg      *config.Config
	shards   []shard
	ending   sched.Pointer[error] // not nil once closed; points to the cause
	idle     *idleTopics          // nil without WithMaxIdleTopics
	matchers matchers

	keys         untyped.Keys
	messageType  value.Type
	valueOffset  uintptr // in a message
	expirer      *channel.Expirer
	producers    chain.Set[producer]
	inboxConfigs [config.MaxCapacityBits + 1]sched.Pointer[config.Config]

	// Written as inboxes come and go.
	_          [cacheLine]byte
	inboxes    chain.Set[inbox] // those that have a receiver
	inboxCount sched.Uint64
	flushCount sched.Uint64
	workers    sched.Pointer[sleep.RunQueue] // for the consumers of all inboxes
}

// A shard is the keys whose hashes agree in the low bits. It fills whole cache lines, so that
// neither another shard nor its own locks disturb the line that sends read.
type shard struct {
	shardIndexes
	_ [cacheLine - unsafe.Sizeof(shardIndexes{})%cacheLine]byte
	shardState
	_ [cacheLine - unsafe.Sizeof(shardState{})%cacheLine]byte
}

type shardIndexes struct {
	topics index[topic]
	routes index[route]
	number int
}

type shardState struct {
	mu    sched.Mutex
	order sched.Mutex // see lockOrder

	len    int // keys that have a topic or a route
	closed closedTopics
	sent   sched.Uint64 // accepted messages that no listed topic or route counts
	lost   sched.Uint64 // by the receivers of its topics, and of some inboxes
}

const (
	shardBits = 6
	cacheLine = 64
)

// A key is a user's key, on the heap, and its hash.
type key struct {
	p    value.Ptr
	hash uint64
}

// New returns a Topics with no topic.
//
//go:noinline
func New(cfg *config.Config, keys untyped.Keys) untyped.Topics {
	shards := 1 << shardBits
	if sched.Repeatable() {
		shards = 1
	}
	ts := &topics{cfg: cfg, keys: keys, messageType: keys.MessageType(), shards: make([]shard, shards), expirer: channel.NewExpirer(cfg, shards)}
	for i := range ts.shards {
		ts.shards[i].number = i
	}
	message := ts.messageType.NewArray(1)
	_, v := keys.Fields(message)
	ts.valueOffset = value.Offset(message, v)
	if cfg.MaxIdleTopics != 0 && cfg.History {
		ts.idle = newIdleTopics(cfg.MaxIdleTopics, shards)
	}
	return ts
}

func (ts *topics) key(p value.Ptr) key { return key{p, ts.keys.Hash(p)} }

// usable reports whether k is equal to itself.
func (ts *topics) usable(k key) bool { return ts.keys.Equal(k.p, k.p) }

func (ts *topics) closed() bool { return ts.ending.Load() != nil }

// cause returns that of the close, or nil.
func (ts *topics) cause() error {
	if cause := ts.ending.Load(); cause != nil {
		return *cause
	}
	return nil
}

func (ts *topics) shard(hash uint64) *shard { return &ts.shards[hash&uint64(len(ts.shards)-1)] }

// lock returns the shard of a hash, locked.
func (ts *topics) lock(hash uint64) *shard {
	s := ts.shard(hash)
	s.mu.Lock()
	return s
}

// findTopic and findRoute look for a key that may be on the caller's stack.
func (ts *topics) findTopic(hash uint64, isKey func(value.Ptr) bool) *topic {
	return ts.shard(hash).topics.find(hash, func(t *topic) bool { return isKey(t.key.p) })
}

func (ts *topics) findRoute(hash uint64, isKey func(value.Ptr) bool) *route {
	return ts.shard(hash).routes.find(hash, func(rt *route) bool { return isKey(rt.key.p) })
}

func (ts *topics) topicOf(k key) *topic {
	return ts.findTopic(k.hash, func(p value.Ptr) bool { return ts.keys.Equal(p, k.p) })
}

func (ts *topics) routeOf(k key) *route {
	return ts.findRoute(k.hash, func(p value.Ptr) bool { return ts.keys.Equal(p, k.p) })
}

func (ts *topics) Subscribe(p value.Ptr) untyped.Receiver {
	return channel.Must(ts.subscribe(ts.key(p), config.Latest))
}

func (ts *topics) SubscribeLast(p value.Ptr, n int) untyped.Receiver {
	return channel.Must(ts.subscribe(ts.key(p), config.Last(n)))
}

func (ts *topics) SubscribeAt(p value.Ptr, position uint64) (untyped.Receiver, error) {
	return channel.Untyped(ts.subscribe(ts.key(p), config.At(position)))
}

var errBadKey = errors.New("the key is not equal to itself")

func (ts *topics) subscribe(k key, start config.Start) (r *channel.Receiver, err error) {
	s := ts.lock(k.hash)
	defer s.mu.Unlock()
	if t := ts.topicOf(k); t != nil {
		return t.joined(t.Subscribe(start))
	}

	var t *topic
	if origin := ts.cfg.Origin; start(origin, origin) == origin {
		r = channel.NewReceiver(ts.cfg)
		t = ts.newTopic(k, r)
	} else {
		t = ts.newTopic(k, nil)
		if r, err = t.Subscribe(start); err != nil {
			return nil, err
		}
	}
	if !ts.usable(k) {
		t.receivers = 1
		t.Close(errBadKey)
		s.closed.add(t)
		return r, nil
	}
	t.list()
	return t.joined(r, nil)
}

func (ts *topics) Resume(p value.Ptr, epoch, position uint64) (untyped.Receiver, error) {
	k := ts.key(p)
	s := ts.lock(k.hash)
	defer s.mu.Unlock()
	t := ts.topicOf(k)
	if t == nil {
		return nil, errs.ErrStaleBookmark
	}
	return channel.Untyped(t.joined(t.Resume(epoch, position)))
}

func (ts *topics) Finish(p value.Ptr, cause error) {
	if !ts.cfg.History {
		ts.CloseTopic(p, cause)
		return
	}
	k := ts.key(p)
	s := ts.lock(k.hash)
	switch t := ts.topicOf(k); {
	case ts.closed() || !ts.usable(k):
	case t == nil:
		t = ts.newTopic(k, nil)
		t.finish(cause) // first, so that no send finds the new topic open
		t.list()
		t.setIdle(t.unwanted())
	case !t.finished:
		t.finish(cause)
		t.setIdle(false) // so that it stays as long as after a last message
		t.setIdle(t.unwanted())
	}
	s.mu.Unlock()
	ts.trim(s)
}

func (ts *topics) CloseTopic(p value.Ptr, cause error) {
	k := ts.key(p)
	s := ts.lock(k.hash)
	defer s.mu.Unlock()
	t := ts.topicOf(k)
	if t == nil {
		return
	}
	if ts.closed() {
		cause = ts.cause() // the first close wins, though it has yet to come to t
	}
	routed := ts.routeOf(k) != nil
	if routed {
		ts.tellProducers(k, (*production).cancelCall)
	} else {
		ts.tellProducers(k, (*production).stop)
	}
	t.Close(cause)
	t.unlist()
	if routed {
		ts.startProducers(t.key, true)
	}
}

func (ts *topics) CloseWithError(cause error) {
	// Whoever adds a producer, a topic or an inbox looks at ending afterwards.
	ts.ending.CompareAndSwap(nil, &cause)
	first := ts.cause()
	for p := range ts.producers.All {
		p.end()
	}
	var some []*topic
	for i := range ts.shards {
		s := &ts.shards[i]
		s.mu.Lock() // so that no topic is listed afterwards by one who saw ending nil
		some = slices.AppendSeq(some[:0], s.topics.all)
		s.mu.Unlock()
		for _, t := range some {
			t.Close(first)
		}
	}
	for in := range ts.inboxes.All {
		in.Close(first)
	}
}

// trim follows whatever may have made a topic of s idle. The caller holds no shard's lock.
func (ts *topics) trim(s *shard) {
	if ts.idle != nil {
		ts.evictSurplus()
	}
	if ts.expirer != nil {
		ts.expirer.Queue(s.number).Help()
	}
}
