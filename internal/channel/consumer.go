package channel

import (
	"context"
	"errors"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// A consumer is a receiver that has been taken over. It belongs to whoever last
// claimed its task.
type consumer struct {
	delivery roster.Delivery
	r        *Receiver
	ctx      context.Context
	f        untyped.Callback
	handle   *untyped.Receiver // inside the typed Receiver, whose finalizer must not run before the end
	expired  sched.Bool        // ctx's hook has run

	skipped   bool      // the call under way has pinned the delivery
	inGap     bool      // onLag is running
	ahead     value.Ptr // then the value after the gap, safe from being overwritten
	onLag     func(uint64)
	unhook    func() bool
	err       sched.Pointer[error]
	forwarder *forwarder // nil for Consume
}

var errGoexit = errors.New("runtime.Goexit was called")

func (r *Receiver) consumer() *consumer {
	c, _ := r.progress().Consumer().(*consumer)
	return c
}

func (r *Receiver) Consume(ctx context.Context, handle *untyped.Receiver, f any, onLag func(uint64)) <-chan struct{} {
	c := &consumer{f: r.ch.values().Callback(f), handle: handle, onLag: onLag}
	if c.f == nil {
		panic("broadcast: Consume with a nil function")
	}
	c.start(ctx, r)
	return r.Done()
}

func (r *Receiver) Err() error {
	if c := r.consumer(); c != nil {
		if err := c.err.Load(); err != nil {
			return *err
		}
	}
	return nil
}

func (c *consumer) start(ctx context.Context, r *Receiver) {
	c.r, c.ctx = r, ctx
	c.delivery.Init(c, c.forwarder != nil || c.workers() != nil)
	cancellable := ctx.Done() != nil
	if !r.progress().TakeOver(&c.delivery) {
		by := "Consume or Chan"
		if first := r.consumer(); first.forwarder != nil && !first.forwarder.ownChan {
			by = "Forward"
		}
		panic("broadcast: the Receiver has already been taken over by " + by)
	}
	if r.progress().Closed() { // Close may have closed Done, which says that c has ended too
		c.Run()
		return
	}
	if cancellable {
		c.unhook = sched.AfterFunc(ctx, func() {
			c.expired.Store(true)
			c.resume()
		})
	}
	if c.forwarder != nil {
		r.ch.bypass().open(c.forwarder)
	}
	if !c.idle() {
		c.runElsewhere()
	}
}

// workers returns the queue that the channel shares with others, or nil.
func (c *consumer) workers() *sleep.RunQueue {
	if o := c.r.ch.owner; o != nil {
		return o.Workers()
	}
	return nil
}

// runElsewhere passes c, which the caller owns, to another goroutine.
func (c *consumer) runElsewhere() {
	if q := c.workers(); q != nil {
		q.Push(&c.delivery.Task)
	} else {
		sched.Go(c.Run)
	}
}

// Begin implements [sleep.Runner].
func (c *consumer) Begin(end uint64) {
	if c.forwarder == nil || !c.forwarder.handOver(end) {
		c.runElsewhere()
	}
}

// resume runs c on this goroutine, if c is idle.
func (c *consumer) resume() {
	if c.delivery.Claim() {
		c.Run()
	}
}

// left is called when the receiver has been closed or, with keep, unsubscribed.
func (c *consumer) left(keep bool) {
	if keep {
		if c.delivery.Claim() {
			c.runElsewhere()
		}
		return
	}
	if c.forwarder != nil && c.err.Load() == nil { // an ended one may belong to a synctest bubble
		sched.Post(c.forwarder.abort)
	}
	c.resume() // which makes no call, as there is nothing left to read
}

// Run delivers until c is idle or has ended. The caller owns c.
func (c *consumer) Run() {
	returned := false
	defer func() {
		if !returned {
			if p := recover(); p != nil {
				panic(p) // with done still open, so that nobody exits first
			}
			c.end(errs.ClosedBy(errGoexit))
		}
	}()
	if c.forwarder != nil {
		c.forwarder.finishHandOver()
	}
	for r := c.r; ; {
		if err := sched.Err(c.ctx); err != nil {
			c.end(err)
			break
		}
		if v := r.cursor.Read(); !v.IsNil() {
			c.f.Call(&r.cursor, v)
			c.unpin()
			if r.cursor.MayRead() { // most messages come alone
				c.f.CallEach(c.ctx, &r.cursor, &c.skipped)
				c.unpin()
			}
		}
		if c.idle() || !c.step() {
			break
		}
	}
	returned = true
}

// unpin follows a call; see [roster.Delivery].
func (c *consumer) unpin() {
	if c.skipped {
		c.skipped = false
		c.delivery.Unpin()
	}
}

// step is the slow path of a delivery. It reports false if c has ended.
func (c *consumer) step() bool {
	err := sched.Err(c.ctx)
	var v value.Ref
	if err == nil {
		v, err = c.r.TryRecv()
	}
	if lag, ok := err.(*errs.LaggedError); ok {
		v.Ptr = c.gap(lag.Missed)
	} else if err != nil && err != errs.ErrEmpty {
		c.end(err)
		return false
	}
	if !v.IsNil() {
		c.f.Call(&c.r.cursor, v)
		c.unpin()
	}
	return true
}

// idle gives c up until its next message, and reports false if there is more to do after all.
func (c *consumer) idle() bool {
	if c.forwarder == nil {
		return c.arm()
	}
	c.delivery.BeginArming()
	armed := c.arm()
	c.delivery.EndArming()
	c.tellFlush() // again, as a Flush that looked before EndArming has gone on waiting
	return armed
}

// arm arms the task, and reports false if the caller still owns c. A Close or the end of the
// context makes its change and then looks for an armed task, so arm does the reverse.
func (c *consumer) arm() bool {
	p := c.r.progress()
	if !c.r.ch.engine.Idle(&c.delivery.Task, p.Position()) || (p.Exit.Load() != nil || c.expired.Load()) && c.delivery.Claim() {
		return false
	}
	if p.Alarmed(p.Position()) { // tellFlush, which does not inline
		c.r.ch.engine.Roster().NudgeFlush()
	}
	return true
}

// tellFlush follows the arming, which is what makes the last message count as handled.
func (c *consumer) tellFlush() {
	if p := c.r.progress(); p.Alarmed(p.Position()) {
		c.r.ch.engine.Roster().NudgeFlush()
	}
}

// maxPeeks bounds a race with senders for the oldest message.
const maxPeeks = 16

// gap reports a gap, and receives the message after it if it can. That message is the
// next to be overwritten, so it is set aside first: a slow onLag would otherwise be
// followed by another gap, for ever.
func (c *consumer) gap(missed uint64) value.Ptr {
	if c.onLag == nil {
		return value.Ptr{}
	}
	for tries := 1; !c.peek() && tries < maxPeeks; tries++ {
		more, _ := c.r.skip(c.r.ch.config().Cap)
		c.r.ch.missed.Add(more)
		missed += more
	}
	c.inGap = true
	c.onLag(missed)
	ahead := c.ahead
	c.inGap, c.ahead = false, value.Ptr{}
	c.unpin()
	for p := c.r.progress(); !ahead.IsNil() && sched.Err(c.ctx) == nil; {
		raw := p.Pos.Load()
		if raw&roster.Detached != 0 || p.Left() {
			break
		}
		if c.r.cursor.Move(raw, roster.Unflagged(raw)+1) {
			return ahead
		}
	}
	return value.Ptr{}
}

// peek sets the next message aside, if it is there and has not been counted as lost.
func (c *consumer) peek() bool {
	p := c.r.progress()
	if c.ahead = c.r.cursor.Peek(); !c.ahead.IsNil() && !p.Spare(p.Position()+1) {
		c.ahead = value.Ptr{}
	}
	return !c.ahead.IsNil()
}

// end ends c, which nobody claims again.
func (c *consumer) end(err error) {
	if c.unhook != nil {
		c.unhook()
	}
	c.delivery.LeaveGroup()
	c.f, c.handle, c.onLag, c.ahead = nil, nil, nil, value.Ptr{}
	c.r.Close()
	if c.forwarder != nil && c.forwarder.aborted {
		c.r.progress().StepBack()
	}
	c.err.Store(&err)
	if c.forwarder != nil {
		c.forwarder.end()
	}
	c.r.fireDone()
}
