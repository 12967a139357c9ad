//go:build !broadcast_modelcheck

package sched

import (
	"context"
	"sync"
	"unsafe"
)

// Model reports whether this build runs under the model checker.
const Model = false

func modelRuns() bool { return false }

// Repeatable reports whether steps must not depend on a random seed, as in a search of schedules.
func Repeatable() bool { return false }

// The locks of package sync; see atomic.go for why they are not aliases.
type (
	Mutex   struct{ sync.Mutex }
	RWMutex struct{ sync.RWMutex }
)

// Step precedes an atomic operation that has no type above. The checker takes it
// to conflict with every other, so [StepOn] makes for a faster search.
func Step(string) {}

// StepOn precedes an atomic operation that uses only the object at p. If it changes
// the object, Wrote must follow.
func StepOn(op string, p unsafe.Pointer) {}

// Wrote follows an operation that has changed the object at p.
func Wrote(p unsafe.Pointer) {}

// Calling precedes a call in the history at p. The checker keeps the order of a
// call and a return, but not that of two calls or of two returns.
func Calling(p unsafe.Pointer) {}

// Returned follows a call in the history at p.
func Returned(p unsafe.Pointer) {}

// Address returns the place of p in a fixed order.
func Address(p unsafe.Pointer) uintptr { return uintptr(p) }

// Go starts a goroutine.
func Go(f func()) { go f() }

// Wait receives from c, which only [Post] or [Close] may sound.
func Wait(c <-chan struct{}) { <-c }

// WaitEither receives from a or from b. Only b may be the Done of a context.
func WaitEither(a, b <-chan struct{}) {
	select {
	case <-a:
	case <-b:
	}
}

// WaitAny receives from a, b or c. Only a may carry tokens, and only b may be the
// Done of a context.
func WaitAny(a, b, c <-chan struct{}) { waitAny(a, b, c) }

// Backoff spins for a microsecond or two, and touches no memory. Senders that
// retry at once pass a cache line back and forth at every step; one that backs
// off lets the winner send a run of messages without that. It is worth a third
// with four senders.
//
//go:noinline
func Backoff() {
	for range 4096 {
	}
}

// Post leaves a token in c unless one is there.
func Post(c chan<- struct{}) { post(c) }

// Poll receives from c if it can do so at once, and reports whether it did.
func Poll(c <-chan struct{}) bool { return poll(c) }

// Close closes c.
func Close(c chan<- struct{}) { close(c) }

// Err returns ctx.Err().
func Err(ctx context.Context) error { return ctx.Err() }

// AfterFunc is [context.AfterFunc].
func AfterFunc(ctx context.Context, f func()) (stop func() bool) { return context.AfterFunc(ctx, f) }

// AfterDone is [context.AfterFunc], except that it registers nothing and
// returns nil if watching ctx could take a goroutine.
func AfterDone(ctx context.Context, f func()) (stop func() bool) { return afterDone(ctx, f) }

// AfterGC calls f(p) once, after a coming garbage collection, unless p has
// become unreachable by then.
func AfterGC[T any](p *T, f func(*T)) { afterGC(p, f) }
