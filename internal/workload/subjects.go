package workload

import (
	"context"
	"sync"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/lockbased"
)

// A Subject is a fan-out implementation under test.
type Subject[T any] interface {
	// Send must be safe for concurrent use.
	Send(v T)
	// Subscribe registers a receiver. It is called before any Send.
	Subscribe() Loop[T]
	// Close makes every Loop return once it has drained what was sent.
	Close()
}

// A Loop is the body of a receiving goroutine. Each Subject writes its own, so
// that no interface call is charged to a delivery.
type Loop[T any] func(context.Context, *Sink[T])

// A Candidate names a kind of Subject.
type Candidate[T any] struct {
	Name string
	Open func(capacity int) Subject[T]
}

// Recv is package broadcast used through Send and Recv. It is named after the
// engine that this build selects.
func Recv[T any]() Candidate[T] { return api("", false, recvLoop[T]) }

// All is Recv with the iterator.
func All[T any]() Candidate[T] { return api("+All", false, allLoop[T]) }

// RecvBatch is Recv with batches of up to 256.
func RecvBatch[T any]() Candidate[T] { return api("+RecvBatch", false, batchLoop[T]) }

// SendWait is Recv with backpressure.
func SendWait[T any]() Candidate[T] { return api("+SendWait", true, recvLoop[T]) }

type apiLoop[T any] func(context.Context, *broadcast.Receiver[T], *Sink[T])

func api[T any](suffix string, wait bool, loop apiLoop[T]) Candidate[T] {
	return Candidate[T]{broadcast.Implementation + suffix, func(capacity int) Subject[T] {
		return &apiSubject[T]{broadcast.New[T](capacity), wait, loop}
	}}
}

type apiSubject[T any] struct {
	tx   *broadcast.Sender[T]
	wait bool
	loop apiLoop[T]
}

// Send drops the error: a failed send shows in the receivers' counts.
func (a *apiSubject[T]) Send(v T) {
	if a.wait {
		a.tx.SendWait(context.Background(), v)
	} else {
		a.tx.Send(v)
	}
}

func (a *apiSubject[T]) Close() { a.tx.Close() }

func (a *apiSubject[T]) Subscribe() Loop[T] {
	rx := a.tx.Subscribe()
	return func(ctx context.Context, s *Sink[T]) {
		defer rx.Close()
		a.loop(ctx, rx, s)
	}
}

func recvLoop[T any](ctx context.Context, rx *broadcast.Receiver[T], s *Sink[T]) {
	for {
		if v, err := rx.Recv(ctx); err == nil {
			s.Got(v)
		} else if !s.survives(err) {
			return
		}
	}
}

func allLoop[T any](ctx context.Context, rx *broadcast.Receiver[T], s *Sink[T]) {
	for v, err := range rx.All(ctx) {
		if err == nil {
			s.Got(v)
		} else if !s.survives(err) {
			return
		}
	}
}

func batchLoop[T any](ctx context.Context, rx *broadcast.Receiver[T], s *Sink[T]) {
	buf := make([]T, 256)
	for {
		n, err := rx.RecvBatch(ctx, buf)
		if err != nil && !s.survives(err) {
			return
		}
		for _, v := range buf[:n] {
			s.Got(v)
		}
	}
}

// survives reports whether err is a lag, and if so records it.
func (s *Sink[T]) survives(err error) bool {
	lag, ok := err.(*broadcast.LaggedError)
	if ok {
		s.Missed(lag.Missed)
	}
	return ok
}

// LockBased is the reference engine, imported directly.
func LockBased[T any]() Candidate[T] {
	return Candidate[T]{"lockbased", func(capacity int) Subject[T] {
		return lockSubject[T]{lockbased.New[T](capacity)}
	}}
}

type lockSubject[T any] struct{ tx *lockbased.Sender[T] }

func (l lockSubject[T]) Send(v T) { l.tx.Send(v) }
func (l lockSubject[T]) Close()   { l.tx.Close() }

func (l lockSubject[T]) Subscribe() Loop[T] {
	rx := l.tx.Subscribe()
	return func(ctx context.Context, s *Sink[T]) {
		defer rx.Close()
		for {
			if v, err := rx.Recv(ctx); err == nil {
				s.Got(v)
			} else if !s.survives(err) {
				return
			}
		}
	}
}

// Engines returns each engine that this build contains, under its own name.
// The tag broadcast_lockbased compiles the lock-free one out.
func Engines[T any]() []Candidate[T] {
	if broadcast.Implementation == "lockbased" {
		return []Candidate[T]{LockBased[T]()}
	}
	return []Candidate[T]{Recv[T](), LockBased[T]()}
}

// ChanSelect is one buffered chan per subscriber, read in a select with the
// context. A full chan blocks the sender, so nothing is lost.
func ChanSelect[T any]() Candidate[T] { return chans("chan-select", SelectLoop[T]) }

// ChanRange is ChanSelect read by a plain range, which cannot be cancelled.
func ChanRange[T any]() Candidate[T] { return chans("chan-range", RangeLoop[T]) }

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
