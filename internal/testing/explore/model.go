package explore

import "unsafe"

// The functions of this file are called from inside a model, by the model
// itself or by package sched. Active, Outside, and those that only declare a step
// or an access work elsewhere too.

// Active reports whether a model is running.
func Active() bool { return current.Load() != nil }

// Outside runs f while no model is running. It is for callbacks that ordinary
// tests leave behind.
func Outside(f func()) {
	running.RLock()
	defer running.RUnlock()
	f()
}

// Step precedes an operation that other goroutines can observe. Until its next
// step, the caller may use anything that is shared.
func Step(op string) {
	if x := current.Load(); x != nil {
		x.step(op, nil)
		x.touchAll()
	}
}

// StepOn precedes an operation that reads the object at p. Any other use of what
// is shared, such as a write to that object, needs a Touch.
func StepOn(op string, p unsafe.Pointer) {
	x := current.Load()
	if x == nil {
		return
	}
	if !x.recording() {
		x.step(op, nil)
		x.use(Read, p)
		return
	}
	number := x.reduction.objects.number(p) // before the step, so that all its options agree
	x.step(op, nil)
	if x.recording() {
		x.record(Read, number)
	}
}

// Touch declares, with no step, that the caller uses the object at p between its
// last step and its next.
func Touch(a Access, p unsafe.Pointer) {
	if x := current.Load(); x != nil {
		x.touch(a, p)
		x.use(a, p)
	}
}

// TouchAll is a Touch of everything. It suits a model's own unguarded variables.
func TouchAll() {
	if x := current.Load(); x != nil {
		x.touchAll()
	}
}

// Chan returns the address by which a channel is known as an object.
func Chan[C ~chan struct{} | ~<-chan struct{} | ~chan<- struct{}](c C) unsafe.Pointer {
	return *(*unsafe.Pointer)(unsafe.Pointer(&c))
}

// Observe makes the closing of c a Write to it, though whoever closes it declares
// nothing, as with the Done of a context. It precedes any step that reads c, and
// ignores a channel that is nil or can hold tokens.
func Observe(c <-chan struct{}) {
	if x := current.Load(); x != nil {
		x.observe(c)
	}
}

// Await sleeps until ready, which must have no side effect, holds. It reads the
// given objects, of which any may be nil. With none it is like Step.
func Await(op string, ready func() bool, on ...unsafe.Pointer) {
	current.Load().await(op, ready, on...)
}

// Go starts a goroutine.
func Go(f func()) { current.Load().spawn(f) }

// When starts a goroutine once ready holds, which it need never do. The objects
// are as for Await.
func When(ready func() bool, f func(), on ...unsafe.Pointer) {
	x := current.Load()
	t := x.spawn(func() {
		x.woke(on)
		f()
	})
	t.ready, t.daemon = ready, true
	x.expect(t, on)
}

// Hook is When for a condition on the object at p, with a way to call it off.
// Calling stop is a step, which reports whether it kept f from starting.
func Hook(p unsafe.Pointer, ready func() bool, f func()) (stop func() bool) {
	settled := false
	addr := unsafe.Pointer(&settled)
	settle := func() {
		Touch(Write, addr)
		settled = true
	}
	When(func() bool { return !settled && ready() }, func() { settle(); f() }, p, addr)
	return func() bool {
		StepOn("stop", addr)
		if settled {
			return false
		}
		settle()
		return true
	}
}

// Parallel runs each function in a goroutine and waits for them all.
func Parallel(fs ...func()) {
	x := current.Load()
	group := make([]*thread, len(fs))
	for i, f := range fs {
		group[i] = x.spawn(f)
		group[i].group = group
	}
	all := &thread{group: group}
	Await("join", all.othersDone, all.groupAddr())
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
	x.touch(Read, unsafe.Pointer(&x.ranks))
	rank, ok := x.ranks[p]
	if !ok {
		x.touch(Write, unsafe.Pointer(&x.ranks))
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
func Either() bool {
	x := current.Load()
	taken := x.choose(2)
	if x.recording() {
		x.active.hash = mix(x.active.hash, uint64(taken))
		x.reduction.pinned = true
	}
	return taken == 1
}

// AfterGC queues f for the next call of GC.
func AfterGC(f func()) {
	x := current.Load()
	x.touch(Write, unsafe.Pointer(&x.cleanups))
	x.cleanups = append(x.cleanups, f)
}

// GC stands for a garbage collection: it runs the queued cleanups.
func GC() {
	x := current.Load()
	StepOn("gc", unsafe.Pointer(&x.cleanups))
	x.touch(Write, unsafe.Pointer(&x.cleanups))
	cleanups := x.cleanups
	x.cleanups = nil
	for _, f := range cleanups {
		f()
	}
}

// GCPending reports whether a cleanup is queued.
func GCPending() bool {
	x := current.Load()
	x.touch(Read, unsafe.Pointer(&x.cleanups))
	return len(x.cleanups) > 0
}

// Prelude runs f under one schedule only. It keeps a model's setting up and
// clearing away, which may involve other goroutines, out of the search.
func Prelude(f func()) {
	x := current.Load()
	x.touchAll()
	defer func(was bool) { x.firstOnly = was }(x.firstOnly)
	x.firstOnly = true
	f()
}
