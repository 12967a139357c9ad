package core

import (
	"container/list"
	"time"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/sched"
)

// A topic is the channel of one key, for one life. Unless a method says otherwise,
// the caller holds the lock of the key's shard.
//
// A topic leaves the index only when it can take no more messages: it has no
// receiver and no history, or it is closed. So a send that still finds it loses
// nothing. It is right to give ErrNoReceivers, or it looks again.
type topic struct {
	channel
	key key
	all *topics

	receivers int32
	listed    bool       // in the index
	evicted   bool       // closed for being idle, which is not for a sender to see
	retention *retention // nil without WithMaxAge or WithMaxIdleTopics
}

// A retention is what decides how long an idle topic stays. A topic is idle while
// its key has no receiver and no inbox.
type retention struct {
	idle      bool
	idleSince time.Duration // by the expirer's clock

	element *list.Element // among the idle topics, under their lock
	used    sched.Uint64  // their clock when it went to the back, or 0 if it is not there
}

func (t *topic) init(first *receiver) {
	ts := t.all
	t.owner = t
	if ts.expirer != nil || ts.idle != nil {
		t.retention = new(retention)
	}
	t.channel.init(ts.cfg, ts.expirer, first)
}

// list puts t in the index.
func (t *topic) list() {
	ts := t.all
	t.listed = true
	ts.shard(t.key.hash).topics.insert(t.key.hash, t)
	if ts.findInboxKey(t.key) == nil {
		ts.len.Add(1)
	}
}

// unlist takes t out of the index, for good.
func (t *topic) unlist() {
	ts := t.all
	t.listed = false
	ts.shard(t.key.hash).topics.remove(t.key.hash, t)
	if ts.findInboxKey(t.key) == nil {
		ts.len.Add(-1)
	}
	t.setIdle(false)
	if t.receivers == 0 {
		t.abandon()
	}
}

// abandon keeps the expirer from holding on to a topic that nobody can read again.
func (t *topic) abandon() {
	if t.all.expirer != nil {
		t.limits.discardRead(t.engine.Sent())
		t.limits.unschedule()
	}
}

// joined counts r, unless there is an error, and passes both on.
func (t *topic) joined(r *receiver, err error) (*receiver, error) {
	if err != nil {
		return nil, err
	}
	t.receivers++
	if t.all.closed.Load() { // Close may have yet to come to t
		t.close(nil)
	}
	if t.receivers == 1 {
		t.setIdle(false)
		t.all.startProducers(t.key)
	}
	return r, nil
}

// resubscribe implements [owner], and takes the lock.
func (t *topic) resubscribe() *receiver {
	r, _ := t.all.subscribe(t.key, config.Latest)
	return r
}

// clone implements [owner], and takes the lock.
func (t *topic) clone(r, clone *receiver) {
	s := t.all.lock(t.key)
	defer s.mu.Unlock()
	r.cursor.Clone(&clone.cursor)
	if !clone.progress().Left() {
		t.receivers++
	}
}

// leave implements [owner], and takes the lock.
func (t *topic) leave(r *receiver, keep bool) {
	ts := t.all
	s := ts.lock(t.key)
	if !r.progress().Left() {
		t.receivers--
		if t.receivers == 0 && t.listed && ts.findInboxKey(t.key) == nil {
			ts.stopProducers(t.key) // first, so that none finds nobody while its context lives
		}
		r.cursor.Leave(keep)
		if t.receivers == 0 {
			t.vacated()
		}
	}
	s.mu.Unlock()
	ts.evictSurplus()
}

// vacated decides what becomes of t, which has no receiver.
func (t *topic) vacated() {
	switch ts := t.all; {
	case !t.listed:
		t.abandon()
	case !ts.cfg.History:
		t.unlist()
	case ts.expirer == nil && t.evictAt(ts.cfg.Origin): // it has nothing to keep
	default:
		t.setIdle(ts.findInboxKey(t.key) == nil)
	}
}

// evictAt ends t and reports true, if its next send is still at next.
func (t *topic) evictAt(next uint64) bool {
	if !t.engine.CloseAt(next) {
		return false
	}
	t.evicted = true
	t.engine.Roster().NudgeSenders()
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
		r.idleSince = ts.expirer.now()
		t.limits.schedule()
	}
}

// expire is called when the messages before next are too old. It takes the lock,
// ends t if it has been idle for as long, and reports whether to look again.
func (t *topic) expire(next uint64) (again bool) {
	s, x := t.all.lock(t.key), t.all.expirer
	defer s.mu.Unlock()
	r := t.retention
	return r.idle && (x.now()-r.idleSince <= x.maxAge || !t.evictAt(next))
}

// touch notes a use of t, and needs no lock.
func (t *topic) touch() {
	if idle := t.all.idle; idle != nil {
		idle.touch(t)
	}
}
