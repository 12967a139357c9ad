package router

import (
	"context"

	"github.com/broadcast/broadcast/internal/channel"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// Flush is that of a Topics, for n keys that may be on the caller's stack.
//
//go:noinline
func Flush(ctx context.Context, of untyped.Topics, n int, hash func(i int) uint64, isKey func(i int, key value.Ptr) bool) error {
	ts := of.(*topics)
	if err := sched.Err(ctx); err != nil {
		return err
	}
	var f flush // every part begins before any waits, so that none waits for a later send
	if n == 0 {
		f.addAll(ts)
	} else {
		if n > 1 || ts.matchers.Len() > 0 {
			f.number = ts.flushCount.Add(1)
		}
		for m := range ts.matchers.All {
			f.addInbox(m.inbox)
		}
	}
	for i := range n {
		f.addKey(ts, hash(i), func(key value.Ptr) bool { return isKey(i, key) })
	}
	for _, part := range f.pending {
		if err := part.Wait(ctx); err != nil {
			return err
		}
	}
	return nil
}

// A flush gathers the channels that one call has to wait for.
type flush struct {
	pending []channel.Flush
	number  uint64 // marks the inboxes that it has met, or 0 if it can meet none twice
}

func (f *flush) addAll(ts *topics) {
	for i := range ts.shards {
		for t := range ts.shards[i].topics.all {
			f.add(&t.Channel)
		}
	}
	for in := range ts.inboxes.All {
		f.add(&in.Channel)
	}
}

func (f *flush) addKey(ts *topics, hash uint64, isKey func(value.Ptr) bool) {
	if t := ts.findTopic(hash, isKey); t != nil {
		f.add(&t.Channel)
	}
	if rt := ts.findRoute(hash, isKey); rt != nil {
		rt.mu.Lock()
		defer rt.mu.Unlock()
		for _, m := range rt.members {
			f.addInbox(m.inbox)
		}
	}
}

// addInbox adds in once. Calls that overlap can wipe out each other's marks, which only
// repeats some work.
func (f *flush) addInbox(in *inbox) {
	if f.number != 0 {
		if in.flushedBy.Load() == f.number {
			return
		}
		in.flushedBy.Store(f.number)
	}
	f.add(&in.Channel)
}

func (f *flush) add(ch *channel.Channel) {
	if part, pending := ch.BeginFlush(); pending {
		f.pending = append(f.pending, part)
	}
}
