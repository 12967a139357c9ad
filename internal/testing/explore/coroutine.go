package explore

import "iter"

// A coroutine runs one task after another. Growing a fresh stack for every
// goroutine of every execution would take a third of a search's time.
type coroutine struct {
	task   func()
	resume func() (struct{}, bool) // returns when the task yields or ends
	yield  func(struct{}) bool
	stop   func()
}

type coroutines []*coroutine

func (p *coroutines) get(i int) *coroutine {
	for len(*p) <= i {
		c := new(coroutine)
		c.resume, c.stop = iter.Pull(func(yield func(struct{}) bool) {
			c.yield = yield
			for more := true; more; more = yield(struct{}{}) {
				c.task()
			}
		})
		*p = append(*p, c)
	}
	return (*p)[i]
}

func (p *coroutines) stop() {
	for _, c := range *p {
		c.stop()
	}
}
