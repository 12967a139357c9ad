package core

import (
	"cmp"
	"unsafe"

	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/sched"
)

// An inbox is a channel of messages that the sends of a Topics fill.
type inbox struct {
	channel
	config config.Config
	all    *topics
	serial uint64 // orders inboxes

	mu        sched.Mutex // guards the rest
	receivers int         // never leaves zero
	member    *chain.Member[inbox]
	keys      shrinkingMap[*inboxKey, *chain.Member[inbox]]
	matcher   *matcher
}

// An inboxKey is a key that some inbox has added. It is apart from the key's topic,
// whose lives begin and end without it.
type inboxKey struct {
	key     key
	inboxes chain.Set[inbox]
}

func compareInboxes(a, b *inbox) int { return cmp.Compare(a.serial, b.serial) }

func (ts *topics) NewInbox(capacity int) (Handle, *Handle) {
	in := &inbox{config: *config.New(capacity), all: ts, receivers: 1, serial: ts.inboxCount.Add(1)}
	in.config.Type, in.config.MaxBytes, in.config.Origin = ts.keys.MessageType(), ts.cfg.MaxBytes, ts.cfg.Origin
	in.owner = in
	r := newReceiver()
	in.init(&in.config, nil, r)
	in.member = ts.inboxes.Add(in)
	if ts.closed.Load() { // Close sets that and then looks for inboxes
		in.close(nil)
	}
	return Handle{unsafe.Pointer(in)}, &r.handle
}

// ended needs the lock.
func (in *inbox) ended() bool { return in.receivers == 0 || in.all.closed.Load() }

func (in *inbox) Add(keys unsafe.Pointer, n int) {
	for i := range n {
		if k := in.all.key(in.all.keys.Index(keys, i)); in.all.usable(k) {
			in.add(k)
		}
	}
}

func (in *inbox) add(k key) {
	ts := in.all
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.ended() {
		return
	}
	s := ts.lock(k)
	defer s.mu.Unlock()
	ik := ts.findInboxKey(k)
	if in.keys.m[ik] != nil {
		return
	}
	if ik != nil {
		in.keys.set(ik, ik.inboxes.Add(in))
		return
	}
	ik = &inboxKey{key: ts.keep(k)}
	in.keys.set(ik, ik.inboxes.Add(in))
	s.inboxKeys.insert(k.hash, ik)
	if t := ts.findTopic(k); t != nil {
		t.setIdle(false)
	} else {
		ts.len.Add(1)
	}
	ts.startProducers(ik.key)
}

func (in *inbox) Remove(keys unsafe.Pointer, n int) {
	for i := range n {
		k := in.all.key(in.all.keys.Index(keys, i))
		in.mu.Lock()
		// No lock is needed to find a key that in has added, as it cannot go.
		if ik := in.all.findInboxKey(k); in.keys.m[ik] != nil && !in.ended() {
			in.remove(ik)
		}
		in.mu.Unlock()
	}
}

// remove needs the lock.
func (in *inbox) remove(ik *inboxKey) {
	ts, k := in.all, ik.key
	s := ts.lock(k)
	last, t := ik.inboxes.Len() == 1, ts.findTopic(k)
	nobody := last && (t == nil || t.receivers == 0)
	if nobody {
		ts.stopProducers(k)
	}
	ik.inboxes.Remove(in.keys.m[ik])
	in.keys.delete(ik)
	if last {
		s.inboxKeys.remove(k.hash, ik)
		if t != nil {
			t.setIdle(nobody)
		} else {
			ts.len.Add(-1)
		}
	}
	s.mu.Unlock()
	ts.evictSurplus()
}

// resubscribe implements [owner].
func (in *inbox) resubscribe() *receiver {
	in.mu.Lock()
	defer in.mu.Unlock()
	r, _ := in.subscribe(config.Latest)
	if in.receivers > 0 {
		in.receivers++
	}
	return r
}

// clone implements [owner].
func (in *inbox) clone(r, clone *receiver) {
	in.mu.Lock()
	defer in.mu.Unlock()
	r.cursor.Clone(&clone.cursor)
	if in.receivers > 0 && !clone.progress().Left() {
		in.receivers++
	}
}

// leave implements [owner].
func (in *inbox) leave(r *receiver, keep bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if r.progress().Left() || in.receivers == 0 {
		r.cursor.Leave(keep)
		return
	}
	in.receivers--
	if in.receivers > 0 {
		r.cursor.Leave(keep)
		return
	}
	for ik := range in.keys.m {
		in.remove(ik)
	}
	in.setMatcher(nil)
	r.cursor.Leave(keep)
	in.close(nil)
	in.all.inboxes.Remove(in.member)
}
