package sleep

import (
	"context"

	"github.com/broadcast/broadcast/internal/sched"
)

// A contextHook lets a receiver sleep until its waiter is woken or its context ends.
//
// A select on two channels costs about a third more than a receive from one. So
// once calls keep coming with one context, that context is hooked to the waiter
// and the sleep is a plain receive. A hook costs as much as some twenty selects,
// so each one makes the receiver slower to set the next.
type contextHook struct {
	stop sched.Pointer[func() bool] // of the hook on last, if there is one

	// The receiving goroutine's own.
	last   <-chan struct{} // Done of the latest call that slept
	streak uint16          // calls since then that slept under it too
	tries  uint8           // hooks tried so far, up to maxTries
}

// The streak that earns a hook is 1 at first, then 8, 64 and 512.
const maxTries = 3

// Sleep returns once w, which is armed, has been woken or ctx has ended, and perhaps
// earlier. With again, this call of Recv has slept before, which says nothing about
// whether its context is reused.
func (w *Waiter) Sleep(ctx context.Context, again bool) {
	done := ctx.Done()
	// The hook clears stop and then looks for an armed waiter. So a sleeper who finds
	// stop set will be woken by the end of ctx.
	if done == w.last && w.stop.Load() != nil || w.tryHook(ctx, done, again) {
		sched.Wait(w.value.c)
	} else {
		sched.WaitEither(w.value.c, done)
	}
}

// tryHook reports whether a sleep under ctx, which is not hooked, may ignore done after all.
func (w *Waiter) tryHook(ctx context.Context, done <-chan struct{}, again bool) bool {
	if done != w.last {
		w.last, w.streak = done, 0
		w.Unhook()
		return done == nil
	}
	return done == nil || !again && w.hook(ctx)
}

// hook reports whether it has hooked ctx before that ended.
func (w *Waiter) hook(ctx context.Context) bool {
	w.streak++
	if w.streak < 1<<(3*w.tries) {
		return false
	}
	w.streak, w.tries = 0, min(w.tries+1, maxTries)
	stop := new(func() bool)
	*stop = sched.AfterDone(ctx, func() {
		w.stop.CompareAndSwap(stop, nil)
		w.interrupt()
	})
	if *stop == nil {
		return false
	}
	w.stop.Store(stop)
	if sched.Err(ctx) != nil { // the hook may have come first
		w.Unhook()
		return false
	}
	return true
}

// Unhook lets go of the context. Another goroutine may call it only to retire
// the waiter.
func (h *contextHook) Unhook() {
	if stop := h.stop.Load(); stop != nil && h.stop.CompareAndSwap(stop, nil) {
		(*stop)()
	}
}
