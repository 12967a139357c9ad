package sleep

import "github.com/broadcast/broadcast/internal/sched"

// A Queue serves waiting calls first come, first served. Only the front one is
// woken by a change. Its lock is taken by the waiting calls alone, so nothing
// that must not wait depends on it.
type Queue struct {
	mu    sched.Mutex
	front sched.Pointer[ticket] // written under mu
	back  *ticket
}

// A Call is what waits in a Queue. Its methods run under the queue's lock, on
// its own goroutine or on that of a call ahead of it.
type Call interface {
	// Quit reports whether the call has given up.
	Quit() bool
	// Try reports whether the call is complete. If not, it must have seen to it
	// that Nudge is called when that may have changed.
	Try() bool
}

type ticket struct {
	call       Call
	wake       chan struct{}
	prev, next *ticket
	over       bool
}

// Busy reports whether any call waits.
func (q *Queue) Busy() bool { return q.front.Load() != nil }

// Crowded reports whether more than one call waits. It is for the methods of a Call.
func (q *Queue) Crowded() bool { return q.back != nil && q.back.prev != nil }

// Nudge makes the front call try again.
func (q *Queue) Nudge() {
	if t := q.front.Load(); t != nil {
		sched.Post(t.wake)
	}
}

// Wait returns once call is complete or has given up. The closing of done must
// make it give up, and the firing of quit may. Either can be nil.
func (q *Queue) Wait(call Call, done <-chan struct{}, quit *Signal) {
	t := &ticket{call: call, wake: make(chan struct{}, 1)}
	q.mu.Lock()
	q.push(t)
	for {
		var fired <-chan struct{}
		if quit != nil {
			fired = quit.Next()
		}
		if q.front.Load() == t {
			q.serve(t)
		} else if !t.over && call.Quit() {
			q.remove(t)
		}
		over := t.over
		q.mu.Unlock()
		if over {
			return
		}
		sched.WaitAny(t.wake, done, fired)
		q.mu.Lock()
	}
}

// serve completes calls from the front, self first, until one must wait. Waking
// each to try for itself is the tempting version. Busy senders would then rejoin
// as fast as they left, and the queue would never empty.
func (q *Queue) serve(self *ticket) {
	for t := self; t != nil && (t.call.Quit() || t.call.Try()); t = q.front.Load() {
		if q.remove(t); t != self {
			sched.Post(t.wake)
		}
	}
}

func (q *Queue) push(t *ticket) {
	if t.prev = q.back; t.prev == nil {
		q.front.Store(t)
	} else {
		t.prev.next = t
	}
	q.back = t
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
}
