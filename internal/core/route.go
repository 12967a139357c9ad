package core

import (
	"context"
	"slices"
	"unsafe"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
)

// sendQuickly is send without waiting, and with few calls in the common case.
func (ts *topics) sendQuickly(message unsafe.Pointer) (int, error) {
	k := ts.key(message)
	if ts.cfg.Size == nil && ts.inboxes.Len() == 0 {
		t := ts.shard(k.hash).topics.find(k.hash, nil)
		if t != nil && ts.keys.Equal(t.key.p, message) && !ts.closed.Load() {
			t.touch()
			if receivers, err := t.sendNow(unsafe.Add(message, ts.valueOffset), 0, false); err == nil {
				return receivers, nil
			}
		}
	}
	return ts.send(context.Background(), k, false)
}

func (ts *topics) SendWait(ctx context.Context, message unsafe.Pointer) (int, error) {
	if err := sched.Err(ctx); err != nil {
		return 0, err
	}
	return ts.send(ctx, ts.key(message), true)
}

// send sends the message at k.p.
func (ts *topics) send(ctx context.Context, k key, wait bool) (int, error) {
	size := sizeOf(ts.cfg, unsafe.Add(k.p, ts.valueOffset))
	for match := true; ; match = false {
		var receivers int
		var err error
		if ts.inboxes.Len() == 0 {
			receivers, err = ts.sendToTopic(ctx, k, size, wait)
		} else {
			receivers, err = ts.sendToAll(ctx, k, size, wait, match)
		}
		// A send can fall between a subscriber who leaves and one who has come. A
		// producer would take that for the end, and not be called again.
		if err != errs.ErrNoReceivers || ts.producers.Len() == 0 || !ts.subscribed(k) {
			return receivers, err
		}
	}
}

// subscribed reports whether k has a receiver or an inbox.
func (ts *topics) subscribed(k key) bool {
	s := ts.lock(k)
	defer s.mu.Unlock()
	t := ts.findTopic(k)
	return t != nil && t.receivers > 0 || ts.findInboxKey(k) != nil
}

// sendToAll gives the message at k.p to the topic of its key, and then to each inbox
// that wants it. It first finds out which those are, so a Match that panics leaves
// the message unsent.
func (ts *topics) sendToAll(ctx context.Context, k key, size uint64, wait, match bool) (int, error) {
	var buf [16]*inbox
	inboxes := ts.wanting(k, match, buf[:0])
	receivers, err := ts.sendToTopic(ctx, k, size, wait)
	if err != nil && err != errs.ErrNoReceivers {
		return 0, err
	}
	cold := len(inboxes) > 1 && ts.inboxes.Len() > cachedInboxes
	for i, in := range inboxes {
		if cold && i%prefetchRun == 0 {
			prefetch(inboxes[i:min(i+prefetchRun, len(inboxes))])
		}
		_, refusal := in.send(k.p, size, wait)
		if refusal == errs.ErrFull {
			_, refusal = in.waitAndSend(ctx, nil, k.p, size)
		}
		switch {
		case refusal == nil:
			receivers, err = receivers+1, nil
		case refusal == errs.ErrNoReceivers || refusal == errs.ErrClosed && !ts.closed.Load(): // the inbox has left
		default:
			return receivers, refusal
		}
	}
	return receivers, err
}

const (
	cachedInboxes = 512 // about as many as a core's cache holds
	prefetchRun   = 16
)

// prefetch reads what sends to inboxes will. The cache misses overlap here, where in a
// send each waits for the atomic write before it. It is worth 10 to 15% among 10,000.
func prefetch(inboxes []*inbox) {
	for _, in := range inboxes {
		in.engine.Prefetch()
	}
}

// wanting appends the inboxes that want the message at k.p, once each. Without
// match it goes by the key alone.
//
// An inbox may be changing between a key and a Match. If it has had one or the other
// throughout, it is found: the matchers are asked before the key is looked up, and an
// inbox that has begun to match since is asked about both.
func (ts *topics) wanting(k key, match bool, inboxes []*inbox) []*inbox {
	before := ts.matchers.newest.Load()
	if match && !ts.closed.Load() {
		for m := range ts.matchers.All {
			if m.serial <= before.serial && m.accepts(k.p) {
				inboxes = append(inboxes, m.inbox)
			}
		}
	}
	matched := len(inboxes)
	if ik := ts.findInboxKey(k); ik != nil {
		for in := range ik.inboxes.All {
			inboxes = append(inboxes, in)
		}
	}
	keyed := len(inboxes) - matched
	for added, last := before, ts.matchers.newest.Load(); match && added != last; {
		added = added.next
		if added.inbox.wants(k) {
			inboxes = append(inboxes, added.inbox)
		}
	}
	if len(inboxes) == matched || len(inboxes) == keyed { // from one set, so with no repeats
		return inboxes
	}
	slices.SortFunc(inboxes, compareInboxes)
	return slices.Compact(inboxes)
}

func (ts *topics) sendToTopic(ctx context.Context, k key, size uint64, wait bool) (int, error) {
	v := unsafe.Add(k.p, ts.valueOffset)
	for {
		t := ts.findTopic(k)
		switch {
		case ts.closed.Load(): // after the lookup, so that "no topic" was true of an open Topics
			return 0, errs.ErrClosed
		case t == nil && (!ts.cfg.History || !ts.usable(k)):
			return 0, errs.ErrNoReceivers
		case t == nil:
			if sent, err := ts.sendFirst(k, v, size); sent || err != nil {
				return 0, err
			}
			continue
		}

		t.touch()
		receivers, err := t.send(v, size, wait)
		waited := err == errs.ErrFull
		if waited {
			receivers, err = t.waitAndSend(ctx, nil, v, size)
		}
		if err != errs.ErrClosed {
			return receivers, err
		}
		s := ts.lock(k) // whoever closed t has then taken it out of the index
		evicted := t.evicted
		s.mu.Unlock()
		if waited && !evicted {
			return 0, err
		}
	}
}

// sendFirst makes a topic with history for its first message, unless k has one by
// now. The message goes in first, so that eviction cannot come between the two.
func (ts *topics) sendFirst(k key, v unsafe.Pointer, size uint64) (sent bool, err error) {
	s := ts.lock(k)
	if ts.closed.Load() {
		err = errs.ErrClosed
	} else if ts.findTopic(k) == nil {
		t := &topic{all: ts, key: ts.keep(k)}
		t.init(nil)
		t.send(v, size, false) // nothing refuses it
		t.list()
		t.setIdle(ts.findInboxKey(k) == nil)
		sent = true
	}
	s.mu.Unlock()
	ts.evictSurplus()
	return sent, err
}
