package sleep

import (
	"context"

	"github.com/broadcast/broadcast/internal/sched"
)

// A parker lets a receiver sleep until its bell sounds or its context ends.
//
// A select on two channels costs about a third more than a receive from one. So
// once calls keep coming with one context, that context is hooked to the bell
// and the sleep is a plain receive. A hook costs as much as some twenty selects,
// so each one makes the receiver slower to set the next.
type parker struct {
	stop sched.Pointer[func() bool] // of the hook on last, if there is one

	// The receiving goroutine's own.
	last   <-chan struct{} // Done of the latest call that slept
	streak uint16          // calls since then that slept under it too
	tries  uint8           // hooks tried so far, up to maxTries
}

// The streak that earns a hook is 1 at first, then 8, 64 and 512.
const maxTries = 3

// Hooked reports whether the armed bell b is enough for a sleep under the
// context whose Done is done. The hook clears stop and then looks for an armed bell.
func (b *Bell) Hooked(done <-chan struct{}) bool { return done == b.last && b.stop.Load() != nil }

// Watch follows a false Hooked, and reports whether b is enough after all. If
// not, the sleep must watch done as well. With again, this call has slept before,
// which says nothing about whether its context is reused.
//
// The caller does the sleeping: each return after a goroutine switch is
// mispredicted, so a frame fewer is 5%.
func (b *Bell) Watch(ctx context.Context, done <-chan struct{}, again bool) bool {
	if done != b.last {
		b.last, b.streak = done, 0
		b.Unhook()
		return done == nil
	}
	return done == nil || !again && b.hook(ctx)
}

// hook reports whether it has hooked ctx before that ended.
func (b *Bell) hook(ctx context.Context) bool {
	if b.streak++; b.streak < 1<<(3*b.tries) {
		return false
	}
	b.streak, b.tries = 0, min(b.tries+1, maxTries)
	stop := new(func() bool)
	*stop = sched.AfterDone(ctx, func() {
		b.stop.CompareAndSwap(stop, nil)
		b.nudge()
	})
	if *stop == nil {
		return false
	}
	if b.stop.Store(stop); sched.Err(ctx) != nil { // the hook may have come first
		b.Unhook()
		return false
	}
	return true
}

// Unhook lets go of the context. Another goroutine may call it only to retire
// the bell.
func (p *parker) Unhook() {
	if stop := p.stop.Load(); stop != nil && p.stop.CompareAndSwap(stop, nil) {
		(*stop)()
	}
}
