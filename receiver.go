package broadcast

import (
	"context"
	"math"

	"github.com/broadcast/broadcast/internal/core"
	"github.com/broadcast/broadcast/internal/sched"
)

// A Receiver gets every message sent after it subscribed, or is told how many
// it missed. Close it when done: an open Receiver keeps unread values alive and
// holds up [Sender.SendWait].
//
// One goroutine at a time may receive, which means calling Recv, TryRecv,
// RecvBatch or Ready, or ranging over All. The other methods may be called from
// any goroutine at any time.
//
// Receivers come from [Channel] and [Sender.Subscribe]. The methods of a nil or
// zero Receiver panic.
type Receiver[T any] struct {
	ch     *channel[T]
	cursor *cursor[T]
	parker core.Parker
}

func (r *Receiver[T]) check() {
	if r == nil || r.cursor == nil {
		panic("broadcast: nil or zero Receiver; get one from Channel or Sender.Subscribe")
	}
}

func (r *Receiver[T]) channel() *channel[T] {
	r.check()
	return r.ch
}

// Recv returns the next message, waiting for one if need be. Its errors are:
//
//   - a [*LaggedError], if the next message was overwritten. The receiver has
//     moved to the oldest message held, and Recv can be called again.
//   - [ErrClosed], if r is closed, or the channel is closed and drained. After
//     [Sender.CloseWithError] the error matches the cause as well.
//   - ctx.Err(), if ctx is done. This wins over a waiting message, and nothing
//     is consumed.
func (r *Receiver[T]) Recv(ctx context.Context) (v T, err error) {
	r.check()
	for {
		if err := sched.Err(ctx); err != nil {
			return v, err
		}
		if v, ok := r.cursor.Next(); ok {
			return v, nil
		}
		v, bell, err := r.cursor.Poll(true)
		if bell == nil {
			return v, r.report(err)
		}
		if done := r.parker.Watch(ctx, bell); done == nil {
			sched.Wait(bell.C())
		} else {
			sched.WaitEither(bell.C(), done)
		}
	}
}

// TryRecv is like [Receiver.Recv], but returns [ErrEmpty] rather than wait.
func (r *Receiver[T]) TryRecv() (T, error) {
	r.check()
	if v, ok := r.cursor.Next(); ok {
		return v, nil
	}
	v, _, err := r.cursor.Poll(false)
	return v, r.report(err)
}

// report turns the engine's result into the caller's.
func (r *Receiver[T]) report(err error) error {
	if lag, ok := err.(*LaggedError); ok {
		r.ch.missed.Add(lag.Missed)
	} else if err == ErrClosed {
		r.parker.Release()
		if !r.cursor.Closed() {
			return *r.ch.ending.Load()
		}
	}
	return err
}

// RecvBatch waits for one message as [Receiver.Recv] does, and then takes as
// many more as are there and fit in buf. It returns messages or an error, never
// both. With an empty buf it returns 0, nil at once.
func (r *Receiver[T]) RecvBatch(ctx context.Context, buf []T) (n int, err error) {
	r.check()
	if len(buf) == 0 {
		return 0, nil
	}
	v, err := r.Recv(ctx)
	if err != nil {
		return 0, err
	}
	buf[0] = v
	return 1 + r.cursor.Drain(buf[1:]), nil
}

// Ready returns a channel for use in a select. The channel is closed once
// [Receiver.TryRecv] would return something other than [ErrEmpty], and never
// earlier. Call Ready anew after each receive. No goroutine stands behind it,
// and a channel that is never waited on costs nothing lasting.
func (r *Receiver[T]) Ready() <-chan struct{} {
	r.check()
	return r.cursor.Ready()
}

// Resubscribe returns a Receiver of everything sent from now on. It works on a
// closed Receiver too.
func (r *Receiver[T]) Resubscribe() *Receiver[T] {
	return r.channel().subscribe(core.Latest)
}

// Clone returns an independent Receiver at r's position. If r is closed, so is
// the clone.
func (r *Receiver[T]) Clone() *Receiver[T] {
	ch := r.channel()
	return &Receiver[T]{ch: ch, cursor: r.cursor.Clone()}
}

// Close unsubscribes r, and ends a receive that is blocked on it with
// [ErrClosed]. Close is idempotent and may overlap any other call.
func (r *Receiver[T]) Close() {
	ch := r.channel()
	r.cursor.Close()
	r.parker.Release()
	ch.cfg.Room.Fire()
}

// Position returns the position of the next message to be received. Positions
// count a channel's messages from 0 and are the same for all its receivers.
func (r *Receiver[T]) Position() uint64 {
	r.check()
	return r.cursor.Position()
}

// Len returns the number of messages sent from r's position on, or 0 if r is
// closed. It exceeds the capacity when r has lagged.
func (r *Receiver[T]) Len() int {
	pos := r.Position() // first, so that it cannot be beyond sent
	sent := r.ch.engine.Sent()
	if r.cursor.Closed() {
		return 0
	}
	return int(min(sent-pos, math.MaxInt))
}

// IsEmpty reports whether [Receiver.Len] is zero.
func (r *Receiver[T]) IsEmpty() bool { return r.Len() == 0 }

// IsClosed reports whether r or the channel is closed. A closed channel may
// still have messages to drain.
func (r *Receiver[T]) IsClosed() bool { return r.channel().engine.Closed() || r.cursor.Closed() }

// SenderStrongCount returns the number of open Senders.
func (r *Receiver[T]) SenderStrongCount() int { return r.channel().strongCount() }

// SenderWeakCount returns the number of open WeakSenders.
func (r *Receiver[T]) SenderWeakCount() int { return r.channel().weakCount() }

// SameChannel reports whether r and other belong to one channel.
func (r *Receiver[T]) SameChannel(other *Receiver[T]) bool { return r.channel() == other.channel() }
