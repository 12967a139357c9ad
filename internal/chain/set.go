package chain

import (
	"github.com/broadcast/broadcast/internal/sched"
)

// A Set is a list of pointers that prunes itself. The zero value is empty.
type Set[V any] struct {
	head   sched.Pointer[Link[Member[V]]]
	living sched.Int64
	pruner Pruner
}

// A Member is one pointer's place in a Set. Once removed it keeps nothing alive.
type Member[V any] struct {
	v sched.Pointer[V]
}

// Add adds v.
func (s *Set[V]) Add(v *V) *Member[V] {
	s.living.Add(1)
	l := new(Link[Member[V]])
	l.Value.v.Store(v)
	for {
		head := s.head.Load()
		l.Lead(head)
		if s.head.CompareAndSwap(head, l) {
			return &l.Value
		}
	}
}

// Remove removes m, once.
func (s *Set[V]) Remove(m *Member[V]) {
	m.v.Store(nil)
	s.pruner.Died(int(s.living.Add(-1)), (*pruning[V])(s))
}

// Len returns the number of members, counting those that are being added or removed.
func (s *Set[V]) Len() int { return int(s.living.Load()) }

// All yields the members, newest first. It is an iterator itself, so that the body of
// a loop over it stays on the stack even where nothing is inlined.
func (s *Set[V]) All(yield func(*V) bool) {
	for l := s.head.Load(); l != nil; l = l.Next() {
		if v := l.Value.v.Load(); v != nil && !yield(v) {
			return
		}
	}
}

type pruning[V any] Set[V]

func (p *pruning[V]) Run() {
	p.head.Load().Prune(func(m *Member[V]) bool { return m.v.Load() == nil })
}
