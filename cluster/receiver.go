package cluster

import (
	"context"
	"iter"
	"sync/atomic"

	"github.com/broadcast/broadcast"
)

// A Receiver gets every message of a topic from its position on, or is told how
// many it missed. It costs the server nothing. Close it when done.
//
// One goroutine at a time may call Recv or range over All. Position and Close
// may be called from any goroutine at any time.
//
// Receivers come from [Topic.Subscribe] and [Topic.SubscribeAt]. The methods of
// a nil or zero Receiver panic.
type Receiver[T any] struct {
	local    *broadcast.Receiver[entry[T]]
	position atomic.Uint64
	closed   atomic.Bool
	held     *entry[T] // the message that revealed the gap just reported
}

func (r *Receiver[T]) check() {
	if r == nil || r.local == nil {
		panic("cluster: nil or zero Receiver; get one from Topic.Subscribe")
	}
}

// Recv returns the next message, waiting for one if need be. Its errors are:
//
//   - a [*broadcast.LaggedError], if messages were overwritten on this instance
//     or left the stream before it read them. The receiver has moved past them.
//   - a [*DecodeError], if the next message did not decode. The receiver has
//     moved past it.
//   - [broadcast.ErrClosed], if r is closed, or the topic has ended and r has
//     drained it. Unless [Topic.Close] ended it, the error matches the cause as
//     well: [ErrStreamLost] or [nats.ErrConnectionClosed].
//   - ctx.Err(), if ctx is done. This wins over a waiting message, and nothing
//     is consumed.
func (r *Receiver[T]) Recv(ctx context.Context) (T, error) {
	r.check()
	var zero T
	if ctx == nil {
		return zero, errNilContext
	}
	if e := r.held; e != nil {
		if err := ctx.Err(); err != nil {
			return zero, err
		}
		r.held = nil
		if r.closed.Load() {
			return zero, broadcast.ErrClosed
		}
		r.position.Add(1)
		return e.value, e.err
	}
	for {
		e, err := r.local.Recv(ctx)
		if err != nil {
			if _, lagged := err.(*broadcast.LaggedError); lagged {
				continue // it counts entries; the next one's position counts messages
			}
			return zero, err
		}
		switch at := r.position.Load(); {
		case e.position == at && !e.marker:
			r.position.Store(at + 1)
			return e.value, e.err
		case e.position > at:
			if !e.marker {
				r.held = new(e)
			}
			r.position.Store(e.position)
			return zero, &broadcast.LaggedError{Missed: e.position - at}
		}
	}
}

// All returns an iterator over the results of [Receiver.Recv].
//
// It yields a [*broadcast.LaggedError] or a [*DecodeError] and carries on. A
// plain close ends it silently. Any other error is yielded once, last. All does
// not close r, so a loop that breaks can be resumed.
func (r *Receiver[T]) All(ctx context.Context) iter.Seq2[T, error] {
	r.check()
	return func(yield func(T, error) bool) {
		for {
			v, err := r.Recv(ctx)
			switch err.(type) {
			case nil, *broadcast.LaggedError, *DecodeError:
				if !yield(v, err) {
					return
				}
			default:
				if err != broadcast.ErrClosed {
					yield(v, err)
				}
				return
			}
		}
	}
}

// Position returns the position of the next message to be received. Positions
// count a topic's messages from 0 and are the same on every instance.
func (r *Receiver[T]) Position() uint64 {
	r.check()
	return r.position.Load()
}

// Close unsubscribes r, and ends a receive that is blocked on it with
// [broadcast.ErrClosed]. Close is idempotent and may overlap any other call.
func (r *Receiver[T]) Close() {
	r.check()
	r.closed.Store(true)
	r.local.Close()
}
