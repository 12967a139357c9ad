package ladder

import "sync/atomic"

// MSQueue is the unbounded lock-free queue of Michael and Scott (1996), for any
// number of producers and consumers. The collector rules out ABA.
type MSQueue struct {
	head atomic.Pointer[msNode] // a dummy; the first value is in its successor
	_    pad
	tail atomic.Pointer[msNode] // the last node or the one before it
	_    pad
}

type msNode struct {
	value uint64
	next  atomic.Pointer[msNode]
}

// NewMSQueue returns an empty queue.
func NewMSQueue() *MSQueue {
	q, dummy := new(MSQueue), new(msNode)
	q.head.Store(dummy)
	q.tail.Store(dummy)
	return q
}

// Push appends v.
func (q *MSQueue) Push(v uint64) {
	for n := (&msNode{value: v}); ; {
		tail := q.tail.Load()
		if next := tail.next.Load(); next != nil {
			q.tail.CompareAndSwap(tail, next) // help a stalled Push
		} else if tail.next.CompareAndSwap(nil, n) {
			q.tail.CompareAndSwap(tail, n)
			return
		}
	}
}

// Pop waits for a value and removes it. No node is freed by hand, so head may
// pass a lagging tail.
func (q *MSQueue) Pop() uint64 {
	for {
		head := q.head.Load()
		if next := head.next.Load(); next != nil && q.head.CompareAndSwap(head, next) {
			return next.value
		}
		backOff()
	}
}
