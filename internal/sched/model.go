//go:build broadcast_modelcheck

package sched

import (
	"context"
	"unsafe"

	"github.com/broadcast/broadcast/internal/testing/explore"
)

// These are the functions of native.go, where they are documented. Outside a
// model they do the real thing, so that ordinary tests pass under the tag.

const Model = true

func Step(op string) { explore.Step(op) }

func Address(p unsafe.Pointer) uintptr {
	if explore.Active() {
		return explore.Rank(p)
	}
	return uintptr(p)
}

func Go(f func()) {
	if explore.Active() {
		explore.Go(f)
	} else {
		go explore.Outside(f)
	}
}

// sounded reports whether a receive from c would succeed, and takes no token.
func sounded(c <-chan struct{}) bool {
	if len(c) > 0 {
		return true
	}
	select {
	case <-c: // closed
		return true
	default:
		return false
	}
}

func Wait(c <-chan struct{}) { WaitEither(c, nil) }

func WaitEither(a, b <-chan struct{}) { WaitAny(a, b, nil) }

func WaitAny(a, b, c <-chan struct{}) {
	if !explore.Active() {
		waitAny(a, b, c)
		return
	}
	explore.Await("wake", func() bool { return sounded(a) || sounded(b) || sounded(c) })
	// A real select chooses at random. Both ways are tried, since one of them
	// leaves a token behind.
	if sounded(a) && (len(a) == 0 || !sounded(b) && !sounded(c) || explore.Either()) {
		<-a
	}
}

func Backoff() {}

func Yield() bool { return explore.Active() || yield() }

func Post(c chan<- struct{}) {
	Step("post")
	post(c)
}

func Close(c chan<- struct{}) {
	Step("close")
	close(c)
}

func Err(ctx context.Context) error {
	if ctx.Done() != nil {
		Step("ctx")
	}
	return ctx.Err()
}

func AfterDone(ctx context.Context, f func()) (stop func() bool) {
	if !explore.Active() {
		return afterDone(ctx, func() { explore.Outside(f) })
	}
	return AfterFunc(ctx, f)
}

func AfterFunc(ctx context.Context, f func()) (stop func() bool) {
	if !explore.Active() {
		return context.AfterFunc(ctx, func() { explore.Outside(f) })
	}
	settled := false
	explore.When(func() bool { return !settled && ctx.Err() != nil }, func() {
		settled = true
		f()
	})
	return func() bool {
		Step("stop")
		stopped := !settled
		settled = true
		return stopped
	}
}

func AfterGC[T any](p *T, f func(*T)) {
	if explore.Active() {
		explore.AfterGC(func() { f(p) })
	} else {
		afterGC(p, func(p *T) { explore.Outside(func() { f(p) }) })
	}
}
