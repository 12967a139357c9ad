// Package chain provides lock-free linked lists that grow at the head, and from
// which dead entries are pruned in bulk.
package chain

import "github.com/broadcast/broadcast/internal/sched"

// A Link is a node of a list. It joins one list, once, so a CAS on a pointer to
// it has no ABA. A pruned link still leads on, so a walk meets every entry that
// was there when it began and is still alive.
type Link[V any] struct {
	Value V
	next  sched.Pointer[Link[V]]
}

// Next returns the link after l.
func (l *Link[V]) Next() *Link[V] { return l.next.Load() }

// Lead makes l, which is not yet published, lead to next.
func (l *Link[V]) Lead(next *Link[V]) {
	if l.next.Load() != next { // a store is a fence, and next is often nil
		l.next.Store(next)
	}
}

// Prune unlinks the dead entries after l, which may be nil. One goroutine at a
// time may prune a list.
func (l *Link[V]) Prune(dead func(*V) bool) {
	for l != nil {
		if next := l.Next(); next != nil && dead(&next.Value) {
			l.next.CompareAndSwap(next, next.Next())
		} else {
			l = next
		}
	}
}

// A Pruner prunes once the dead outnumber the living, which makes a death O(1)
// amortized and bounds the memory of the dead.
type Pruner struct {
	dead sched.Uint32 // since the last pruning
	solo Solo
}

// Died counts a death, after which living entries remain, and does job if its
// time has come.
func (p *Pruner) Died(living int, job Job) {
	if p.dead.Add(1) > uint32(living) {
		p.dead.Store(0)
		p.solo.Do(job)
	}
}
