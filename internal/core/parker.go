package core

import (
	"context"

	"github.com/broadcast/broadcast/internal/sched"
)

// A Parker puts one receiver to sleep until its bell sounds or its context ends.
//
// A select on two channels costs about a third more than a receive from one.
// So from the second sleep in a row under one context, the context is hooked
// to the bell and the sleep is a plain receive.
type Parker struct {
	last <-chan struct{} // Done of the previous sleep; the receiving goroutine's own
	hook sched.Pointer[hook]
}

// A hook ties the last context to a bell. The context then keeps the bell
// alive, but not the channel or its messages.
type hook struct {
	bell *Bell
	stop func() bool // nil if the context cannot be hooked
}

// Park sleeps on the armed bell b. It may return early.
func (p *Parker) Park(ctx context.Context, b *Bell) {
	done := ctx.Done()
	again := done == p.last
	if !again {
		p.last = done
		p.Release()
	}
	switch {
	case done == nil:
		sched.Wait(b.c)
	case !again || !p.hooked(ctx, b):
		sched.WaitEither(b.c, done)
	case sched.Err(ctx) == nil:
		// The hook fires after Err turns non-nil, so it will find b armed.
		sched.Wait(b.c)
	}
}

func (p *Parker) hooked(ctx context.Context, b *Bell) bool {
	h := p.hook.Load()
	if h == nil || h.bell != b {
		p.Release()
		h = &hook{b, sched.AfterDone(ctx, b.nudge)}
		p.hook.Store(h)
	}
	return h.stop != nil
}

// Release unhooks the context. Another goroutine may call it once the bell is
// retired.
func (p *Parker) Release() {
	if h := p.hook.Load(); h != nil && p.hook.CompareAndSwap(h, nil) && h.stop != nil {
		h.stop()
	}
}
