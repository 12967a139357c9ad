package core

import (
	"unsafe"

	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
)

// A matcher is an inbox's Match, from a function until nil.
type matcher struct {
	inbox  *inbox
	serial uint64
	f      sched.Pointer[func(message unsafe.Pointer) bool]
	member *chain.Member[matcher]
}

func (m *matcher) accepts(message unsafe.Pointer) bool { return (*m.f.Load())(message) }

// matchers are those of one Topics.
type matchers struct {
	chain.Set[matcher]
	newest sched.Pointer[addedMatcher] // never nil
	mu     sched.Mutex                 // orders additions
}

// An addedMatcher leads to the next, so a send that kept one can tell which inboxes have
// begun to match since. Nothing else keeps any but the newest.
type addedMatcher struct {
	inbox  *inbox
	serial uint64
	next   *addedMatcher // written before that one becomes the newest
}

func (ms *matchers) add(m *matcher) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	last := ms.newest.Load()
	m.serial = last.serial + 1
	m.member = ms.Add(m)
	last.next = &addedMatcher{inbox: m.inbox, serial: m.serial}
	ms.newest.Store(last.next)
}

func (in *inbox) Match(f any) {
	accepts := in.all.keys.Matcher(f)
	in.mu.Lock()
	defer in.mu.Unlock()
	if !in.ended() {
		in.setMatcher(accepts)
	}
}

// setMatcher needs the lock.
func (in *inbox) setMatcher(accepts func(unsafe.Pointer) bool) {
	switch m := in.matcher; {
	case m != nil && accepts != nil:
		m.f.Store(&accepts)
	case m != nil:
		in.all.matchers.Remove(m.member)
		in.matcher = nil
	case accepts != nil:
		in.matcher = &matcher{inbox: in}
		in.matcher.f.Store(&accepts)
		in.all.matchers.add(in.matcher)
	}
}

// wants reports whether in wants the message at k.p, by its keys and its matcher of one
// instant.
func (in *inbox) wants(k key) bool {
	in.mu.Lock()
	added, m := in.keys.m[in.all.findInboxKey(k)] != nil, in.matcher
	in.mu.Unlock()
	return added || m != nil && m.accepts(k.p)
}
