package sleep

import (
	"context"

	"github.com/broadcast/broadcast/internal/sched"
)

// A Queue serves waiting calls first come, first served. Only the front one is
// woken by a change. Its lock is taken by the waiting calls alone, and for O(1)
// steps: a call that gives up waits for no search but its own.
type Queue struct {
	mu    sched.Mutex
	front sched.Pointer[ticket] // written under mu
	back  *ticket
	len   int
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
	wake chan struct{}

	// Guarded by the queue's lock.
	prev, next *ticket
	trying     bool // some goroutine is inside the call's methods
	woken      bool // its own goroutine woke meanwhile, and must be woken again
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

// Wait returns once call is complete or has given up. The firing of quit, which
// may be nil, makes it ask again whether it has.
func (q *Queue) Wait(ctx context.Context, call Call, quit *Signal) {
	t := &ticket{call: call, wake: make(chan struct{}, 1)}
	q.mu.Lock()
	q.push(t)
	for !t.over {
		var done, fired <-chan struct{}
		if t.trying {
			t.woken = true
		} else {
			done = ctx.Done()
			if quit != nil {
				fired = quit.Next()
			}
			if q.front.Load() == t {
				if q.serve(ctx, t) {
					return
				}
			} else if call.Quit() {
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
			if t.woken {
				t.woken = false
				sched.Post(t.wake)
			}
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
	t.trying = true
	q.mu.Unlock()
	over := t.call.Quit() || t.call.Try()
	q.mu.Lock()
	t.trying = false
	if over {
		q.remove(t)
	}
	return over
}

func (q *Queue) push(t *ticket) {
	t.prev = q.back
	if t.prev == nil {
		q.front.Store(t)
	} else {
		t.prev.next = t
	}
	q.back = t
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
