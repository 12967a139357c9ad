package roster

import (
	"context"

	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
)

// flushes are the waiting calls of Flush. A later one waits for no less than an
// earlier one, so only the front needs to watch, and one survey serves them all.
type flushes[T any] struct {
	queue  sleep.Queue
	survey Survey[T] // guarded by the queue's lock
}

// A flush is one waiting call.
type flush[T any] struct {
	*flushes[T]
	roster *Roster[T]
	engine Engine
	ctx    context.Context
	goal   uint64
	err    error
}

// Flush waits until every open receiver has handled what has been sent.
func (r *Roster[T]) Flush(ctx context.Context, e Engine) error {
	all := sched.Lazy(&r.flushes, func() *flushes[T] { return new(flushes[T]) })
	f := &flush[T]{flushes: all, roster: r, engine: e, ctx: ctx, goal: e.Sent()}
	all.queue.Wait(f, ctx.Done(), nil)
	return f.err
}

// NudgeFlush makes a waiting Flush look again.
func (r *Roster[T]) NudgeFlush() {
	if f := r.flushes.Load(); f != nil {
		f.queue.Nudge()
	}
}

func (f *flush[T]) Quit() bool {
	if f.err = sched.Err(f.ctx); f.err != nil {
		f.survey = Survey[T]{} // an abandoned one would keep pruned links
	}
	return f.err != nil
}

func (f *flush[T]) Try() bool {
	m := f.survey.Walk(f.roster, f.engine.Sent(), f.goal, Handled, f.engine)
	if m != nil && !m.Await(f.goal, Handled) {
		f.queue.Nudge()
	}
	if m == nil && !f.queue.Crowded() {
		f.survey = Survey[T]{} // an idle one would keep pruned links
	}
	return m == nil
}
