package sched

import "weak"

// A Weak is a [weak.Pointer]. In a model it is strong, since the model's steps must not
// depend on when the collector runs.
type Weak[T any] struct {
	weak   weak.Pointer[T]
	strong *T
}

// MakeWeak returns a Weak for p.
func MakeWeak[T any](p *T) Weak[T] {
	if modelRuns() {
		return Weak[T]{strong: p}
	}
	return Weak[T]{weak: weak.Make(p)}
}

// Value returns the pointer, or nil if its object has been collected.
func (w Weak[T]) Value() *T {
	if w.strong != nil {
		return w.strong
	}
	return w.weak.Value()
}
