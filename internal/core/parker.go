package core

import (
	"context"

	"github.com/broadcast/broadcast/internal/sched"
)

// A Parker lets one receiver sleep until its bell sounds or its context ends.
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

// Watch prepares a sleep on the armed bell b. It returns the channel that the
// sleep must watch as well, or nil if b is enough. The caller does the sleeping:
// each return after a goroutine switch is mispredicted, so a frame fewer is 5%.
func (p *Parker) Watch(ctx context.Context, b *Bell) <-chan struct{} {
	done := ctx.Done()
	if done != p.last {
		p.last = done
		p.Release()
	} else if done != nil && p.hooked(ctx, b) && sched.Err(ctx) == nil {
		return nil // the hook fires after Err turns non-nil, so it will find b armed
	}
	return done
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
