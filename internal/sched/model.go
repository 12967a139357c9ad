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

func modelRuns() bool { return explore.Active() }

func Repeatable() bool { return !explore.CountsSharing() }

func Step(op string) { explore.Step(op) }

func StepOn(op string, p unsafe.Pointer) { explore.StepOn(op, p) }

func Wrote(p unsafe.Pointer) { explore.Touch(explore.Write, p) }

func Calling(p unsafe.Pointer) { StepOn("call", p) }

func Returned(p unsafe.Pointer) { explore.Touch(explore.Add, p) }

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
func sounded(c <-chan struct{}) bool { return len(c) > 0 || poll(c) }

func Wait(c <-chan struct{}) { WaitEither(c, nil) }

func WaitEither(a, b <-chan struct{}) { WaitAny(a, b, nil) }

func WaitAny(a, b, c <-chan struct{}) {
	if !explore.Active() {
		waitAny(a, b, c)
		return
	}
	explore.Observe(b)
	explore.Await("wake", func() bool { return sounded(a) || sounded(b) || sounded(c) },
		explore.Chan(a), explore.Chan(b), explore.Chan(c))
	// A real select chooses at random. Both ways are tried, since one of them
	// leaves a token behind.
	if len(a) > 0 && (!sounded(b) && !sounded(c) || explore.Either()) {
		<-a
		Wrote(explore.Chan(a))
	}
}

func Backoff() {}

func Post(c chan<- struct{}) {
	StepOn("post", explore.Chan(c))
	if len(c) < cap(c) {
		Wrote(explore.Chan(c))
	}
	post(c)
}

func Poll(c <-chan struct{}) bool {
	StepOn("poll", explore.Chan(c))
	if len(c) > 0 {
		Wrote(explore.Chan(c))
	}
	return poll(c)
}

func Close(c chan<- struct{}) {
	StepOn("close", explore.Chan(c))
	Wrote(explore.Chan(c))
	close(c)
}

func Err(ctx context.Context) error {
	if done := ctx.Done(); done != nil {
		explore.Observe(done)
		StepOn("ctx", explore.Chan(done))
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
	done := ctx.Done()
	explore.Observe(done)
	return explore.Hook(explore.Chan(done), func() bool { return ctx.Err() != nil }, f)
}

func AfterGC[T any](p *T, f func(*T)) {
	if explore.Active() {
		explore.AfterGC(func() { f(p) })
	} else {
		afterGC(p, func(p *T) { explore.Outside(func() { f(p) }) })
	}
}
