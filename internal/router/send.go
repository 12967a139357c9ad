package router

import (
	"context"
	"slices"

	"github.com/broadcast/broadcast/internal/channel"
	"github.com/broadcast/broadcast/internal/engine"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/untyped"
)

// A result is how far a send has come.
type result struct {
	receivers int
	err       error
	counted   bool // the message is in Totals.Sent

	// With either of these, nothing has been sent.
	needsLock bool // the send may reach an inbox, and so must hold the key's order lock
	unsettled bool // a Match has been set since the send asked; see settle

	full  *topic  // with ErrFull, the topic if that had no room
	turns []*turn // for a SendWait, its places at the inboxes that had none
}

// Send is the Send, TrySend or SendWait of a Topics. Only the last has a context.
//
// The message and the list of inboxes are passed on as separate arguments throughout. In one
// struct the compiler could not tell them apart, and would move both to the heap.
//
//go:noinline
func Send(ctx context.Context, to untyped.Topics, m *untyped.Message, whenFull untyped.WhenFull) (int, error) {
	ts := to.(*topics)
	if whenFull == untyped.Wait {
		if err := sched.Err(ctx); err != nil {
			return 0, err
		}
	}
	size := channel.SizeOf(ts.cfg, m.Size)

	// Every Match is asked before anything is sent, so one that panics leaves the message unsent.
	var inboxes []*inbox
	asked := ts.matchers.version.Load()
	if asked != 0 {
		inboxes, asked = ts.ask(m, make([]*inbox, 0, 16), asked)
	}
	for {
		var r result
		if len(inboxes) > 0 || ts.shard(m.Hash).routes.everUsed() && ts.findRoute(m.Hash, m.IsKey) != nil || ts.matchers.changedSince(asked) {
			r.needsLock = true
		} else {
			ts.sendToTopic(&r, m, size, channel.TermsFor(whenFull), nil)
		}
		if r.needsLock {
			ts.deliver(&r, m, size, inboxes, asked, whenFull, nil)
		}
		if r.unsettled || r.full != nil && whenFull == untyped.Wait {
			inboxes, asked = ts.settle(m, inboxes, asked), settled
			if r.unsettled {
				continue
			}
		}
		if whenFull == untyped.Wait && (r.full != nil || r.turns != nil) {
			r = ts.wait(ctx, r, ts.keep(m), size, slices.Clone(inboxes))
		}
		// A send can fall between a subscriber who leaves and one who has come. A
		// producer would take that for the end, and not be called again.
		if r.err == nil || ts.producers.Len() == 0 || r.err != errs.ErrNoReceivers || !ts.subscribed(m) {
			return r.receivers, r.err
		}
	}
}

// subscribed reports whether the key has a receiver or an inbox.
func (ts *topics) subscribed(m *untyped.Message) bool {
	s := ts.lock(m.Hash)
	defer s.mu.Unlock()
	t := ts.findTopic(m.Hash, m.IsKey)
	return t != nil && t.receivers > 0 || ts.findRoute(m.Hash, m.IsKey) != nil
}

// deliver gives a message to its topic and then, unless the topic refuses it, to the given
// inboxes and those on the key's route. It takes the key's order lock, and never waits for room. The inboxes are those that
// the Match functions up to version asked have chosen. If first is not nil, the send is the
// first of those that wait for that topic.
func (ts *topics) deliver(r *result, m *untyped.Message, size uint64, inboxes []*inbox, asked uint64, whenFull untyped.WhenFull, first *topic) {
	order, rt := ts.lockOrder(m.Hash, m.IsKey)
	defer order.Unlock()
	if ts.matchers.changedSince(asked) {
		r.unsettled = true
		return
	}
	if ts.sendToTopic(r, m, size, channel.TermsFor(whenFull)|engine.Ordered, first); r.err != nil && r.err != errs.ErrNoReceivers {
		return
	}
	for _, in := range inboxes {
		in.deliver(r, m, size, whenFull)
	}
	sent := &ts.shard(m.Hash).sent
	if rt != nil {
		sent = &rt.sent
		slices.SortFunc(inboxes, compareInboxes)
		for _, member := range rt.members {
			if len(inboxes) > 0 {
				if _, served := slices.BinarySearchFunc(inboxes, member.inbox, compareInboxes); served {
					continue
				}
			}
			member.inbox.deliver(r, m, size, whenFull)
		}
	}
	if r.receivers > 0 && !r.counted {
		r.counted = true
		sent.Add(1)
	}
}

