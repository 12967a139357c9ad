package core

import (
	"context"
	"errors"
	"unsafe"

	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
)

// topics is a channel for each key, and the inboxes that want some of them.
//
// A key's topic, its inboxes and its count of receivers change only under the lock
// of its shard. A send finds them without a lock. The lock order is an inbox, a
// shard, a channel's limits, and then any one other.
type topics struct {
	// Read by every send.
	cfg         *config.Config
	keys        Keys
	shards      []shard
	closed      sched.Bool
	inboxes     chain.Set[inbox] // those that have a receiver
	matchers    matchers
	valueOffset uintptr     // in a message
	idle        *idleTopics // nil without WithMaxIdleTopics

	expirer    *expirer
	producers  chain.Set[producer]
	inboxCount sched.Uint64

	_   [64]byte    // len is written as topics come and go
	len sched.Int64 // keys that have a topic or an inbox
}

// A shard is the keys whose hashes agree in the low bits.
type shard struct {
	mu        sched.Mutex
	topics    index[topic]
	inboxKeys index[inboxKey]
}

const shardBits = 6

// A key is a user's key and its hash. Unless it is in a topic or an inboxKey, it is lent.
type key struct {
	p    unsafe.Pointer
	hash uint64
}

func newTopics(cfg *config.Config, keys Keys) *topics {
	shards := 1 << shardBits
	if sched.Model {
		shards = 1
	}
	ts := &topics{cfg: cfg, keys: keys, valueOffset: keys.ValueOffset(), shards: make([]shard, shards), expirer: newExpirer(cfg)}
	ts.matchers.newest.Store(new(addedMatcher))
	if cfg.MaxIdleTopics != 0 && cfg.History {
		ts.idle = &idleTopics{limit: cfg.MaxIdleTopics}
	}
	return ts
}

// repeatable makes all keys collide in a model, whose steps must not depend on a
// random seed.
func repeatable(hash uint64) uint64 {
	if sched.Model {
		return 0
	}
	return hash
}

func (ts *topics) key(p unsafe.Pointer) key { return key{p, repeatable(ts.keys.Hash(p))} }

// keep returns a copy of k that may outlive the call.
func (ts *topics) keep(k key) key { return key{ts.keys.Clone(k.p), k.hash} }

// usable reports whether k is equal to itself.
func (ts *topics) usable(k key) bool { return ts.keys.Equal(k.p, k.p) }

func (ts *topics) shard(hash uint64) *shard { return &ts.shards[hash&uint64(len(ts.shards)-1)] }

// lock returns the shard of k, locked.
func (ts *topics) lock(k key) *shard {
	s := ts.shard(k.hash)
	s.mu.Lock()
	return s
}

// findTopic and findInboxKey capture a lent key, in a function that does not escape.
func (ts *topics) findTopic(k key) *topic {
	return ts.shard(k.hash).topics.find(k.hash, func(t *topic) bool { return ts.keys.Equal(t.key.p, k.p) })
}

func (ts *topics) findInboxKey(k key) *inboxKey {
	return ts.shard(k.hash).inboxKeys.find(k.hash, func(ik *inboxKey) bool { return ts.keys.Equal(ik.key.p, k.p) })
}

func (ts *topics) Subscribe(p unsafe.Pointer) *Handle {
	return must(ts.subscribe(ts.key(p), config.Latest))
}

func (ts *topics) SubscribeLast(p unsafe.Pointer, n int) *Handle {
	return must(ts.subscribe(ts.key(p), config.Last(n)))
}

func (ts *topics) SubscribeAt(p unsafe.Pointer, position uint64) (*Handle, error) {
	return handleOf(ts.subscribe(ts.key(p), config.At(position)))
}

var errBadKey = errors.New("the key is not equal to itself")

