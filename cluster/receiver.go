package cluster

import (
	"context"
	"iter"
	"math"
	"sync/atomic"

	"github.com/broadcast/broadcast"
)

// A Receiver gets every message of a topic from its position on, or is told how
// many it missed. It costs the server nothing. Close it when done.
//
// One goroutine at a time may receive, which means calling Recv, TryRecv,
// RecvBatch, Ready or SkipToLast, or ranging over All. The other methods may be called from
// any goroutine at any time.
//
// Receivers come from the Subscribe and Resume methods of [Topic] and [Topics].
// The methods of a nil or zero Receiver panic.
type Receiver[T any] struct {
	place
	ring  *ring[T]
	local atomic.Pointer[broadcast.Receiver[entry[T]]]
	held  *entry[T] // taken from local, but next to be received
}

// newReceiver returns a Receiver at position of the ring's current epoch. The stream has
// reached end, and holds nothing before oldest.
func newReceiver[T any](ring *ring[T], position, oldest, end uint64) *Receiver[T] {
	r := &Receiver[T]{ring: ring}
	ring.mu.Lock()
	defer ring.mu.Unlock()
	r.start(&ring.window, ring.decoder.accounts, r, position, oldest, end)
	r.local.Store(ring.cursor(r.origin))
	return r
}

func (r *Receiver[T]) unread() int { return r.local.Load().Len() }
func (r *Receiver[T]) ended() bool { return r.local.Load().Err() != nil }
func (r *Receiver[T]) closeLocal() { r.local.Load().Close() }

func (r *Receiver[T]) check() {
	if r == nil || r.ring == nil {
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
//     well: [ErrStreamLost] or [nats.ErrConnectionClosed], or for a key
//     [broadcast.ErrStaleBookmark] after a gap that cannot be counted.
//   - ctx.Err(), if ctx is done. This wins over a waiting message, and nothing
//     is consumed.
func (r *Receiver[T]) Recv(ctx context.Context) (v T, err error) {
	r.check()
	if ctx == nil {
		return v, errNilContext
	}
	if r.held != nil && ctx.Err() != nil {
		return v, ctx.Err()
	}
	return r.receive(ctx, true)
}

// TryRecv is like [Receiver.Recv], but returns [broadcast.ErrEmpty] rather than
// wait. A message that has been sent may not have arrived here yet, even one that
// [Receiver.Len] counts. So to tell "no value" from "not here yet", call Len.
func (r *Receiver[T]) TryRecv() (T, error) {
	r.check()
	return r.receive(context.Background(), false)
}

// receive turns entries into the next result.
func (r *Receiver[T]) receive(ctx context.Context, wait bool) (zero T, err error) {
	for {
		e, err := r.take(ctx, wait)
		if err != nil {
			return zero, err
		}
		switch at := r.position.Load(); {
		case e.position == at && !e.marker:
			if r.move(e.epoch, at+1); e.err != nil {
				return zero, e.err
			}
			return e.value, nil
		case e.position > at:
			if !e.marker {
				r.hold(e)
			}
			r.miss(e.epoch, e.position)
			return zero, &broadcast.LaggedError{Missed: e.position - at}
		}
	}
}

// hold keeps e for the next receive.
func (r *Receiver[T]) hold(e entry[T]) {
	if r.held = &e; !e.marker {
		r.aside.Store(e.position + 1)
	}
}

// take returns the next entry.
func (r *Receiver[T]) take(ctx context.Context, wait bool) (e entry[T], err error) {
	if held := r.held; held != nil {
		if r.held = nil; !r.closed.Load() {
			return *held, nil
		}
		return e, broadcast.ErrClosed
	}
	for local := r.local.Load(); ; {
		if wait {
			e, err = local.Recv(ctx)
		} else {
			e, err = local.TryRecv()
		}
		// A local lag counts entries. The next one's position counts messages.
		if _, lagged := err.(*broadcast.LaggedError); !lagged {
			return e, err
		}
	}
}

// RecvBatch waits for one message as [Receiver.Recv] does, and then takes as
// many more as have arrived and fit in buf. It returns messages or an error,
// never both: it stops before a gap or a [*DecodeError], which the next call
// returns, and before a key's new epoch. With an empty buf it returns 0, nil at once.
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
	for n = 1; n < len(buf); n++ {
		e, err := r.take(ctx, false)
		if err != nil {
			break
		}
		if e.position != r.position.Load() || e.marker || e.err != nil || e.epoch != r.epoch {
			r.hold(e)
			break
		}
		buf[n] = e.value
		r.position.Store(e.position + 1) // at once, or an overwrite would look like a loss
	}
	return n, nil
}

// Ready returns a channel for use in a select. The channel is closed once
// [Receiver.TryRecv] would return something other than [broadcast.ErrEmpty],
// and never earlier. Call Ready anew after each receive. No goroutine stands
// behind it, and a channel that is never waited on costs nothing lasting.
func (r *Receiver[T]) Ready() <-chan struct{} {
	r.check()
	switch {
	case r.held != nil:
		return fired
	case r.position.Load() == r.origin: // local may have entries from before that
		return r.window.await(&r.place)
	}
	return r.local.Load().Ready()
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
func (r *Receiver[T]) Position() uint64 { return r.Bookmark().Position }

// Bookmark returns r's [Receiver.Position] together with its epoch, for
// [Topic.Resume] or [Topics.Resume] on any instance. When a key starts again, r
// moves to the new epoch with the first message or gap that it receives of it.
func (r *Receiver[T]) Bookmark() broadcast.Bookmark {
	r.check()
	r.moving.Lock()
	defer r.moving.Unlock()
	return broadcast.Bookmark{Epoch: r.epoch.id, Position: r.position.Load() - r.epoch.start}
}

// Len returns the number of messages from r's position on that this instance knows of,
// or 0 if r is closed. When r is made, Len counts all that it will replay, even those that
// have yet to arrive here. Len includes missed messages, and so exceeds the capacity when
// r has lagged.
func (r *Receiver[T]) Len() int {
	r.check()
	return int(min(r.backlog(), math.MaxInt))
}

// Close unsubscribes r, and ends a receive that is blocked on it with
// [broadcast.ErrClosed]. Close is idempotent and may overlap any other call.
func (r *Receiver[T]) Close() {
	r.check()
	r.close()
	if r.ring.owner != nil && r.ring.Unused() {
		r.ring.owner.Vacated()
	}
}

// Done returns a channel that is closed once r is closed and any [Receiver.Consume] has
// ended. Without Consume, only Close closes it: the end of the topic does not.
func (r *Receiver[T]) Done() <-chan struct{} {
	r.check()
	if done := r.done(); done != nil {
		return done.Done()
	}
	return r.local.Load().Done()
}

// AfterDone arranges to call f, in a goroutine of its own, once [Receiver.Done] is closed.
// It owns no goroutine until then. Calling stop undoes the arrangement, and reports whether
// that kept f from being run. AfterDone panics if f is nil.
func (r *Receiver[T]) AfterDone(f func()) (stop func() bool) {
	r.check()
	if f == nil {
		panic("cluster: AfterDone with a nil function")
	}
	if done := r.done(); done != nil {
		return context.AfterFunc(done, f)
	}
	return r.local.Load().AfterDone(f)
}
