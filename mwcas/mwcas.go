// Package mwcas provides a lock-free multi-word compare-and-swap.
//
// A [Word] is an atomic pointer. [CompareAndSwap] changes any number of words,
// of any types, at one instant or not at all.
//
// All operations are linearizable and lock-free: a goroutine that finds another's
// operation in its way completes that operation instead of waiting for it.
// Pointers are compared by identity, and one may leave a word and return to it
// any number of times. In the terms of the Go memory model, the operations
// behave as sequentially consistent atomics.
//
// The algorithm follows Harris, Fraser and Pratt, "A Practical Multi-Word
// Compare-and-Swap Operation" (2002), with single-use claims in place of their
// conditional install. The repository's docs/mwcas.md has the argument.
package mwcas

import (
	"sync/atomic"
	"unsafe"

	"github.com/broadcast/broadcast/internal/sched"
)

// A Word is an atomic pointer of type *T that can take part in a multi-word
// [CompareAndSwap]. The zero value holds nil. A Word must not be copied after
// first use.
type Word[T any] struct {
	_ [0]*T // forbids conversion between Word types
	word
}

// Load returns the value of w. It never writes, waits or retries.
func (w *Word[T]) Load() *T {
	// decode(w.load()) written out, to stay within the inliner's budget.
	if sched.Model {
		sched.StepOn("load", unsafe.Pointer(&w.word))
	}
	p := atomic.LoadPointer(&w.raw)
	if uintptr(p)&tag != 0 {
		p = untag(p).value()
	}
	return (*T)(p)
}

// Store sets w to v.
func (w *Word[T]) Store(v *T) {
	for !w.cas(w.unclaimed(), encode(unsafe.Pointer(v))) {
	}
}

// CompareAndSwap sets w to new if it holds old, and reports whether it did.
func (w *Word[T]) CompareAndSwap(old, new *T) bool {
	return w.swap(unsafe.Pointer(old), unsafe.Pointer(new))
}

// Change returns an Op that requires w to hold old, and sets w to new.
func (w *Word[T]) Change(old, new *T) Op {
	return Op{&w.word, unsafe.Pointer(old), unsafe.Pointer(new)}
}

// Expect returns an Op that requires w to hold v, and leaves w unchanged.
func (w *Word[T]) Expect(v *T) Op {
	return w.Change(v, v)
}

// An Op is one word's part in a [CompareAndSwap]. It is made by [Word.Change]
// or [Word.Expect], and may be used more than once.
type Op struct {
	word     *word
	old, new unsafe.Pointer
}

// CompareAndSwap applies all of ops at one instant if every word holds the value that
// its Op requires, and reports whether it did. It fails only if, at some instant during
// the call, a word held another value.
//
// The order of ops does not matter, and a call with no ops succeeds. CompareAndSwap
// panics, having changed nothing, if a word is named twice or an Op is zero.
func CompareAndSwap(ops ...Op) bool {
	for _, op := range ops {
		if op.word == nil {
			panic("mwcas: zero Op; use Word.Change or Word.Expect")
		}
	}
	switch len(ops) {
	case 0:
		return true
	case 1:
		return ops[0].word.swap(ops[0].old, ops[0].new)
	}
	d := newDescriptor(ops)
	return d.run(&d.claims)
}

// A caller's package compiles Word's methods, and can inline only what its direct
// imports carry. This instance makes the package carry what Load calls.
var _ Word[struct{}]