func (ts *topics) subscribe(k key, start config.Start) (*receiver, error) {
	if !ts.usable(k) {
		ch := new(channel)
		ch.init(ts.cfg, ts.expirer, nil)
		ch.close(errBadKey)
		return ch.subscribe(start)
	}
	s := ts.lock(k)
	defer s.mu.Unlock()
	if t := ts.findTopic(k); t != nil {
		return t.joined(t.subscribe(start))
	}

	t, origin := &topic{all: ts, key: ts.keep(k)}, ts.cfg.Origin
	var r *receiver
	if start(origin, origin) == origin {
		r = newReceiver()
		t.init(r)
	} else {
		t.init(nil)
		var err error
		if r, err = t.subscribe(start); err != nil {
			return nil, err
		}
	}
	t.list()
	return t.joined(r, nil)
}

func (ts *topics) Resume(p unsafe.Pointer, epoch, position uint64) (*Handle, error) {
	k := ts.key(p)
	s := ts.lock(k)
	defer s.mu.Unlock()
	t := ts.findTopic(k)
	if t == nil {
		return nil, errs.ErrStaleBookmark
	}
	return handleOf(t.joined(t.resume(epoch, position)))
}

func (ts *topics) CloseTopic(p unsafe.Pointer, cause error) {
	k := ts.key(p)
	s := ts.lock(k)
	defer s.mu.Unlock()
	t := ts.findTopic(k)
	if t == nil {
		return
	}
	if ts.closed.Load() {
		cause = nil // the first close wins, though it has yet to come to t
	}
	ts.stopProducers(t.key)
	t.close(cause)
	t.unlist()
	if ts.findInboxKey(k) != nil {
		ts.startProducers(t.key)
	}
}

func (ts *topics) Close() {
	ts.closed.Store(true) // and then look for what to end; whoever adds one does the reverse
	for p := range ts.producers.All {
		p.end()
	}
	ts.eachTopic(func(t *topic) { t.close(nil) })
	for in := range ts.inboxes.All {
		in.close(nil)
	}
}

// eachTopic calls f for every topic, with no lock held.
func (ts *topics) eachTopic(f func(*topic)) {
	var some []*topic
	for i := range ts.shards {
		s := &ts.shards[i]
		s.mu.Lock()
		some = some[:0]
		for t := range s.topics.all {
			some = append(some, t)
		}
		s.mu.Unlock()
		for _, t := range some {
			f(t)
		}
	}
}

func (ts *topics) Len() int { return int(ts.len.Load()) }

func (ts *topics) Keys() any {
	return ts.keys.Seq(func(yield func(unsafe.Pointer) bool) {
		var some []unsafe.Pointer
		for i := range ts.shards {
			s := &ts.shards[i]
			s.mu.Lock()
			some = some[:0]
			for t := range s.topics.all {
				some = append(some, t.key.p)
			}
			for ik := range s.inboxKeys.all {
				if ts.findTopic(ik.key) == nil {
					some = append(some, ik.key.p)
				}
			}
			s.mu.Unlock()
			for _, p := range some {
				if !yield(p) {
					return
				}
			}
		}
	})
}

func (ts *topics) Stats(p unsafe.Pointer) Stats {
	k, stats := ts.key(p), Stats{Cap: int(ts.cfg.Cap)}
	if t := ts.findTopic(k); t != nil {
		stats = t.Stats()
	}
	if ik := ts.findInboxKey(k); ik != nil {
		stats.Receivers += ik.inboxes.Len()
	}
	return stats
}

func (ts *topics) Flush(ctx context.Context, keys unsafe.Pointer, n int) error {
	var flushes []pendingFlush // all begin before any waits, so that none waits for a later send
	add := func(ch *channel) {
		if ch.engine.Receivers() > 0 {
			flushes = append(flushes, ch.beginFlush())
		}
	}
	if n == 0 {
		ts.eachTopic(func(t *topic) { add(&t.channel) })
		for in := range ts.inboxes.All {
			add(&in.channel)
		}
	} else {
		for m := range ts.matchers.All {
			add(&m.inbox.channel)
		}
	}
	for i := range n {
		k := ts.key(ts.keys.Index(keys, i))
		if t := ts.findTopic(k); t != nil {
			add(&t.channel)
		}
		if ik := ts.findInboxKey(k); ik != nil {
			for in := range ik.inboxes.All {
				add(&in.channel)
			}
		}
	}
	err := sched.Err(ctx)
	for i := 0; i < len(flushes) && err == nil; i++ {
		err = flushes[i].wait(ctx)
	}
	return err
}
