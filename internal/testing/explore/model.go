package explore

import "unsafe"

// The functions of this file are called from inside a model, by the model
// itself or by package sched. Only Active, Step and Outside work elsewhere too.

// Active reports whether a model is running.
func Active() bool { return current.Load() != nil }

// Outside runs f while no model is running. It is for callbacks that ordinary
// tests leave behind.
func Outside(f func()) {
	running.RLock()
	defer running.RUnlock()
	f()
}

// Step precedes an operation that other goroutines can observe.
func Step(op string) {
	if x := current.Load(); x != nil {
		x.step(op, nil)
	}
}

// Await sleeps until ready, which must have no side effect, holds.
func Await(op string, ready func() bool) { current.Load().step(op, ready) }

// Go starts a goroutine.
func Go(f func()) { current.Load().spawn(f) }

// When starts a goroutine once ready holds, which it need never do.
func When(ready func() bool, f func()) {
	t := current.Load().spawn(f)
	t.ready, t.daemon = ready, true
}

// Parallel runs each function in a goroutine and waits for them all.
func Parallel(fs ...func()) {
	x := current.Load()
	group := make([]*thread, len(fs))
	for i, f := range fs {
		group[i] = x.spawn(f)
		group[i].group = group
	}
	Await("join", (&thread{group: group}).othersDone)
}

// Freezable lets the search freeze the calling goroutine at any one of its later
// steps, which counts as a preemption. It thaws only after the others of its
// Parallel have finished, so if they depend on it the model fails.
func Freezable() { current.Load().active.freezable = true }

// Failf fails the execution.
func Failf(format string, args ...any) {
	current.Load().fail(format, args...)
	panic(unwind{})
}

// Rank stands in for the address of p, which would differ from run to run.
// Ranks follow the order of first use.
func Rank(p unsafe.Pointer) uintptr {
	x := current.Load()
	if x.ranks == nil {
		x.ranks = map[unsafe.Pointer]uintptr{}
	}
	rank, ok := x.ranks[p]
	if !ok {
		rank = uintptr(len(x.ranks))
		x.ranks[p] = rank
	}
	if x.reversed {
		return ^rank
	}
	return rank
}

// EitherOrder, called first in a model, has it searched with ranks reversed too.
func EitherOrder() { current.Load().reversed = Either() }

// Either returns false in some executions and true in others.
func Either() bool { return current.Load().choose(2) == 1 }

// AfterGC queues f for the next call of GC.
func AfterGC(f func()) {
	x := current.Load()
	x.cleanups = append(x.cleanups, f)
}

// GC stands for a garbage collection: it runs the queued cleanups.
func GC() {
	Step("gc")
	x := current.Load()
	cleanups := x.cleanups
	x.cleanups = nil
	for _, f := range cleanups {
		f()
	}
}

// GCPending reports whether a cleanup is queued.
func GCPending() bool { return len(current.Load().cleanups) > 0 }

// Prelude runs f under one schedule only. It keeps a model's setting up and
// clearing away, which may involve other goroutines, out of the search.
func Prelude(f func()) {
	x := current.Load()
	defer func(was bool) { x.firstOnly = was }(x.firstOnly)
	x.firstOnly = true
	f()
}