// sendToTopic sets r to the result of the key's topic.
func (ts *topics) sendToTopic(r *result, m *untyped.Message, size uint64, terms engine.Terms, first *topic) {
	for ; ; first = nil {
		t := first
		if t == nil {
			t = ts.findTopic(m.Hash, m.IsKey)
		}
		switch {
		case ts.closed(): // after the lookup, so that "no topic" was true of an open Topics
			r.err = errs.ErrClosed
			return
		case t == nil && !ts.cfg.History:
			r.err = errs.ErrNoReceivers
			return
		case t == nil:
			if ts.sendFirst(r, m, size, terms) {
				return
			}
			continue
		}

		if ts.idle != nil {
			ts.idle.touch(t)
		}
		r.receivers, r.err = t.Send(m.WriteValue, size, terms, first != nil)
		if r.counted = r.err == nil; r.counted {
			return
		}
		r.needsLock = r.err == errs.ErrReserved
		if r.err == errs.ErrFull {
			r.full = t
		}
		if r.err != errs.ErrClosed {
			return
		}
		// Whoever closed t holds the lock until t is out of the index. A send then goes to the
		// key's next topic, unless it was waiting for a topic that a user has closed.
		s := ts.lock(m.Hash)
		refused := t.finished || first != nil && !t.evicted
		s.mu.Unlock()
		if refused {
			return
		}
	}
}

// sendFirst makes a topic with history for its first message. It reports false if the key
// has a topic by now.
func (ts *topics) sendFirst(r *result, m *untyped.Message, size uint64, terms engine.Terms) bool {
	k := key{ts.keys.New(), m.Hash}
	m.WriteKey(k.p)
	s := ts.lock(k.hash)
	defer ts.trim(s)
	defer s.mu.Unlock()
	switch {
	case ts.closed():
		r.err = errs.ErrClosed
	case !ts.usable(k):
		r.err = errs.ErrNoReceivers
	case ts.topicOf(k) != nil:
		return false
	case terms&engine.Ordered == 0 && ts.routeOf(k) != nil:
		r.needsLock = true
	default:
		t := ts.newTopic(k, nil)
		t.Send(m.WriteValue, size, 0, false) // first, so that eviction cannot come between the two
		t.list()
		t.setIdle(t.unwanted())
		r.err, r.counted = nil, true
	}
	return true
}

// deliver gives the message to in if that has room, and adds the outcome to r. The caller
// holds the key's order lock.
func (in *inbox) deliver(r *result, m *untyped.Message, size uint64, whenFull untyped.WhenFull) {
	var err error
	switch {
	case whenFull != untyped.Overwrite && (in.SendersWait() || in.turns.pending(m.Hash)):
		err = in.Full()
	case in.bypass.IsOpen() && m.Offer != nil && in.bypass.Offer(m.Offer):
	default:
		_, err = in.Send(m.Write, size, channel.TermsFor(whenFull), false)
	}
	if err == errs.ErrFull && whenFull == untyped.Wait {
		r.turns = append(r.turns, in.takeTurn(m.Hash))
		return
	}
	r.add(in, err)
}

// add adds the outcome of a send to in.
func (r *result) add(in *inbox, err error) {
	switch {
	case err == nil:
		r.receivers++
		if r.err == errs.ErrNoReceivers {
			r.err = nil
		}
	case err == errs.ErrNoReceivers || err == errs.ErrClosed && !in.all.closed(): // the inbox has left
	default:
		r.err = err
	}
}
