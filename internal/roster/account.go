package roster

import "github.com/broadcast/broadcast/internal/sched"

// An account is what monitoring knows of a receiver. Most receivers never need one.
//
// A loss can be noticed by the receiver, by its Close and by a metrics collector, all at
// once. Whoever moves settled past a position counts that position, so each counts once,
// and no count ever has to be taken back.
type account struct {
	settled sched.Uint64 // each earlier position has been counted as lost, or never will be
	lost    sched.Uint64
	label   sched.Pointer[string]
}

func (p *Progress) ownAccount() *account {
	return sched.Lazy(&p.account, func() *account { return new(account) })
}

// Lose notes that the messages from p's position, from, up to end were overwritten before
// p read them. The receiver calls Lose before it moves past them. Otherwise a collector
// could settle a later gap first, and this one would go uncounted.
func (r *List) Lose(p *Progress, from, end uint64) {
	if from = max(from, p.First); from >= end { // what was gone when p joined is not lost
		return
	}
	a := p.ownAccount()
	for settled := a.settled.Load(); settled < end; settled = a.settled.Load() {
		if a.settled.CompareAndSwap(settled, end) {
			r.Drops(p, end-max(from, settled))
			return
		}
	}
}

// CountLoss counts what p has yet to read before oldest as lost. Any goroutine may call it.
func (r *List) CountLoss(p *Progress, oldest uint64) {
	// Overrun fails a receive that is under way, so the position is read after it. Otherwise
	// a message could be both received and lost.
	if p.Overrun(oldest) {
		r.Lose(p, p.Position(), oldest)
	}
}

// Drops counts n messages as lost by p.
func (r *List) Drops(p *Progress, n uint64) {
	p.ownAccount().lost.Add(n)
	if r.Lost != nil {
		r.Lost.Add(n)
	}
}

// Spare keeps the positions before end from being counted as lost. It reports false if
// the last of them has been counted already.
func (p *Progress) Spare(end uint64) bool {
	a := p.ownAccount()
	for settled := a.settled.Load(); settled < end; settled = a.settled.Load() {
		if a.settled.CompareAndSwap(settled, end) {
			return true
		}
	}
	return false
}

// Lost returns the losses that have been counted.
func (p *Progress) Lost() uint64 {
	if a := p.account.Load(); a != nil {
		return a.lost.Load()
	}
	return 0
}

// SetLabel sets what Label returns.
func (p *Progress) SetLabel(label string) { p.ownAccount().label.Store(&label) }

// Label returns the receiver's label, which is empty at first.
func (p *Progress) Label() string {
	if a := p.account.Load(); a != nil {
		if label := a.label.Load(); label != nil {
			return *label
		}
	}
	return ""
}
