// Package peers adapts other ways of fanning out to the workloads. Each is used
// in its fastest lossless configuration, with the workload's capacity.
package peers

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/broadcast/broadcast/internal/workload"
)

// CondRing is an overwriting ring under a Mutex and a sync.Cond. A receiver takes
// one message for each lock, as a Recv method would. It cannot be cancelled.
func CondRing[T any]() workload.Candidate[T] { return condRings[T]("cond-ring", 1) }

// CondRingBatch is CondRing taking up to 256 messages for each lock. It is the
// peer of RecvBatch.
func CondRingBatch[T any]() workload.Candidate[T] { return condRings[T]("cond-ring+batch", 256) }

func condRings[T any](name string, batch int) workload.Candidate[T] {
	return workload.Candidate[T]{Name: name, Open: func(capacity int) workload.Subject[T] {
		r := &condRing[T]{ring: make([]T, capacity), batch: batch}
		r.changed.L = &r.mu
		return r
	}}
}

type condRing[T any] struct {
	batch   int
	mu      sync.Mutex
	changed sync.Cond
	ring    []T // a power of two long
	next    uint64
	closed  bool
}

func (r *condRing[T]) Send(v T) {
	r.mu.Lock()
	r.ring[r.next&uint64(len(r.ring)-1)] = v
	r.next++
	r.mu.Unlock()
	r.changed.Broadcast()
}

func (r *condRing[T]) Close() {
	r.mu.Lock()
	r.closed = true
	r.mu.Unlock()
	r.changed.Broadcast()
}

func (r *condRing[T]) Subscribe() workload.Loop[T] {
	return func(_ context.Context, s *workload.Sink[T]) {
		size, buf := uint64(len(r.ring)), make([]T, r.batch)
		for pos := uint64(0); ; {
			r.mu.Lock()
			for pos == r.next && !r.closed {
				r.changed.Wait()
			}
			missed := max(r.next-pos, size) - size
			pos += missed
			n := 0
			for ; n < len(buf) && pos < r.next; n, pos = n+1, pos+1 {
				buf[n] = r.ring[pos&(size-1)]
			}
			r.mu.Unlock()
			if n == 0 {
				return
			}
			if missed > 0 {
				s.Missed(missed)
			}
			for _, v := range buf[:n] {
				s.Got(v)
			}
		}
	}
}

// CloseList is a linked list in which a send fills the last node and closes its
// channel. It has no capacity: a slow receiver keeps every later message alive.
// A receiver that is behind follows pointers and looks at nothing else, not even
// its context.
func CloseList[T any]() workload.Candidate[T] {
	return workload.Candidate[T]{Name: "close-list", Open: func(int) workload.Subject[T] {
		return &closeList[T]{last: &node[T]{filled: make(chan struct{})}}
	}}
}

type closeList[T any] struct {
	mu   sync.Mutex
	last *node[T]
}

type node[T any] struct {
	value  T
	next   atomic.Pointer[node[T]] // set once value is
	filled chan struct{}
}

func (l *closeList[T]) Send(v T) {
	next := &node[T]{filled: make(chan struct{})}
	l.mu.Lock()
	n := l.last
	l.last = next
	n.value = v
	n.next.Store(next)
	l.mu.Unlock()
	close(n.filled)
}

func (l *closeList[T]) Close() { close(l.last.filled) }

func (l *closeList[T]) Subscribe() workload.Loop[T] {
	start := l.last
	return func(ctx context.Context, s *workload.Sink[T]) {
		n := start
		start = nil // or the closure would keep the whole list alive
		for done := ctx.Done(); ; {
			next := n.next.Load()
			if next == nil {
				select {
				case <-n.filled:
				case <-done:
					return
				}
				if next = n.next.Load(); next == nil {
					return
				}
			}
			s.Got(n.value)
			n = next
		}
	}
}
