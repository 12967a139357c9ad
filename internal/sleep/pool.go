package sleep

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
)

// A workerPool runs a channel's consumers on workers that exist only while there is
// work.
//
// Invariant: while a task is due and unclaimed, some worker that is not inside a
// consumer will come to it. So before a worker runs a consumer with other work
// outstanding, it makes sure that a spare has been started. If the consumer
// blocks, the spare carries on and starts the next spare. If not, the spare finds
// nothing and exits, or serves the next message. That takes no timer, and as many
// goroutines as there are blocked consumers, plus a few.
type workerPool struct {
	spareWorker

	first, last sched.Pointer[round] // a queue that always holds at least one
}

// A spareWorker is a worker that has been started and has yet to look for work.
type spareWorker struct {
	spare sched.Bool // there is one; it clears this and then looks, and whoever adds work does the reverse
	start func()     // a worker, bound once
}

func (w *spareWorker) startSpare() {
	if !w.spare.Load() && w.spare.CompareAndSwap(false, true) {
		sched.Go(w.start)
	}
}

// A round is the groups that waited for one position.
type round struct {
	fresh      sched.Pointer[chain.Link[listing[job]]] // no worker has begun these
	unfinished sched.Pointer[chain.Link[listing[job]]] // these may have unclaimed tasks
	next       sched.Pointer[round]                    // itself once dequeued
	several    bool                                    // groups
	flagged    chain.Link[listing[job]]                // a listing for the flagged group
}

func newWorkerPool() *workerPool {
	p, done := new(workerPool), new(round)
	p.start = p.work
	p.first.Store(done)
	p.last.Store(done)
	return p
}

// dispatch queues a round, in the manner of Michael and Scott. One of flagged
// and l may be nil.
func (p *workerPool) dispatch(flagged *group[job], l *chain.Link[listing[job]], pos uint64) {
	r := new(round)
	if flagged != nil {
		r.flagged.Value.group, r.flagged.Value.pos = flagged, pos
		r.flagged.Lead(l)
		l = &r.flagged
	}
	r.several = l.Next() != nil
	r.unfinished.Store(l)
	if r.several {
		r.fresh.Store(l)
	}
	for {
		last := p.last.Load()
		if last.next.CompareAndSwap(nil, r) {
			p.last.CompareAndSwap(last, r)
			break
		}
		p.last.CompareAndSwap(last, last.next.Load())
	}
	p.startSpare()
}

func (p *workerPool) work() {
	p.spare.Store(false)
	for {
		r := p.first.Load()
		p.serve(r)
		next := r.next.Load()
		if next == nil {
			return
		}
		if p.last.Load() == r {
			p.last.CompareAndSwap(r, next)
		}
		if p.first.CompareAndSwap(r, next) {
			r.next.Store(r) // or a worker that is blocked in r would keep all later rounds
		}
	}
}

// serve returns once every due task of r is claimed. Workers first take a group
// each, which keeps them out of one another's way, and then help with the groups
// of those who are slow.
func (p *workerPool) serve(r *round) {
	for l := r.fresh.Load(); l != nil; l = r.fresh.Load() {
		rest := l.Next()
		if !r.fresh.CompareAndSwap(l, rest) {
			continue
		}
		if rest != nil {
			p.startSpare()
		}
		p.serveGroup(r, &l.Value)
	}
	for l := r.unfinished.Load(); l != nil; l = r.unfinished.Load() {
		p.serveGroup(r, &l.Value)
		if r.unfinished.CompareAndSwap(l, l.Next()) {
			l.Lead(nil) // the group keeps its listing, and must not keep the others
		}
	}
}

func (p *workerPool) serveGroup(r *round, l *listing[job]) {
	if l.served.Load() {
		return
	}
	entries := l.group.used()
	for i := range entries {
		if e := entries[i].Load(); e.claim(l.pos) {
			if !p.spare.Load() && (r.several || r.next.Load() != nil || l.group.anyAwaits(i+1, l.pos)) {
				p.startSpare()
			}
			e.value.runner.Run()
		}
	}
	if r.several {
		l.served.Store(true)
	}
}
