package sleep

import "github.com/broadcast/broadcast/internal/sched"

// A RunQueue runs the claimed tasks of many channels on workers that they share. It keeps
// the invariant of a [workerPool], so a consumer that blocks holds up no other.
type RunQueue struct {
	spareWorker
	pushed sched.Pointer[job] // a stack, so that senders need no lock

	_ [64]byte // senders write the fields above, and workers those below

	mu    sched.Mutex
	ready *job // taken from pushed, oldest first
}

// NewRunQueue returns an empty RunQueue.
func NewRunQueue() *RunQueue {
	q := new(RunQueue)
	q.start = q.work
	return q
}

// Push passes t, which the caller owns, to a worker.
func (q *RunQueue) Push(t *Task) {
	j := &t.value
	for j.next = q.pushed.Load(); !q.pushed.CompareAndSwap(j.next, j); {
		j.next = q.pushed.Load()
	}
	q.startSpare()
}

func (q *RunQueue) work() {
	q.spare.Store(false)
	for {
		j, more := q.pop()
		if j == nil {
			return
		}
		// Whoever pushes after the Store above starts a spare. But the spare that was
		// started for the jobs in ready may be this very worker.
		if more {
			q.startSpare()
		}
		j.runner.Run()
	}
}

// pop returns the oldest job, and whether any is left.
func (q *RunQueue) pop() (j *job, more bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.ready == nil {
		for j := q.pushed.Swap(nil); j != nil; {
			j, j.next, q.ready = j.next, q.ready, j
		}
	}
	if j = q.ready; j == nil {
		return nil, false
	}
	q.ready, j.next = j.next, nil
	return j, q.ready != nil || q.pushed.Load() != nil
}
