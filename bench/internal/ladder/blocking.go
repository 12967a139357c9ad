package ladder

import "sync"

// Blocking is a bounded queue under one lock, for any number of goroutines.
type Blocking struct {
	mu                sync.Mutex
	notEmpty, notFull sync.Cond
	ring              []uint64
	head, tail        uint64
}

// NewBlocking returns an empty queue.
func NewBlocking(capacity int) *Blocking {
	q := &Blocking{ring: make([]uint64, capacity)}
	q.notEmpty.L, q.notFull.L = &q.mu, &q.mu
	return q
}

// Push waits for room and appends v.
func (q *Blocking) Push(v uint64) {
	q.mu.Lock()
	for q.tail-q.head == uint64(len(q.ring)) {
		q.notFull.Wait()
	}
	q.ring[q.tail&uint64(len(q.ring)-1)] = v
	q.tail++
	q.mu.Unlock()
	q.notEmpty.Signal()
}

// Pop waits for a value and removes it.
func (q *Blocking) Pop() uint64 {
	q.mu.Lock()
	for q.tail == q.head {
		q.notEmpty.Wait()
	}
	v := q.ring[q.head&uint64(len(q.ring)-1)]
	q.head++
	q.mu.Unlock()
	q.notFull.Signal()
	return v
}
