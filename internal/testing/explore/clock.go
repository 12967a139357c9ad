package explore

import (
	"time"
	"unsafe"
)

// A clock is a model's time, which stands still but for Advance.
type clock struct {
	elapsed time.Duration
	timers  int // pending
}

var dawn = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)

// Now is a step that returns the model's time.
func Now() time.Time {
	c := &current.Load().clock
	StepOn("now", unsafe.Pointer(&c.elapsed))
	return dawn.Add(c.elapsed)
}

// Advance is a step that moves the model's time on by d, which must not be
// negative. It does not wait for the timers that fall due; [Settle] does.
func Advance(d time.Duration) {
	if d < 0 {
		Failf("Advance(%v) would turn time back", d)
	}
	c := &current.Load().clock
	StepOn("advance", unsafe.Pointer(&c.elapsed))
	Touch(Write, unsafe.Pointer(&c.elapsed))
	c.elapsed += d
}

// AfterDuration is a step that sets a timer. At any point after d has passed, f
// starts in a new goroutine, unless stop has been called. Calling stop is a step,
// which reports whether it kept f from starting.
func AfterDuration(d time.Duration, f func()) (stop func() bool) {
	c := &current.Load().clock
	StepOn("timer", unsafe.Pointer(&c.elapsed))
	count := func(n int) {
		Touch(Add, unsafe.Pointer(&c.timers))
		c.timers += n
	}
	count(1)
	set := c.elapsed
	cancel := Hook(unsafe.Pointer(&c.elapsed), func() bool { return c.elapsed-set >= d }, func() {
		count(-1)
		f()
	})
	return func() bool {
		stopped := cancel()
		if stopped {
			count(-1)
		}
		return stopped
	}
}

// Timers is a step that counts the timers that have neither started their function
// nor been stopped.
func Timers() int {
	c := &current.Load().clock
	StepOn("timers", unsafe.Pointer(&c.timers))
	return c.timers
}
