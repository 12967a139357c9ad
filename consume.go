package broadcast

import (
	"context"
	"errors"

	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
)

// Consume takes r over and returns at once. It behaves as if a goroutine of its
// own looped on [Receiver.Recv], calling f for each message and onLag, which may
// be nil, for each gap. But it owns no goroutine while there is nothing to
// deliver, and one goroutine serves many consumers, which makes it the fastest
// way to reach many receivers. The caller must not receive from r again.
//
// The calls for one receiver are in order and never overlap. Each happens before
// the next, and before done is closed. They never run on a sender's goroutine.
// They may block for ever or call anything on the channel, [Receiver.SkipToLast]
// included, and hold up no other receiver. However slow onLag is, a message gets
// through between one gap and the next, unless onLag skips it.
//
// Consume ends when ctx is done, r is closed, or the broadcast is closed and
// drained. It then closes r, and then done; [Receiver.Err] gives the reason. After
// a call that closes r or cancels ctx, no other begins. A panic in a call crashes
// the program, and [runtime.Goexit] ends this consumer alone.
//
// A context that package context did not make may cost a goroutine; see
// [context.AfterFunc]. Consume panics if f is nil or r has been taken over.
func (r *Receiver[T]) Consume(ctx context.Context, f func(v T), onLag func(missed uint64)) (done <-chan struct{}) {
	r.check()
	if f == nil {
		panic("broadcast: Consume with a nil function")
	}
	c := &consumer[T]{f: f, onLag: onLag, done: make(chan struct{})}
	c.start(ctx, r)
	return c.done
}

// Chan takes r over and forwards its messages to the returned unbuffered channel.
// It is [Receiver.Consume] with a function that sends, so it holds one message
// ahead of the reader. If onLag is not nil, it is called with the size of each
// gap, before the message that follows the gap is forwarded.
//
// When ctx is done, r is closed, or the broadcast is closed and drained, Chan
// closes r and then the returned channel; [Receiver.Err] gives the reason. In the
// first two cases nobody need be reading, and the message held is dropped.
func (r *Receiver[T]) Chan(ctx context.Context, onLag func(missed uint64)) <-chan T {
	r.check()
	fw, done := &forwarder[T]{out: make(chan T), abort: make(chan struct{}, 1)}, ctx.Done()
	if c := r.consumer.Load(); c != nil && (r.cursor.Closed() || c.ctx.Err() != nil) {
		close(fw.out)
		return fw.out
	}
	c := &consumer[T]{onLag: onLag, forwarder: fw, f: func(v T) {
		select {
		case fw.out <- v: // cheaper alone, if the reader is waiting
			return
		default:
		}
		select {
		case fw.out <- v:
		case <-fw.abort:
		case <-done:
		}
	}}
	c.start(ctx, r)
	return fw.out
}

// Err returns why [Receiver.Consume] or [Receiver.Chan] ended: the context's
// error, or the one that Recv gave, which matches [ErrClosed]. It is nil until
// then, and for a receiver that was not taken over.
func (r *Receiver[T]) Err() error {
	r.check()
	if c := r.consumer.Load(); c != nil {
		if err := c.err.Load(); err != nil {
			return *err
		}
	}
	return nil
}

// A consumer is a receiver that has been taken over. It belongs to whoever last
// claimed its desk.
type consumer[T any] struct {
	hand    roster.Hand
	cursor  *cursor[T]
	engine  *engine[T]
	ctx     context.Context
	f       func(T)
	expired sched.Bool // ctx's hook has run

	onLag     func(uint64)
	ahead     *peeked[T] // during onLag
	r         *Receiver[T]
	unhook    func() bool
	err       sched.Pointer[error]
	done      chan struct{} // for Consume
	forwarder *forwarder[T] // for Chan
}

type forwarder[T any] struct {
	out   chan T
	abort chan struct{} // gets a token when the receiver is closed
}

// A peeked is a copy of the next message, safe from being overwritten.
type peeked[T any] struct {
	value T
	ok    bool
}

var errGoexit = errors.New("runtime.Goexit was called")

