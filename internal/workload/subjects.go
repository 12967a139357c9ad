package workload

import (
	"context"
	"time"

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

// A Callbacks is a Subject that calls its receivers, which then need no goroutine.
type Callbacks[T any] interface {
	// Attach stands in for Subscribe. The channel is closed when a Loop would return.
	Attach(context.Context, *Sink[T]) <-chan struct{}
}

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

// Ready is a select over Ready, the context and a chan that stays quiet.
func Ready[T any]() Candidate[T] { return api("+Ready", false, readyLoop[T]) }

// Timeout is Recv with a fresh context.WithTimeout for each call.
func Timeout[T any]() Candidate[T] { return api("+Timeout", false, freshLoop[T]) }

const patience = time.Hour

// Consume is package broadcast used through Send and Consume.
func Consume[T any]() Candidate[T] {
	return Candidate[T]{broadcast.Implementation + "+Consume", func(capacity int) Subject[T] {
		return consumeSubject[T]{&apiSubject[T]{tx: broadcast.New[T](capacity)}}
	}}
}

type consumeSubject[T any] struct{ *apiSubject[T] }

func (c consumeSubject[T]) Attach(ctx context.Context, s *Sink[T]) <-chan struct{} {
	return c.tx.Subscribe().Consume(ctx, s.Got, s.Missed)
}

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
		} else if !s.Survives(err) {
			return
		}
	}
}

func allLoop[T any](ctx context.Context, rx *broadcast.Receiver[T], s *Sink[T]) {
	for v, err := range rx.All(ctx) {
		if err == nil {
			s.Got(v)
		} else if !s.Survives(err) {
			return
		}
	}
}

func batchLoop[T any](ctx context.Context, rx *broadcast.Receiver[T], s *Sink[T]) {
	buf := make([]T, 256)
	for {
		n, err := rx.RecvBatch(ctx, buf)
		if err != nil && !s.Survives(err) {
			return
		}
		for _, v := range buf[:n] {
			s.Got(v)
		}
	}
}

func readyLoop[T any](ctx context.Context, rx *broadcast.Receiver[T], s *Sink[T]) {
	for done, other := ctx.Done(), make(chan struct{}); ; {
		select {
		case <-rx.Ready():
			if v, err := rx.TryRecv(); err == nil {
				s.Got(v)
			} else if !s.Survives(err) {
				return
			}
		case <-other:
		case <-done:
			return
		}
	}
}

func freshLoop[T any](ctx context.Context, rx *broadcast.Receiver[T], s *Sink[T]) {
	for {
		ctx, cancel := context.WithTimeout(ctx, patience)
		v, err := rx.Recv(ctx)
		if cancel(); err == nil {
			s.Got(v)
		} else if !s.Survives(err) {
			return
		}
	}
}

// Survives reports whether err is a lag, and if so records it.
func (s *Sink[T]) Survives(err error) bool {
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
			} else if !s.Survives(err) {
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
