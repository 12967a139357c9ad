package sleep

import "github.com/broadcast/broadcast/internal/sched"

// Fired is a closed channel. Nothing blocks on it, so it is safe to share
// between synctest bubbles.
var Fired = closed()

func closed() <-chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}

// A Signal wakes everyone who waits on it, any number of times. A waiter calls
// Next, then checks its condition, then waits; whoever changes the condition
// calls Fire afterwards.
type Signal struct {
	c sched.Pointer[chan struct{}] // nil while nobody has asked
}

// Next returns a channel that the next Fire closes.
func (s *Signal) Next() <-chan struct{} {
	for {
		if c := s.c.Load(); c != nil {
			return *c
		}
		c := make(chan struct{})
		if s.c.CompareAndSwap(nil, &c) {
			return c
		}
	}
}

// Fire wakes the waiters. With none, it only reads.
func (s *Signal) Fire() {
	if c := s.c.Load(); c != nil && s.c.CompareAndSwap(c, nil) {
		sched.Close(*c)
	}
}
