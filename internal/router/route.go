package router

import (
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/value"
)

// One order for a key
//
// A send that reaches an inbox holds the key's order lock from before the message takes its place
// in the topic until the last inbox has it. The order lock is that of the key's route. A key that
// no inbox has added has no route, and uses the order lock of its shard.
//
// A send that finds no route, and no Match that accepts it, takes no lock. Such a send must not
// slip into the topic after an Add of the key has returned. So the topic of a key that has a route
// is reserved: it refuses that send, which then takes the lock and finds the inbox.

// A route is a key that some inboxes have added. It is apart from the key's topic, whose
// lives begin and end without it.
type route struct {
	key key

	mu      sched.Mutex  // the key's order lock
	members []member     // guarded by mu; empty once the route has left the index
	len     sched.Uint32 // of members
	sent    sched.Uint64 // messages that inboxes accepted and the topic did not
}

// A member is an inbox on a route.
type member struct {
	inbox *inbox
	place *int // its index in members, for the inbox to find it by
}

// lockOrder takes the order lock of a key and returns it, with the key's route if there is one.
func (ts *topics) lockOrder(hash uint64, isKey func(value.Ptr) bool) (*sched.Mutex, *route) {
	for s := ts.shard(hash); ; {
		if rt := ts.findRoute(hash, isKey); rt != nil {
			rt.mu.Lock()
			if len(rt.members) > 0 {
				return &rt.mu, rt
			}
			rt.mu.Unlock()
			continue
		}
		s.order.Lock()
		if ts.findRoute(hash, isKey) == nil { // a route is only made under this lock
			return &s.order, nil
		}
		s.order.Unlock()
	}
}

// join puts in on the route of k, unless it is there. It returns the route, locked. The caller
// holds the lock of in.
func (in *inbox) join(k key) *route {
	ts := in.all
	order, rt := ts.lockOrder(k.hash, func(p value.Ptr) bool { return ts.keys.Equal(p, k.p) })
	isNew := rt == nil
	if isNew {
		defer order.Unlock()
		rt = &route{key: k}
		rt.mu.Lock()
	} else if in.routes.m[rt] != nil {
		return rt
	}
	place := new(len(rt.members))
	rt.members = append(rt.members, member{in, place})
	rt.len.Add(1)
	in.routes.set(rt, place)

	s := ts.lock(k.hash)
	defer s.mu.Unlock()
	t := ts.topicOf(k)
	if isNew {
		if t != nil {
			t.Reserve(true) // first: once a send can find the route, another must not overtake it unordered
			t.setIdle(false)
		} else {
			s.len++
		}
		s.routes.insert(k.hash, rt)
	}
	if t == nil || !t.finished {
		ts.startProducers(rt.key, false)
	}
	return rt
}

// quit takes in off a route that it is on. The caller holds the lock of in.
func (in *inbox) quit(rt *route) {
	rt.mu.Lock()
	place, last := *in.routes.m[rt], rt.members[len(rt.members)-1]
	rt.members[place], *last.place = last, place
	rt.members = withoutLast(rt.members)
	in.routes.delete(rt)
	if len(rt.members) > 0 {
		rt.len.Store(uint32(len(rt.members)))
		rt.mu.Unlock()
		return
	}

	ts, k := in.all, rt.key
	s := ts.lock(k.hash)
	t := ts.topicOf(k)
	nobody := t == nil || t.receivers == 0
	if nobody {
		ts.tellProducers(k, (*production).stop) // first, so that none finds nobody while its context lives
	}
	s.routes.remove(k.hash, rt)
	s.sent.Add(rt.sent.Load())
	if t != nil {
		t.Reserve(false)
		t.setIdle(nobody)
	} else {
		s.len--
	}
	s.mu.Unlock()
	rt.mu.Unlock()
	ts.trim(s)
}
