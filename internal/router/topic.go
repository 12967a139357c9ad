package router

import (
	"time"

	"github.com/broadcast/broadcast/internal/channel"
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/sleep"
)

// A topic is the channel of one key, for one life. Unless a method says otherwise,
// the caller holds the lock of the key's shard.
//
// A topic leaves the index only when it can take no more messages: it has no
// receiver and no history, or it is closed. So a send that still finds it loses
// nothing. It is right to give ErrNoReceivers, or it looks again.
type topic struct {
	channel.Channel
	key key
	all *topics

	receivers int32
	listed    bool       // in the index
	evicted   bool       // closed for being idle, which is not for a sender to see
	finished  bool       // closed, and listed for its history
	retention *retention // nil without WithMaxAge or WithMaxIdleTopics
}

// A retention is what decides how long an idle topic stays. A topic is idle while
// its key has no receiver and no inbox.
type retention struct {
	idle      bool
	idleSince time.Duration // by the expirer's clock
	recency
}

// newTopic returns a topic that is not yet listed. If first is not nil, it is subscribed.
func (ts *topics) newTopic(k key, first *channel.Receiver) *topic {
	s, t := ts.shard(k.hash), &topic{all: ts, key: k}
	if ts.expirer != nil || ts.idle != nil {
		t.retention = new(retention)
	}
	t.Init(ts.cfg, t, ts.expirer.Queue(s.number), &s.lost, first)
	return t
}

// list puts t in the index.
func (t *topic) list() {
	ts := t.all
	s := ts.shard(t.key.hash)
	if ts.routeOf(t.key) != nil {
		t.Reserve(true)
	} else {
		s.len++
	}
	t.listed = true
	s.topics.insert(t.key.hash, t)
}

// unlist takes t out of the index, for good.
func (t *topic) unlist() {
	ts := t.all
	s := ts.shard(t.key.hash)
	t.listed = false
	s.topics.remove(t.key.hash, t)
	s.sent.Add(t.Accepted())
	if ts.routeOf(t.key) == nil {
		s.len--
	}
	t.setIdle(false)
	if t.receivers > 0 {
		s.closed.add(t)
	} else if ts.expirer != nil {
		t.Abandon()
	}
}

// unwanted reports whether the key has no receiver and no inbox.
func (t *topic) unwanted() bool { return t.receivers == 0 && t.all.routeOf(t.key) == nil }

// joined counts r, unless there is an error, and passes both on.
func (t *topic) joined(r *channel.Receiver, err error) (*channel.Receiver, error) {
	if err != nil {
		return nil, err
	}
	t.receivers++
	if t.all.closed() { // CloseWithError may have yet to come to t
		t.Close(t.all.cause())
	}
	t.setIdle(false)
	if !t.finished {
		t.all.startProducers(t.key, false)
	}
	return r, nil
}

// finish closes t and leaves it listed.
func (t *topic) finish(cause error) {
	t.finished = true
	t.all.tellProducers(t.key, (*production).suspend) // first, so that none gets ErrClosed while its context lives
	t.Close(cause)
}

// Resubscribe implements [channel.Owner], and takes the lock.
func (t *topic) Resubscribe() *channel.Receiver {
	r, _ := t.all.subscribe(t.key, config.Latest)
	return r
}

// Clone implements [channel.Owner], and takes the lock.
func (t *topic) Clone(r, clone *channel.Receiver) {
	s := t.all.lock(t.key.hash)
	defer s.mu.Unlock()
	if r.CloneCursor(clone) {
		t.receivers++
	}
}

// Leave implements [channel.Owner], and takes the lock.
func (t *topic) Leave(r *channel.Receiver, keep bool) {
	ts := t.all
	s := ts.lock(t.key.hash)
	if !r.Left() {
		t.receivers--
		if t.listed && t.unwanted() {
			ts.tellProducers(t.key, (*production).stop) // first, so that none finds nobody while its context lives
		}
		r.LeaveRing(keep)
		if t.receivers == 0 {
			t.vacated()
		}
	}
	s.mu.Unlock()
	ts.trim(s)
}

// vacated decides what becomes of t, which has no receiver.
func (t *topic) vacated() {
	switch ts := t.all; {
	case !t.listed:
		ts.shard(t.key.hash).closed.noteVacated()
		if ts.expirer != nil {
			t.Abandon()
		}
	case !ts.cfg.History:
		t.unlist()
	case ts.expirer == nil && !t.finished && t.evictAt(ts.cfg.Origin): // it has nothing to keep
	default:
		t.setIdle(t.unwanted())
	}
}

// evictAt ends t and reports true, if its next send is still at next.
func (t *topic) evictAt(next uint64) bool {
	if !t.CloseAt(next) {
		return false
	}
	t.evicted = true
	t.unlist()
	return true
}

// setIdle records whether the key has nobody.
func (t *topic) setIdle(idle bool) {
	ts, r := t.all, t.retention
	if r == nil || r.idle == idle {
		return
	}
	r.idle = idle
	if ts.idle != nil {
		ts.idle.set(t, idle)
	}
	if idle && ts.expirer != nil {
		r.idleSince = ts.expirer.Now()
		t.ScheduleExpiry()
	}
}

// Expire implements [channel.Owner], and takes the lock. It ends t if that has been idle
// for longer than the age.
func (t *topic) Expire(next uint64) (again bool) {
	ts := t.all
	s := ts.lock(t.key.hash)
	defer s.mu.Unlock()
	r := t.retention
	return r.idle && (ts.expirer.Now()-r.idleSince <= ts.cfg.MaxAge || !t.evictAt(next))
}

// Workers and Bypass implement [channel.Owner]. A topic has workers of its own, so that sends
// to different topics write nothing in common.
func (t *topic) Workers() *sleep.RunQueue { return nil }
func (t *topic) Bypass() *channel.Bypass  { return nil }
