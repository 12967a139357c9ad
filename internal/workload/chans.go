package workload

import (
	"context"
	"sync"
)

// ChanSelect is one buffered chan per subscriber, read in a select with the
// context. A full chan blocks the sender, so nothing is lost.
func ChanSelect[T any]() Candidate[T] { return chans("chan-select", SelectLoop[T]) }

// ChanRange is ChanSelect read by a plain range, which cannot be cancelled.
func ChanRange[T any]() Candidate[T] { return chans("chan-range", RangeLoop[T]) }

// ChanSelect3 is the twin of [Ready].
func ChanSelect3[T any]() Candidate[T] { return chans("chan-select3", select3Loop[T]) }

// ChanTimeout is the twin of [Timeout].
func ChanTimeout[T any]() Candidate[T] { return chans("chan-timeout", timeoutLoop[T]) }

func chans[T any](name string, loop func(<-chan T) Loop[T]) Candidate[T] {
	return Candidate[T]{name, func(capacity int) Subject[T] {
		return &chanSubject[T]{capacity: capacity, loop: loop}
	}}
}

type chanSubject[T any] struct {
	capacity int
	loop     func(<-chan T) Loop[T]

	mu    sync.Mutex // gives all subscribers one order
	chans []chan T
}

func (c *chanSubject[T]) Send(v T) {
	c.mu.Lock()
	for _, ch := range c.chans {
		ch <- v
	}
	c.mu.Unlock()
}

func (c *chanSubject[T]) Subscribe() Loop[T] {
	ch := make(chan T, c.capacity)
	c.chans = append(c.chans, ch)
	return c.loop(ch)
}

func (c *chanSubject[T]) Close() {
	for _, ch := range c.chans {
		close(ch)
	}
}

// SelectLoop reads ch until it is closed or the context is done.
func SelectLoop[T any](ch <-chan T) Loop[T] {
	return func(ctx context.Context, s *Sink[T]) {
		for done := ctx.Done(); ; {
			select {
			case v, ok := <-ch:
				if !ok {
					return
				}
				s.Got(v)
			case <-done:
				return
			}
		}
	}
}

// RangeLoop reads ch until it is closed.
func RangeLoop[T any](ch <-chan T) Loop[T] {
	return func(_ context.Context, s *Sink[T]) {
		for v := range ch {
			s.Got(v)
		}
	}
}

func select3Loop[T any](ch <-chan T) Loop[T] {
	return func(ctx context.Context, s *Sink[T]) {
		for done, other := ctx.Done(), make(chan struct{}); ; {
			select {
			case v, ok := <-ch:
				if !ok {
					return
				}
				s.Got(v)
			case <-other:
			case <-done:
				return
			}
		}
	}
}

func timeoutLoop[T any](ch <-chan T) Loop[T] {
	return func(ctx context.Context, s *Sink[T]) {
		for ok := true; ok; {
			ctx, cancel := context.WithTimeout(ctx, patience)
			var v T
			select {
			case v, ok = <-ch:
			case <-ctx.Done():
				ok = false
			}
			if cancel(); ok {
				s.Got(v)
			}
		}
	}
}
