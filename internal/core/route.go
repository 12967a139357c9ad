package core

import (
	"context"
	"slices"
	"unsafe"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
)

func (ts *topics) Find(hash uint64) (Target, unsafe.Pointer, error) {
	if ts.inboxes.Len() != 0 {
		return nil, nil, nil
	}
	hash = repeatable(hash)
	t := ts.shard(hash).topics.find(hash, nil)
	switch {
	case ts.closed.Load(): // after the lookup, so that "no topic" was true of an open Topics
		return nil, nil, errs.ErrClosed
	case t != nil:
		return t, t.key.p, nil
	case ts.cfg.History:
		return nil, nil, nil
	}
	return nil, nil, errs.ErrNoReceivers
}

func (ts *topics) NewMessage() unsafe.Pointer {
	if m, ok := ts.messages.Get().(unsafe.Pointer); ok {
		return m
	}
	return ts.keys.NewMessage()
}

// Send gives the message to the topic of its key, and then to each inbox that
// wants it. It first finds out which those are, so a Match that panics leaves the
// message unsent.
func (ts *topics) Send(ctx context.Context, hash uint64, message unsafe.Pointer, size int) (int, error) {
	k := key{message, repeatable(hash)}
	var buf [32]*inbox
	inboxes := ts.wanting(k, buf[:0])
	receivers, err := ts.sendToTopic(ctx, k, size)
	for _, in := range inboxes {
		if err != nil && err != errs.ErrNoReceivers {
			break
		}
		_, refusal := in.send(message, size, ctx != nil)
		if refusal == errs.ErrFull {
			_, refusal = in.waitAndSend(ctx, message, size)
		}
		switch {
		case refusal == nil:
			receivers, err = receivers+1, nil
		case refusal == errs.ErrNoReceivers || refusal == errs.ErrClosed && !ts.closed.Load(): // the inbox has left
		default:
			err = refusal
		}
	}
	ts.messageType.Clear(message)
	if !sched.Model { // the checker would not see what a pool shares
		ts.messages.Put(message)
	}
	return receivers, err
}

// wanting appends the inboxes that want the message at k.p, once each.
//
// An inbox may be changing from a key to a Match or back. If it takes the new before
// it drops the old it gets the message, since the matchers are asked before the key
// is looked up, and any new ones after.
func (ts *topics) wanting(k key, inboxes []*inbox) []*inbox {
	if ts.closed.Load() {
		return nil
	}
	asked := ts.matcherCount.Load()
	inboxes = ts.matching(k.p, 0, asked, inboxes)
	matched := len(inboxes)
	if ik := ts.findInboxKey(k); ik != nil {
		for in := range ik.inboxes.All() {
			inboxes = append(inboxes, in)
		}
	}
	keyed := len(inboxes) - matched
	if now := ts.matcherCount.Load(); now != asked {
		inboxes = ts.matching(k.p, asked, now, inboxes)
	}
	if len(inboxes) == matched || len(inboxes) == keyed {
		return inboxes
	}
	slices.SortFunc(inboxes, compareInboxes)
	return slices.Compact(inboxes)
}

// matching appends the inboxes whose matchers accept message, of those with serials
// in (after, upTo].
func (ts *topics) matching(message unsafe.Pointer, after, upTo uint64, inboxes []*inbox) []*inbox {
	for m := range ts.matchers.All() {
		if m.serial > after && m.serial <= upTo && m.accepts(message) {
			inboxes = append(inboxes, m.inbox)
		}
	}
	return inboxes
}

func (ts *topics) sendToTopic(ctx context.Context, k key, size int) (int, error) {
	v := ts.keys.ValueOf(k.p)
	for {
		t := ts.findTopic(k)
		switch {
		case ts.closed.Load(): // as in Find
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
		receivers, err := t.send(v, size, ctx != nil)
		waited := err == errs.ErrFull
		if waited {
			receivers, err = t.waitAndSend(ctx, v, size)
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
func (ts *topics) sendFirst(k key, v unsafe.Pointer, size int) (sent bool, err error) {
	s := ts.lock(k)
	if ts.closed.Load() {
		err = errs.ErrClosed
	} else if ts.findTopic(k) == nil {
		t := &topic{all: ts, key: key{ts.keys.Clone(k.p), k.hash}}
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