func (c *consumer[T]) start(ctx context.Context, r *Receiver[T]) {
	c.r, c.cursor, c.engine, c.ctx = r, r.cursor, r.ch.engine, ctx
	c.hand.Init(c)
	cancellable := ctx.Done() != nil
	if !r.consumer.CompareAndSwap(nil, c) {
		panic("broadcast: the Receiver has already been taken over by Consume or Chan")
	}
	c.cursor.Mark().Hand.Store(&c.hand)
	if cancellable {
		c.unhook = sched.AfterFunc(ctx, func() {
			c.expired.Store(true)
			c.resume()
		})
	}
	if !c.idle() {
		sched.Go(c.Run)
	}
}

// resume runs c on this goroutine, if c is idle.
func (c *consumer[T]) resume() {
	if c.hand.Claim() {
		c.Run()
	}
}

// left is called when the receiver has been closed or, with keep, unsubscribed.
func (c *consumer[T]) left(keep bool) {
	if keep {
		if c.hand.Claim() {
			sched.Go(c.Run)
		}
		return
	}
	if c.forwarder != nil && c.err.Load() == nil { // an ended one may belong to a synctest bubble
		sched.Post(c.forwarder.abort)
	}
	c.resume() // which makes no call, as there is nothing left to read
}

// Run delivers until c is idle or has ended. The caller owns c.
func (c *consumer[T]) Run() {
	returned := false
	defer func() {
		if !returned {
			if p := recover(); p != nil {
				panic(p) // with done still open, so that nobody exits first
			}
			c.end(closedBy(errGoexit))
		}
	}()
	for {
		if err := sched.Err(c.ctx); err != nil {
			c.end(err)
			break
		} else if v, ok := c.cursor.Next(); ok {
			c.f(v)
			c.hand.Unpin()
		} else if c.idle() || !c.step() {
			break
		}
	}
	returned = true
}

// idle gives c up until its next message, and reports false if there is more to
// do after all. Whoever changes that looks at the desk afterwards.
func (c *consumer[T]) idle() bool {
	e, mark := c.engine, c.cursor.Mark()
	pos := mark.Position()
	if !e.Idle(&c.hand.Desk, pos) || (mark.Exit.Load() != nil || c.expired.Load()) && c.hand.Claim() {
		return false
	}
	if mark.Alarmed(pos) {
		e.Roster().NudgeFlush() // the last message is out of hand
	}
	return true
}

// step is the slow path of a delivery. It reports false if c has ended.
func (c *consumer[T]) step() bool {
	err := sched.Err(c.ctx)
	if err == nil {
		var v T
		if v, err = c.r.TryRecv(); err == nil {
			c.f(v)
		} else if lag, ok := err.(*LaggedError); ok {
			c.gap(lag.Missed)
			err = nil
		}
	}
	if c.hand.Unpin(); err != nil && err != ErrEmpty {
		c.end(err)
		return false
	}
	return true
}

// maxPeeks bounds a race with senders for the oldest message.
const maxPeeks = 16

// gap reports a gap, and delivers the message after it. That message is the next
// to be overwritten, so it is copied first: a slow onLag would otherwise be
// followed by another gap, for ever.
func (c *consumer[T]) gap(missed uint64) {
	if c.onLag == nil {
		return
	}
	c.ahead = new(peeked[T])
	for tries := 1; !c.peek() && tries < maxPeeks; tries++ {
		more, _ := c.r.skip(c.r.ch.cfg.Cap)
		c.r.ch.missed.Add(more)
		missed += more
	}
	c.onLag(missed)
	ahead := c.ahead
	c.ahead = nil
	c.hand.Unpin()
	for mark := c.cursor.Mark(); ahead.ok && sched.Err(c.ctx) == nil; {
		if raw := mark.Pos.Load(); raw&roster.Detached != 0 || mark.Left() {
			return
		} else if c.cursor.Move(raw, roster.Unflagged(raw)+1) {
			c.f(ahead.value)
			return
		}
	}
}

func (c *consumer[T]) peek() bool {
	c.ahead.value, c.ahead.ok = c.cursor.Peek()
	return c.ahead.ok
}

// end ends c, which nobody claims again.
func (c *consumer[T]) end(err error) {
	if c.unhook != nil {
		c.unhook()
	}
	c.hand.Vacate()
	c.f, c.onLag, c.ahead = nil, nil, nil
	c.r.Close()
	if c.err.Store(&err); c.forwarder != nil {
		close(c.forwarder.out)
	} else {
		sched.Close(c.done)
	}
}
