package chain

import (
	"iter"

	"github.com/broadcast/broadcast/internal/sched"
)

// A Mortal is an entry of a [Set]. Once dead it stays so.
type Mortal interface{ Dead() bool }

// A Set is a list that prunes itself. The zero value is empty.
type Set[V Mortal] struct {
	head   sched.Pointer[Link[V]]
	living sched.Int64
	pruner Pruner
}

// Add adds v.
func (s *Set[V]) Add(v V) {
	s.living.Add(1)
	for l := (&Link[V]{Value: v}); ; {
		head := s.head.Load()
		if l.Lead(head); s.head.CompareAndSwap(head, l) {
			return
		}
	}
}

// Died is to be called once for each entry that dies.
func (s *Set[V]) Died() { s.pruner.Died(int(s.living.Add(-1)), (*pruning[V])(s)) }

// All yields the living entries, and some dead ones.
func (s *Set[V]) All() iter.Seq[V] {
	return func(yield func(V) bool) {
		for l := s.head.Load(); l != nil && yield(l.Value); l = l.Next() {
		}
	}
}

type pruning[V Mortal] Set[V]

func (p *pruning[V]) Run() { p.head.Load().Prune(func(v *V) bool { return (*v).Dead() }) }
