package core

import (
	"container/list"

	"github.com/broadcast/broadcast/internal/sched"
)

// idleTopics are those of a Topics that have no receiver, the least recently used
// first. A topic comes and goes under the lock of its shard as well.
type idleTopics struct {
	limit int
	clock sched.Uint64 // counts moves to the back
	len   sched.Int64

	evicting sched.Mutex // taken before a shard's, so that two callers do not evict for one surplus

	mu    sched.Mutex
	order list.List // of *topic
}

func (l *idleTopics) set(t *topic, idle bool) {
	r := t.retention
	l.mu.Lock()
	defer l.mu.Unlock()
	if idle {
		r.element = l.order.PushBack(t)
		r.used.Store(l.clock.Add(1))
		l.len.Add(1)
	} else {
		l.order.Remove(r.element)
		r.element = nil
		r.used.Store(0)
		l.len.Add(-1)
	}
}

// touch moves t to the back, if it is idle. It leaves alone one that is within an
// eighth of the limit from there, so that sends to busy keys take no lock.
func (l *idleTopics) touch(t *topic) {
	r := t.retention
	if used := r.used.Load(); used == 0 || l.clock.Load()-used <= uint64(l.limit/8) {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if r.element != nil {
		l.order.MoveToBack(r.element)
		r.used.Store(l.clock.Add(1))
	}
}

// surplus returns the topic to evict, or nil.
func (l *idleTopics) surplus() *topic {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.order.Len() <= l.limit {
		return nil
	}
	return l.order.Front().Value.(*topic)
}

// evictSurplus follows whatever may have made a topic idle. The caller holds no lock.
func (ts *topics) evictSurplus() {
	l := ts.idle
	if l == nil || l.len.Load() <= int64(l.limit) {
		return
	}
	l.evicting.Lock()
	defer l.evicting.Unlock()
	for t := l.surplus(); t != nil; t = l.surplus() {
		s := ts.lock(t.key)
		next := t.engine.Sent() // first: a sender touches t and then sends
		evicted := l.surplus() == t && t.evictAt(next)
		s.mu.Unlock()
		if evicted {
			return // each caller has added one at most
		}
	}
}
