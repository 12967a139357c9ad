package roster

import (
	"context"

	"github.com/broadcast/broadcast/internal/sched"
)

// A flush is one waiting call of Flush. They queue in the order of their goals,
// so only the front needs to watch. One scan serves them all,
// and later calls too for as long as its floor reaches.
type flush struct {
	*watchers
	roster *List
	engine Engine
	ctx    context.Context
	goal   uint64
	err    error
}

// Flush waits until every open receiver has handled the messages before goal.
func (r *List) Flush(ctx context.Context, e Engine, goal uint64) error {
	f := &flush{watchers: r.ownWatchers(), roster: r, engine: e, ctx: ctx, goal: goal}
	f.flushes.Wait(ctx, f, goal, nil)
	return f.err
}

// NudgeFlush makes a waiting Flush look again.
func (r *List) NudgeFlush() {
	if w := r.watchers.Load(); w != nil {
		w.flushes.Nudge()
	}
}

func (f *flush) Quit() bool {
	f.err = sched.Err(f.ctx)
	return f.err != nil
}

func (f *flush) Try() bool {
	p := f.flushScan.Walk(f.roster, f.engine.Sent(), f.goal, Handled, f.engine)
	if p != nil && !p.Await(f.goal, Handled) {
		f.flushes.Nudge()
	}
	return p == nil
}

func (f *flush) Emptied() { f.flushScan.Shelve() }
