package sleep

import (
	"context"

	"github.com/broadcast/broadcast/internal/sched"
)

// A Queue serves waiting calls first come, first served. Only the front one is
// woken by a change. Its lock is taken by the waiting calls alone, and never
// during a search: a call that gives up waits for one try at most.
type Queue struct {
	mu     sched.Mutex
	front  sched.Pointer[ticket] // written under mu
	back   *ticket
	len    int
	trying *ticket // some goroutine is inside its call's methods
}

// A Call is what waits in a Queue. Its methods run on its own goroutine or on that
// of a call ahead of it, one at a time.
type Call interface {
	// Quit reports whether the call has given up, as it must once its context ends.
	Quit() bool
	// Try reports whether the call is complete. If not, it must have seen to it
	// that Nudge is called when that may have changed. Only the front call is tried.
	Try() bool
	// Emptied is called, under the lock, on a call that leaves the queue empty.
	Emptied()
}

type ticket struct {
	call Call
	rank uint64
	wake chan struct{}

	// Guarded by the queue's lock.
	prev, next *ticket
	woken      bool // its goroutine has to wait for a try to end, and must be woken then
	over       bool
}

// Busy reports whether any call waits.
func (q *Queue) Busy() bool { return q.front.Load() != nil }

// Nudge makes the front call try again.
func (q *Queue) Nudge() {
	if t := q.front.Load(); t != nil {
		sched.Post(t.wake)
	}
}

// Wait returns once call is complete or has given up. It goes ahead of those with a
// higher rank. The firing of quit, which may be nil, makes it ask again whether it
// has given up.
func (q *Queue) Wait(ctx context.Context, call Call, rank uint64, quit *Signal) {
	t := &ticket{call: call, rank: rank, wake: make(chan struct{}, 1)}
	q.mu.Lock()
	q.insert(t)
	for !t.over {
		var done, fired <-chan struct{}
		if front := q.front.Load() == t; q.trying == t || q.trying != nil && front {
			t.woken = true
		} else {
			done = ctx.Done()
			if quit != nil {
				fired = quit.Next()
			}
			if front && q.serve(ctx, t) {
				return
			}
			if !front && call.Quit() {
				q.remove(t)
				break
			}
		}
		q.mu.Unlock()
		sched.WaitAny(t.wake, done, fired)
		q.mu.Lock()
	}
	q.mu.Unlock()
}

// serve tries self, which is at the front. If that is not complete it reports false,
// with the lock held. Otherwise it goes on to those who were queued behind, until one
// must wait or ctx ends, and releases the lock.
//
// Waking each to try for itself is the tempting version. Busy senders would then
// rejoin as fast as they left, and the queue would never empty. For the same reason
// the wake-ups come last.
func (q *Queue) serve(ctx context.Context, self *ticket) bool {
	if !q.try(self) {
		return false
	}
	last := self // of those that are over, linked by next
	for n := q.len; q.len > 0; n-- {
		t := q.front.Load()
		if n == 0 || sched.Err(ctx) != nil {
			sched.Post(t.wake) // it takes over
			break
		}
		if !q.try(t) {
			break
		}
		last.next, last = t, t
	}
	q.mu.Unlock()
	for t := self.next; t != nil; t = t.next {
		sched.Post(t.wake)
	}
	return true
}

// try lets go of the lock to try t, and removes t if it is over.
func (q *Queue) try(t *ticket) bool {
	q.trying = t
	q.mu.Unlock()
	over := t.call.Quit() || t.call.Try()
	q.mu.Lock()
	q.trying = nil
	if over {
		q.remove(t)
	}
	for u := q.front.Load(); u != nil && u.rank < t.rank; u = u.next { // they came meanwhile
		u.wakeAgain()
	}
	if !over {
		t.wakeAgain()
	}
	return over
}

func (t *ticket) wakeAgain() {
	if t.woken {
		t.woken = false
		sched.Post(t.wake)
	}
}

func (q *Queue) insert(t *ticket) {
	t.prev = q.back
	for t.prev != nil && t.prev.rank > t.rank {
		t.prev, t.next = t.prev.prev, t.prev
	}
	if t.prev == nil {
		q.front.Store(t)
	} else {
		t.prev.next = t
	}
	if t.next == nil {
		q.back = t
	} else {
		t.next.prev = t
	}
	q.len++
}

func (q *Queue) remove(t *ticket) {
	if t.prev == nil {
		q.front.Store(t.next)
	} else {
		t.prev.next = t.next
	}
	if t.next == nil {
		q.back = t.prev
	} else {
		t.next.prev = t.prev
	}
	t.prev, t.next, t.over = nil, nil, true
	q.len--
	if q.len == 0 {
		t.call.Emptied()
	}
}
