package sched

import (
	"context"
	"runtime"
	"weak"
)

func waitAny(a, b, c <-chan struct{}) {
	select {
	case <-a:
	case <-b:
	case <-c:
	}
}

func post(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func poll(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// A probe detects a context that package context did not make. Only for such
// a context does AfterFunc turn to the AfterFunc method, and without the
// method it would start a goroutine.
type probe struct {
	context.Context
	foreign bool
}

func (p *probe) AfterFunc(func()) func() bool {
	p.foreign = true
	return func() bool { return true }
}

func afterDone(ctx context.Context, f func()) (stop func() bool) {
	p := &probe{Context: ctx}
	stop = context.AfterFunc(p, f)
	if p.foreign {
		stop()
		return nil
	}
	return stop
}

func afterGC[T any](p *T, f func(*T)) {
	// The sentinel is a pointer so that it stays out of the tiny allocator,
	// whose blocks live as long as any object in them.
	runtime.AddCleanup(new(*byte), func(w weak.Pointer[T]) {
		if p := w.Value(); p != nil {
			f(p)
		}
	}, weak.Make(p))
}
