package sleep

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
)

// A Runner is a consumer. Run may block for ever, or end its goroutine.
type Runner interface{ Run() }

// A Desk is a consumer's seat. Whoever claims it owns the consumer, until they
// arm it again.
type Desk struct {
	seat[Runner]
}

// Init prepares a zero Desk, which the caller then owns.
func (d *Desk) Init(r Runner) { d.value = r }

// Arm makes d wait for pos, and gives it up.
func (d *Desk) Arm(pos uint64) { d.want.Store(pos + 1) }

// Claim takes d if it waits. If not, its owner has yet to arm it, or claimed it
// during the call.
func (d *Desk) Claim() bool {
	want := d.want.Load()
	return want != 0 && d.want.CompareAndSwap(want, 0)
}

// A crew runs a channel's consumers on workers that exist only while there is
// work.
//
// Invariant: while a desk is due and unclaimed, some worker that is not inside a
// consumer will come to it. So before a worker runs a consumer with other work
// outstanding, it makes sure that a spare has been started. If the consumer
// blocks, the spare carries on and starts the next spare. If not, the spare finds
// nothing and exits, or serves the next message. That takes no timer, and as many
// goroutines as there are blocked consumers, plus a few.
type crew struct {
	spare sched.Bool // a worker has been started and has yet to look for work
	start func()     // work, bound once

	first, last sched.Pointer[round] // a queue that always holds at least one
}

// A round is the groups that waited for one position.
type round struct {
	fresh      sched.Pointer[chain.Link[listing[Runner]]] // no worker has begun these
	unfinished sched.Pointer[chain.Link[listing[Runner]]] // these may have unclaimed desks
	next       sched.Pointer[round]                       // itself once dequeued
	several    bool                                       // groups
	standing   chain.Link[listing[Runner]]                // a listing for the standing group
}

func newCrew() *crew {
	c, done := new(crew), new(round)
	c.start = c.work
	c.first.Store(done)
	c.last.Store(done)
	return c
}

// dispatch queues a round, in the manner of Michael and Scott. One of standing
// and l may be nil.
func (c *crew) dispatch(standing *group[Runner], l *chain.Link[listing[Runner]], pos uint64) {
	r := new(round)
	if standing != nil {
		r.standing.Value.group, r.standing.Value.pos = standing, pos
		r.standing.Lead(l)
		l = &r.standing
	}
	r.several = l.Next() != nil
	if r.unfinished.Store(l); r.several {
		r.fresh.Store(l)
	}
	for {
		last := c.last.Load()
		if last.next.CompareAndSwap(nil, r) {
			c.last.CompareAndSwap(last, r)
			break
		}
		c.last.CompareAndSwap(last, last.next.Load())
	}
	c.hire()
}

func (c *crew) hire() {
	if !c.spare.Load() && c.spare.CompareAndSwap(false, true) {
		sched.Go(c.start)
	}
}

func (c *crew) work() {
	c.spare.Store(false) // and then look for work; dispatch does the reverse
	for {
		r := c.first.Load()
		c.serve(r)
		next := r.next.Load()
		if next == nil {
			return
		}
		if c.last.Load() == r {
			c.last.CompareAndSwap(r, next)
		}
		if c.first.CompareAndSwap(r, next) {
			r.next.Store(r) // or a worker that is blocked in r would keep all later rounds
		}
	}
}

// serve returns once every due desk of r is claimed. Workers first take a group
// each, which keeps them out of one another's way, and then help with the groups
// of those who are slow.
func (c *crew) serve(r *round) {
	for l := r.fresh.Load(); l != nil; l = r.fresh.Load() {
		if r.fresh.CompareAndSwap(l, l.Next()) {
			c.serveGroup(r, &l.Value)
		}
	}
	for l := r.unfinished.Load(); l != nil; l = r.unfinished.Load() {
		if c.serveGroup(r, &l.Value); r.unfinished.CompareAndSwap(l, l.Next()) {
			l.Lead(nil) // the group keeps its listing, and must not keep the others
		}
	}
}

func (c *crew) serveGroup(r *round, e *listing[Runner]) {
	if e.served.Load() {
		return
	}
	seats := e.group.used()
	for i := range seats {
		if s := seats[i].Load(); s.claim(e.pos) {
			if !c.spare.Load() && (r.several || r.next.Load() != nil || e.group.anyAwaits(i+1, e.pos)) {
				c.hire()
			}
			s.value.Run()
		}
	}
	if r.several {
		e.served.Store(true)
	}
}
