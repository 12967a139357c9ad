package router

import (
	"container/heap"
	"math"
	"math/rand/v2"

	"github.com/broadcast/broadcast/internal/sched"
)

// idleTopics find the least recently used of the topics that have no receiver and no inbox.
//
// One list would have one lock for all keys. Here a use only stamps its own topic with a coarse
// clock. Each shard has a heap of its idle topics, by the stamps that they had when they were
// put there, and an evictor repairs the top of a heap when it finds a newer stamp.
type idleTopics struct {
	limit  int64
	stride int    // about so many uses of different topics make a tick
	slack  uint64 // a stamp that is no more ticks old is left alone, so that sends to busy keys write nothing
	heaps  []idleHeap

	_     [cacheLine]byte
	clock sched.Uint64
	_     [cacheLine]byte
	len   sched.Int64 // idle topics that no evictor has claimed
}

// recency is a topic's part of idleTopics.
type recency struct {
	used sched.Uint64 // the clock at about its last use, or 0 if it is not idle

	// Guarded by the shard's lock.
	rank    uint64 // what used was when the heap last saw it
	place   int32  // in the heap
	claimed bool   // by an evictor, which has taken it out of len
}

// An idleHeap implements [heap.Interface], under the lock of its shard.
type idleHeap struct {
	topics []*topic
	oldest sched.Uint64 // the least rank, or 0 if there is none; for evictors, who have no lock
	_      [cacheLine - 32]byte
}

// newIdleTopics keeps the error in the order to about an eighth of the limit. Below a limit
// of 8 the order is exact.
func newIdleTopics(limit, shards int) *idleTopics {
	stride := max(limit/32, 1)
	l := &idleTopics{limit: int64(limit), stride: stride, slack: uint64(limit / 8 / stride), heaps: make([]idleHeap, shards)}
	l.clock.Store(1)
	return l
}

// stamp returns the time of a use.
func (l *idleTopics) stamp() uint64 {
	if l.stride == 1 || rand.IntN(l.stride) == 0 {
		return l.clock.Add(1)
	}
	return l.clock.Load()
}

// set adds or removes t. It needs the lock of t's shard.
func (l *idleTopics) set(t *topic, idle bool) {
	r, h := t.retention, &l.heaps[t.all.shard(t.key.hash).number]
	if idle {
		r.rank = l.stamp()
		r.used.Store(r.rank)
		heap.Push(h, t)
		h.publish()
		l.len.Add(1) // last, so that an evictor who sees a surplus finds a topic
		return
	}
	if !r.claimed {
		l.len.Add(-1)
	}
	r.used.Store(0)
	heap.Remove(h, int(r.place))
	h.publish()
}

// touch notes a use of t, and needs no lock.
func (l *idleTopics) touch(t *topic) {
	if used := t.retention.used.Load(); used != 0 && l.clock.Load()-used > l.slack {
		t.retention.used.CompareAndSwap(used, l.stamp())
	}
}

// evictSurplus evicts one topic if there are too many. That is enough, as each caller has added
// one at most. The caller holds no shard's lock.
func (ts *topics) evictSurplus() {
	l := ts.idle
	for evicted := false; !evicted && l.len.Load() > l.limit; {
		number, rank := 0, uint64(math.MaxUint64)
		for i := range l.heaps {
			if oldest := l.heaps[i].oldest.Load(); oldest != 0 && oldest < rank {
				number, rank = i, oldest
			}
		}
		s := &ts.shards[number]
		s.mu.Lock()
		evicted = l.evictTop(&l.heaps[number], rank)
		s.mu.Unlock()
	}
}

// evictTop evicts the top of h, if that has been unused since rank and there is still a surplus.
func (l *idleTopics) evictTop(h *idleHeap, rank uint64) bool {
	if len(h.topics) == 0 {
		return false
	}
	t := h.topics[0]
	r, next := t.retention, t.Next() // before the stamp is read: a sender touches t and then sends
	if used := r.used.Load(); used > rank {
		r.rank = used
		heap.Fix(h, 0)
		h.publish()
		return false
	}
	// The claim keeps two evictors from each taking a topic for a surplus of one.
	if n := l.len.Load(); n <= l.limit || !l.len.CompareAndSwap(n, n-1) {
		return false
	}
	r.claimed = true
	if t.evictAt(next) {
		return true
	}
	r.claimed = false
	l.len.Add(1)
	return false
}

func (h *idleHeap) publish() {
	oldest := uint64(0)
	if len(h.topics) > 0 {
		oldest = h.topics[0].retention.rank
	}
	if h.oldest.Load() != oldest {
		h.oldest.Store(oldest)
	}
}

func (h *idleHeap) Len() int { return len(h.topics) }
func (h *idleHeap) Less(i, j int) bool {
	return h.topics[i].retention.rank < h.topics[j].retention.rank
}

func (h *idleHeap) Swap(i, j int) {
	h.topics[i], h.topics[j] = h.topics[j], h.topics[i]
	h.topics[i].retention.place, h.topics[j].retention.place = int32(i), int32(j)
}

func (h *idleHeap) Push(t any) {
	t.(*topic).retention.place = int32(len(h.topics))
	h.topics = append(h.topics, t.(*topic))
}

func (h *idleHeap) Pop() any {
	h.topics = withoutLast(h.topics)
	return nil
}
