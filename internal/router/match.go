package router

import (
	"slices"

	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/untyped"
)

// An inbox may change between keys and Match functions during a send, and must get the message if
// it wants it throughout. A send asks the functions with no lock held, and looks at the key's route
// afterwards. If no function has been set in between, the two add up: an inbox that was not chosen
// by its function, and has left the route since, did not want the message at some time. Otherwise
// the send settles the matter under the key's order lock; see settle.

// matchers are the inboxes of one Topics that have a Match.
type matchers struct {
	version sched.Uint64 // counts the functions that have been set; written under mu, after the function
	chain.Set[matcher]
	mu sched.Mutex
}

// A matcher is an inbox's Match, from a function until nil.
type matcher struct {
	inbox    *inbox
	function sched.Pointer[matchFunction]
	member   *chain.Member[matcher]
}

type matchFunction struct {
	f       any // a func(K, T) bool
	version uint64
	inbox   *inbox
}

// settled stands for a version once a send knows its inboxes, whatever functions are set later.
const settled = 1<<64 - 1

func (ms *matchers) changedSince(version uint64) bool { return ms.version.Load() > version }

// ask appends the inboxes whose functions accept m. It returns the version up to which it has asked.
func (ts *topics) ask(m *untyped.Message, inboxes []*inbox, version uint64) ([]*inbox, uint64) {
	if ts.closed() {
		return inboxes, settled
	}
	replaced := false
	for matcher := range ts.matchers.All {
		switch f := matcher.function.Load(); {
		case f.version > version: // left to settle, so that no function is called twice
			replaced = true
		case m.Match(f.f):
			inboxes = append(inboxes, matcher.inbox)
		}
	}
	if replaced {
		return ts.settle(m, inboxes, version), settled
	}
	return inboxes, version
}

// settle adds, to the inboxes that the functions up to a version have chosen, all others that want
// m now. Under the order lock no inbox joins or leaves the route. So one that wants m, and is not on
// the route, has a function that accepts m for as long as the lock is held.
func (ts *topics) settle(m *untyped.Message, inboxes []*inbox, asked uint64) []*inbox {
	if asked == settled || ts.inboxes.Len() == 0 {
		return inboxes
	}
	var unasked []*matchFunction
	order, rt := ts.lockOrder(m.Hash, m.IsKey)
	if rt != nil {
		for _, member := range rt.members {
			inboxes = append(inboxes, member.inbox)
		}
	}
	for matcher := range ts.matchers.All {
		if f := matcher.function.Load(); f.version > asked {
			unasked = append(unasked, f)
		}
	}
	order.Unlock()
	for _, f := range unasked {
		if m.Match(f.f) {
			inboxes = append(inboxes, f.inbox)
		}
	}
	slices.SortFunc(inboxes, compareInboxes)
	return slices.Compact(inboxes)
}

func (in *inbox) Match(f any, isNil bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	switch {
	case in.ended():
	case isNil:
		in.clearMatch()
	default:
		in.setMatch(f)
	}
}

// setMatch and clearMatch need the lock of in.
func (in *inbox) setMatch(f any) {
	ms := &in.all.matchers
	ms.mu.Lock()
	defer ms.mu.Unlock()
	function := &matchFunction{f, ms.version.Load() + 1, in}
	if in.matcher != nil {
		in.matcher.function.Store(function)
	} else {
		in.matcher = &matcher{inbox: in}
		in.matcher.function.Store(function)
		in.matcher.member = ms.Add(in.matcher)
	}
	ms.version.Store(function.version)
}

func (in *inbox) clearMatch() {
	if in.matcher != nil {
		in.all.matchers.Remove(in.matcher.member)
		in.matcher = nil
	}
}
