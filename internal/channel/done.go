package channel

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
)

// A doneSignal is the moment of a receiver's Done, for those who have asked for it.
type doneSignal struct {
	c     chan struct{}
	calls sched.Pointer[doneCalls] // nil until the first AfterDone, and noMoreCalls once c is to be closed
}

type doneCalls = chain.Set[doneCall]

// A doneCall is one call of AfterDone. Whoever takes f out decides whether it runs.
type doneCall struct{ f sched.Pointer[func()] }

var noMoreCalls = new(doneCalls)

// alreadyDone stands in for the signal of a receiver that ended before anyone asked.
var alreadyDone = func() *doneSignal {
	s := &doneSignal{c: make(chan struct{})}
	s.calls.Store(noMoreCalls)
	close(s.c)
	return s
}()

func (s *doneSignal) fired() bool { return s.calls.Load() == noMoreCalls }

func (r *Receiver) doneSignal() *doneSignal {
	return sched.Lazy(&r.done, func() *doneSignal { return &doneSignal{c: make(chan struct{})} })
}

func (r *Receiver) Done() <-chan struct{} { return r.doneSignal().c }

func (r *Receiver) AfterDone(f func()) (stop func() bool) {
	if f == nil {
		panic("broadcast: AfterDone with a nil function")
	}
	s, call := r.doneSignal(), new(doneCall)
	call.f.Store(&f)
	calls := sched.Lazy(&s.calls, func() *doneCalls { return new(doneCalls) })
	var member *chain.Member[doneCall]
	if calls != noMoreCalls {
		member = calls.Add(call)
	}
	if s.fired() { // fireDone sets that and then looks for calls
		sched.Wait(s.c) // so that f finds Done closed
		call.start()
	}
	return func() bool {
		if s.fired() || call.f.Swap(nil) == nil {
			return false
		}
		calls.Remove(member)
		return true
	}
}

func (c *doneCall) start() {
	if f := c.f.Swap(nil); f != nil {
		sched.Go(*f)
	}
}

// fireDone closes Done. Of several callers, each returns with Done closed.
func (r *Receiver) fireDone() {
	if r.done.CompareAndSwap(nil, alreadyDone) {
		return
	}
	s := r.done.Load()
	if s == alreadyDone {
		return
	}
	calls := s.calls.Swap(noMoreCalls)
	if calls == noMoreCalls {
		sched.Wait(s.c)
		return
	}
	sched.Close(s.c)
	if calls != nil {
		for call := range calls.All {
			call.start()
		}
	}
}
