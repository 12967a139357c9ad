package core

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
)

// A doneSignal is the moment of a receiver's Done, for those who have asked for it.
type doneSignal struct {
	c     chan struct{}
	fired sched.Bool
	calls chain.Set[doneCall]
}

// A doneCall is one call of AfterDone. Whoever takes f out decides whether it runs.
type doneCall struct{ f sched.Pointer[func()] }

// alreadyDone stands in for the signal of a receiver that ended before anyone asked.
var alreadyDone = func() *doneSignal {
	s := &doneSignal{c: make(chan struct{})}
	s.fired.Store(true)
	close(s.c)
	return s
}()

func (r *receiver) doneSignal() *doneSignal {
	return sched.Lazy(&r.done, func() *doneSignal { return &doneSignal{c: make(chan struct{})} })
}

func (r *receiver) Done() <-chan struct{} { return r.doneSignal().c }

func (r *receiver) AfterDone(f func()) (stop func() bool) {
	if f == nil {
		panic("broadcast: AfterDone with a nil function")
	}
	s, call := r.doneSignal(), new(doneCall)
	if s.fired.Load() {
		sched.Go(f)
		return func() bool { return false }
	}
	call.f.Store(&f)
	member := s.calls.Add(call)
	if s.fired.Load() { // fireDone sets that and then looks for calls
		call.start()
	}
	return func() bool {
		if s.fired.Load() || call.f.Swap(nil) == nil {
			return false
		}
		s.calls.Remove(member)
		return true
	}
}

func (c *doneCall) start() {
	if f := c.f.Swap(nil); f != nil {
		sched.Go(*f)
	}
}

// fireDone is idempotent.
func (r *receiver) fireDone() {
	if r.done.CompareAndSwap(nil, alreadyDone) {
		return
	}
	if s := r.done.Load(); !s.fired.Load() && !s.fired.Swap(true) {
		sched.Close(s.c)
		for call := range s.calls.All {
			call.start()
		}
	}
}
