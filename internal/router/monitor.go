package router

import (
	"slices"

	"github.com/broadcast/broadcast/internal/channel"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// Len holds all the locks at once, so that its sum was true at an instant. One counter in place
// of that would be written by every key that comes or goes.
func (ts *topics) Len() (n int) {
	for i := range ts.shards {
		ts.shards[i].mu.Lock()
	}
	for i := range ts.shards {
		n += ts.shards[i].len
		ts.shards[i].mu.Unlock()
	}
	return n
}

func (ts *topics) Keys() any {
	return ts.keys.Seq(func(yield func(value.Ptr) bool) {
		var some []value.Ptr
		for i := range ts.shards {
			s := &ts.shards[i]
			s.mu.Lock()
			some = some[:0]
			for t := range s.topics.all {
				some = append(some, t.key.p)
			}
			for rt := range s.routes.all {
				if ts.topicOf(rt.key) == nil {
					some = append(some, rt.key.p)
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

// Stats is that of a Topics, for a key that may be on the caller's stack.
//
//go:noinline
func Stats(of untyped.Topics, hash uint64, isKey func(value.Ptr) bool) untyped.Stats {
	ts := of.(*topics)
	stats := untyped.Stats{Cap: int(ts.cfg.Cap)}
	if t := ts.findTopic(hash, isKey); t != nil {
		stats = t.Stats()
	}
	if rt := ts.findRoute(hash, isKey); rt != nil {
		stats.Receivers += int(rt.len.Load())
	}
	return stats
}

// Totals never finds Sent or Lost lower than before. The count of a topic or a route moves to its
// shard in the step that unlists it, under the lock, and losses go to a shard at once.
func (ts *topics) Totals() untyped.Totals {
	totals := channel.Tally(ts)
	for i := range ts.shards {
		s := &ts.shards[i]
		s.mu.Lock()
		totals.Lost += s.lost.Load()
		totals.Sent += s.sent.Load()
		for t := range s.topics.all {
			totals.Sent += t.Accepted()
		}
		for rt := range s.routes.all {
			totals.Sent += rt.sent.Load()
		}
		s.mu.Unlock()
	}
	return totals
}

func (ts *topics) Receivers(yield func(untyped.ReceiverInfo) bool) {
	var some []*topic
	for i := range ts.shards {
		s := &ts.shards[i]
		s.mu.Lock()
		some = s.appendSubscribed(some[:0])
		s.mu.Unlock()
		for _, t := range some {
			for r := range t.Receivers {
				if !yield(r) {
					return
				}
			}
		}
	}
	for in := range ts.inboxes.All {
		for r := range in.Receivers {
			if !yield(r) {
				return
			}
		}
	}
}

// appendSubscribed appends the topics that have a receiver, listed or not. It needs the lock.
func (s *shard) appendSubscribed(topics []*topic) []*topic {
	for t := range s.topics.all {
		if t.receivers > 0 {
			topics = append(topics, t)
		}
	}
	for _, w := range s.closed.topics {
		if t := w.Value(); t != nil && t.receivers > 0 {
			topics = append(topics, t)
		}
	}
	return topics
}

// closedTopics let monitoring find the receivers of topics that are not in the index. The topics
// are held weakly, so that a receiver which its user drops unclosed is still collected. The
// methods need the shard's lock.
type closedTopics struct {
	topics  []sched.Weak[topic]
	vacated int // of them, since the last pruning
}

func (c *closedTopics) add(t *topic) {
	if len(c.topics) == cap(c.topics) {
		c.prune()
	}
	c.topics = append(c.topics, sched.MakeWeak(t))
}

func (c *closedTopics) noteVacated() {
	if c.vacated++; 2*c.vacated > len(c.topics) {
		c.prune()
	}
}

func (c *closedTopics) prune() {
	live := slices.DeleteFunc(c.topics, func(w sched.Weak[topic]) bool {
		t := w.Value()
		return t == nil || t.receivers == 0
	})
	c.topics, c.vacated = append(make([]sched.Weak[topic], 0, 2*len(live)), live...), 0
}
