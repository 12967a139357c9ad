package roster

import (
	"context"

	"github.com/broadcast/broadcast/internal/sched"
)

// A flush is one waiting call of Flush. They queue in the order of their goals,
// so only the front needs to scan. One scan serves them all,
// and later calls too for as long as its floor reaches.
type flush struct {
	*waiting
	roster *List
	engine Engine
	ctx    context.Context
	goal   uint64
	err    error
}

// shortScan is the most receivers for which a scan is not worth sharing.
const shortScan = 16

// Flushed reports whether a Flush, on a channel with so many receivers, would have nothing
// to wait for. It may give a false no. It does not wait, and wakes nobody.
func (r *List) Flushed(e Engine, goal uint64, receivers int) bool {
	if receivers <= shortScan {
		var s Scan
		return s.Walk(r, goal, goal, Handled, e) == nil
	}
	w := r.ownWaiting()
	if w.flushes.Busy() || !w.flushMu.TryLock() {
		return false
	}
	defer w.flushMu.Unlock()
	defer w.flushScan.Shelve()
	return w.flushScan.Walk(r, goal, goal, Handled, e) == nil
}

// Flush waits until every open receiver has handled the messages before goal.
func (r *List) Flush(ctx context.Context, e Engine, goal uint64) error {
	f := &flush{waiting: r.ownWaiting(), roster: r, engine: e, ctx: ctx, goal: goal}
	f.flushes.Wait(ctx, f, goal, nil)
	return f.err
}

// NudgeFlush makes a waiting Flush look again.
func (r *List) NudgeFlush() {
	if w := r.waiting.Load(); w != nil {
		w.flushes.Nudge()
	}
}

func (f *flush) Quit() bool {
	f.err = sched.Err(f.ctx)
	return f.err != nil
}

func (f *flush) Try() bool {
	f.flushMu.Lock()
	p := f.flushScan.Walk(f.roster, f.engine.Sent(), f.goal, Handled, f.engine)
	f.flushMu.Unlock()
	if p != nil && !p.Await(f.goal, Handled) {
		f.flushes.Nudge()
	}
	return p == nil
}

func (f *flush) Emptied() {
	if f.flushMu.TryLock() { // otherwise Flushed has the scan, and sees to it
		f.flushScan.Shelve()
		f.flushMu.Unlock()
	}
}
