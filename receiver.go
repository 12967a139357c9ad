package broadcast

import (
	"context"
	"math"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
)

// A Receiver gets every message sent after it subscribed, or is told how many
// it missed. Close it when done: an open Receiver keeps unread values alive and
// holds up [Sender.SendWait].
//
// One goroutine at a time may receive, which means calling Recv, TryRecv,
// RecvBatch, Ready or SkipToLast, or ranging over All. The other methods may be
// called from any goroutine at any time.
//
// Receivers come from [Channel] and [Sender.Subscribe]. The methods of a nil or
// zero Receiver panic.
type Receiver[T any] struct {
	ch       *channel[T]
	cursor   *cursor[T]
	consumer sched.Pointer[consumer[T]] // once taken over
	watches  sched.Pointer[watches[T]]  // from the first AfterLag on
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
//
// The cause of a close may itself match [ErrLagged], so a loop tests for
// ErrClosed first.
func (r *Receiver[T]) Recv(ctx context.Context) (v T, err error) {
	r.check()
	for again := false; ; again = true {
		if err := sched.Err(ctx); err != nil {
			return v, err
		}
		if v, ok := r.cursor.Next(); ok {
			return v, nil
		}
		bell := doze(r.cursor)
		if bell == nil {
			if v, bell, err = r.cursor.Poll(true); bell == nil {
				return v, r.report(err)
			}
		}
		if done := ctx.Done(); bell.Hooked(done) || bell.Watch(ctx, done, again) {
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
		r.endWatches(true)
	} else if err == ErrClosed && !r.cursor.Closed() {
		return *r.ch.ending.Load()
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

// SkipToLast moves r forward, never back, so that at most n held messages are
// unread. It returns how many messages it passed, overwritten ones included, and
// no lag is reported for them. SkipToLast(1) and then Recv reads the latest value.
// A negative n counts as 0.
func (r *Receiver[T]) SkipToLast(n int) (skipped uint64) {
	r.check()
	c := r.consumer.Load()
	if c != nil {
		c.hand.Pin(r.cursor.Position())
	}
	skipped, overrun := r.skip(uint64(max(n, 0)))
	if overrun {
		r.endWatches(true)
	}
	if c != nil && c.ahead != nil && skipped > 0 {
		c.peek()
	}
	return skipped
}

// skip is SkipToLast. It also reports whether it passed a message that was gone.
func (r *Receiver[T]) skip(n uint64) (skipped uint64, overrun bool) {
	for mark := r.cursor.Mark(); ; {
		raw := mark.Pos.Load()
		next := r.ch.engine.Sent()
		oldest := max(r.ch.cfg.Oldest(next), mark.First)
		rest := mark.Exit.Load()
		if rest != nil {
			oldest, next = rest.First(), rest.End()
		}
		from := roster.Unflagged(raw)
		switch to := max(oldest, next-min(n, next)); {
		case to <= from:
			return 0, false
		case rest != nil:
			mark.Pos.Store(to)
			rest.Forget(to)
			return to - from, false
		case r.cursor.Move(raw, to):
			return to - from, from < oldest
		}
	}
}

// Resubscribe returns a Receiver of everything sent from now on. It works on a
// closed Receiver too. For one that came from a [Topics] it is
// [Topics.Subscribe] with the same key.
func (r *Receiver[T]) Resubscribe() *Receiver[T] {
	ch := r.channel()
	if ch.topic != nil {
		return ch.topic.rejoin()
	}
	r, _ = ch.subscribe(config.Latest)
	return r
}

// Clone returns an independent Receiver at r's position. If r is closed or
// unsubscribed, so is the clone.
func (r *Receiver[T]) Clone() *Receiver[T] {
	ch := r.channel()
	held := ch.topic != nil && ch.topic.hold() // fails only if r has left
	clone := &Receiver[T]{ch: ch, cursor: r.cursor.Clone()}
	if held && clone.cursor.Closed() {
		ch.topic.release()
	}
	return clone
}

// Close takes r out of the channel and discards what it has not read; to keep
// that, use [Receiver.Unsubscribe]. A receive that is blocked on r ends with
// [ErrClosed]. Close is idempotent and may overlap any other call.
func (r *Receiver[T]) Close() { r.leave(false) }

// Unsubscribe is to a Receiver what close is to a buffered chan. r stops counting
// as a receiver and holds up no sender. What it had not read at that instant, a
// pending lag included, stays readable whatever is sent later, and then comes
// [ErrClosed]. It takes time and memory in proportion to those messages.
//
// Unsubscribe is idempotent and may overlap any other call. Close need not follow.
func (r *Receiver[T]) Unsubscribe() { r.leave(true) }

func (r *Receiver[T]) leave(keep bool) {
	ch := r.channel()
	if r.watches.Load() != nil && r.overrun() {
		r.endWatches(true) // the tripwire's goroutine may have yet to see it
	}
	if r.cursor.Leave(keep) && ch.topic != nil {
		ch.topic.release()
	}
	mark := r.cursor.Mark()
	r.endWatches(mark.Position() < mark.Exit.Load().First()) // overwritten since the check above
	if !keep {
		mark.Discard()
	}
	if c := r.consumer.Load(); c != nil {
		c.left(keep)
	}
}

// Position returns the position of the next message to be received. Positions
// count a channel's messages from 0 and are the same for all its receivers.
func (r *Receiver[T]) Position() uint64 {
	r.check()
	return r.cursor.Position()
}

// Len returns the number of messages sent from r's position on, up to its
// unsubscribing, or 0 if r is closed. It exceeds the capacity when r has lagged.
func (r *Receiver[T]) Len() int {
	pos := r.Position() // first, so that it cannot be beyond sent
	sent := r.ch.engine.Sent()
	if rest := r.cursor.Mark().Exit.Load(); rest != nil {
		sent = max(rest.End(), pos)
	}
	return int(min(sent-pos, math.MaxInt))
}

// IsEmpty reports whether [Receiver.Len] is zero.
func (r *Receiver[T]) IsEmpty() bool { return r.Len() == 0 }

// IsClosed reports whether r is closed or unsubscribed, or the channel is closed.
// In the last two cases there may still be messages to drain.
func (r *Receiver[T]) IsClosed() bool { return r.channel().engine.Closed() || r.cursor.Closed() }

// SenderStrongCount returns the number of open Senders.
func (r *Receiver[T]) SenderStrongCount() int { return r.channel().strongCount() }

// SenderWeakCount returns the number of open WeakSenders.
func (r *Receiver[T]) SenderWeakCount() int { return r.channel().weakCount() }

// SameChannel reports whether r and other belong to one channel.
func (r *Receiver[T]) SameChannel(other *Receiver[T]) bool { return r.channel() == other.channel() }
