// Package roster keeps track of where a channel's receivers are, for both
// engines. It tells when the slowest receiver passes a position, and does not
// poll: a [Scan] finds one that has not, and [Progress.Await] has that one report.
// A receive that nobody waits for pays one load for this.
package roster

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// A List lists a channel's open receivers, newest first, and those who wait for them.
type List struct {
	head    mwcas.Word[chain.Link[member]]
	waiting sched.Pointer[waiting]
	pruner  chain.Pruner
	cloning sched.Uint32 // clones that are under way; see Engine.Fence

	// Lost, if not nil, sums the losses of the receivers, past and present. Channels may share it.
	Lost *sched.Uint64
}

// waiting holds the calls that wait for receivers to move. Most channels never have any.
type waiting struct {
	senders  sleep.Queue
	obstacle sched.Pointer[chain.Link[member]] // the last receiver found to hold up a sender

	flushes   sleep.Queue
	flushMu   sched.Mutex
	flushScan Scan // guarded by flushMu

	onReport sched.Pointer[func()]
}

func (r *List) ownWaiting() *waiting {
	return sched.Lazy(&r.waiting, func() *waiting { return new(waiting) })
}

// A member is apart from its Progress, so that neither keeps the other alive once
// the receiver has left.
type member struct {
	progress sched.Pointer[Progress]
	serial   uint64 // counts joins from 1
	behind   uint64 // the serial of the latest, so far, to join short of the tail
}

// open returns the member's Progress, or nil if it has left.
func (m *member) open() *Progress {
	if p := m.progress.Load(); p != nil && !p.Left() {
		return p
	}
	return nil
}

// Joining returns the change that lists p, which has been placed, while the
// next send is at next. It may be called again if that change fails.
func (r *List) Joining(p *Progress, next uint64) mwcas.Op {
	l := p.link
	if l == nil {
		l = new(chain.Link[member])
		l.Value.progress.Store(p)
		p.link = l
	}
	head := r.head.Load()
	l.Lead(head)
	l.Value.serial, l.Value.behind = 1, 0
	if head != nil {
		l.Value.serial, l.Value.behind = head.Value.serial+1, head.Value.behind
	}
	if p.Position() < next {
		l.Value.behind = l.Value.serial
	}
	return r.head.Change(head, l)
}

// BeginClone and EndClone enclose a Clone's reading of a position and its joining there.
func (r *List) BeginClone() { r.cloning.Add(1) }

// EndClone follows [List.BeginClone].
func (r *List) EndClone() { r.cloning.Add(^uint32(0)) }

// Drop lets go of p, which the caller has just made leave. It reports whether p
// is to report.
func (r *List) Drop(p *Progress) bool {
	p.link.Value.progress.Store(nil)
	p.link = nil
	return p.Alarmed(never)
}

// Dropped follows Drop, with the number of receivers that remain. It does job, which
// must call Prune, once those who have left outnumber them.
func (r *List) Dropped(remaining int, job chain.Job) {
	if r.head.Load().Value.serial > 1 { // the newest link always stays
		r.pruner.Died(remaining, job)
	}
}

// Prune unlinks the receivers that have left. Only the job of Dropped may call it.
func (r *List) Prune() {
	r.head.Load().Prune(func(m *member) bool { return m.progress.Load() == nil })
	if w := r.waiting.Load(); w != nil {
		if l := w.obstacle.Load(); l != nil && l.Value.open() == nil {
			w.obstacle.CompareAndSwap(l, nil)
		}
	}
}

// Report tells the waiting calls that p has moved beyond its alarm, or left. It clears
// the alarm first: a call whose alarm it wipes out is then one that it wakes.
func (r *List) Report(p *Progress) {
	p.alarm.Store(never)
	w := r.waiting.Load()
	if w == nil {
		return
	}
	w.senders.Nudge()
	w.flushes.Nudge()
	if f := w.onReport.Load(); f != nil && w.onReport.CompareAndSwap(f, nil) {
		(*f)()
	}
}

// OnNextReport makes the next Report call f, in place of any earlier function.
func (r *List) OnNextReport(f func()) { r.ownWaiting().onReport.Store(&f) }

// All yields the open receivers, each once.
func (r *List) All(yield func(*Progress) bool) {
	for l := r.head.Load(); l != nil; l = l.Next() {
		if p := l.Value.open(); p != nil && !yield(p) {
			return
		}
	}
}

// Count returns the number of open receivers, by a walk. It is for audits.
func (r *List) Count() (n int) {
	for range r.All {
		n++
	}
	return n
}
