package ladder

import "sync/atomic"

// SPSC is Lamport's ring for one producer and one consumer. Each side writes one
// index and reads the other's on every call, and the two share a cache line.
type SPSC struct {
	ring       []uint64
	head, tail atomic.Uint64
}

// NewSPSC returns an empty ring.
func NewSPSC(capacity int) *SPSC { return &SPSC{ring: make([]uint64, capacity)} }

// Push waits for room and appends v.
func (q *SPSC) Push(v uint64) {
	tail, size := q.tail.Load(), uint64(len(q.ring))
	for tail-q.head.Load() == size {
		backOff()
	}
	q.ring[tail&(size-1)] = v
	q.tail.Store(tail + 1)
}

// Pop waits for a value and removes it.
func (q *SPSC) Pop() uint64 {
	head := q.head.Load()
	for q.tail.Load() == head {
		backOff()
	}
	v := q.ring[head&uint64(len(q.ring)-1)]
	q.head.Store(head + 1)
	return v
}

// CachedSPSC is SPSC with each index on its own cache line. Each side keeps a
// copy of the other's index, and refreshes it only when the copy says to wait.
type CachedSPSC struct {
	ring       []uint64
	head, tail index

	next, limit uint64 // the producer's: tail, and head plus the capacity as last seen
	_           pad
	pos, seen   uint64 // the consumer's: head, and tail as last seen
	_           pad
}

// NewCachedSPSC returns an empty ring.
func NewCachedSPSC(capacity int) *CachedSPSC { return &CachedSPSC{ring: make([]uint64, capacity)} }

// Push waits for room and appends v.
func (q *CachedSPSC) Push(v uint64) {
	size := uint64(len(q.ring))
	for q.next == q.limit {
		if q.limit = q.head.Load() + size; q.next == q.limit {
			backOff()
		}
	}
	q.ring[q.next&(size-1)] = v
	q.next++
	q.tail.Store(q.next)
}

// Pop waits for a value and removes it.
func (q *CachedSPSC) Pop() uint64 {
	for q.pos == q.seen {
		if q.seen = q.tail.Load(); q.pos == q.seen {
			backOff()
		}
	}
	v := q.ring[q.pos&uint64(len(q.ring)-1)]
	q.pos++
	q.head.Store(q.pos)
	return v
}
