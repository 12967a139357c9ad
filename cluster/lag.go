package cluster

import (
	"math"
	"slices"
)

// SkipToLast moves r forward, never back, so that [Receiver.Len] is at most n and at
// most the capacity. It returns how many positions it passed, and no lag is reported
// for them. SkipToLast(1) and then Recv reads the latest message that this instance knows
// of, even during a replay. A negative n counts as 0.
//
// A gap or a [*DecodeError] among the last n positions is still reported.
func (r *Receiver[T]) SkipToLast(n int) (skipped uint64) {
	r.check()
	w := r.window
	w.mu.Lock()
	defer w.mu.Unlock()
	skipped = span(uint64(min(max(n, 0), int(w.capacity))), r.backlog())
	if skipped == 0 {
		return 0
	}
	to := r.position.Load() + skipped
	r.skipTo(to)
	r.local.Load().SkipToLast(w.entriesFrom(to))
	if e := r.held; e != nil && e.position <= to && (e.position < to || e.marker) {
		r.held = nil
	}
	return skipped
}

// AfterLag arranges to call f once, in a goroutine of its own, as soon as this instance
// knows that r will miss a message, even though nobody is receiving. If a lag is pending,
// that is at once. A [*DecodeError] is no lag here. So
//
//	defer rx.AfterLag(cancel)()
//
// cuts off a client that is stuck in a write.
//
// Calling stop undoes the arrangement, as does [Receiver.Close]. It reports whether that
// call kept f from being run. Any number of calls to AfterLag are independent. It panics
// if f is nil.
func (r *Receiver[T]) AfterLag(f func()) (stop func() bool) {
	r.check()
	if f == nil {
		panic("cluster: AfterLag with a nil function")
	}
	return r.window.watch(&r.place, &f)
}

func (w *window) watch(p *place, f *func()) (stop func() bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if r := w.needRare(); !p.closed.Load() {
		if r.watchers == nil {
			r.watchers = make(map[*place][]*func())
		}
		r.watchers[p] = append(r.watchers[p], f)
		w.check(p)
	}
	return func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		all := w.rare.watchers[p]
		i := slices.Index(all, f)
		switch {
		case i < 0:
			return false
		case len(all) == 1:
			w.unwatch(p)
		default:
			w.rare.watchers[p] = slices.Delete(all, i, i+1)
		}
		return true
	}
}

// checkWatchers fires those whose receivers have a lag pending. w.mu is held.
func (w *window) checkWatchers() {
	w.rare.watchedFrom = math.MaxUint64
	for p := range w.rare.watchers {
		w.check(p)
	}
}

// check fires p's watchers if p has a lag pending. w.mu is held.
func (w *window) check(p *place) {
	at := p.position.Load()
	w.rare.watchedFrom = min(w.rare.watchedFrom, at)
	if p.missing(at, w.next.Load()) > 0 {
		w.fire(p)
	}
}

// fire runs and forgets p's watchers. w.mu is held.
func (w *window) fire(p *place) {
	if w.rare != nil {
		for _, f := range w.rare.watchers[p] {
			go (*f)()
		}
		w.unwatch(p)
	}
}

// unwatch forgets p's watchers. w.mu is held.
func (w *window) unwatch(p *place) {
	if w.rare != nil {
		delete(w.rare.watchers, p)
	}
}
