package core

import (
	"context"
	"errors"
	"unsafe"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/value"
)

// A consumer is a receiver that has been taken over. It belongs to whoever last
// claimed its task.
type consumer struct {
	delivery roster.Delivery
	r        *receiver
	ctx      context.Context
	f        Callback
	expired  sched.Bool // ctx's hook has run

	skipped   bool           // the call under way has pinned the delivery
	inGap     bool           // onLag is running
	ahead     unsafe.Pointer // then the value after the gap, safe from being overwritten
	onLag     func(uint64)
	unhook    func() bool
	err       sched.Pointer[error]
	done      chan struct{} // nil for Chan
	forwarder *forwarder    // nil for Consume
}

var errGoexit = errors.New("runtime.Goexit was called")

func (r *receiver) consumer() *consumer {
	c, _ := r.progress().Consumer().(*consumer)
	return c
}

func (r *receiver) Consume(ctx context.Context, f any, onLag func(uint64)) <-chan struct{} {
	c := &consumer{f: r.ch().values().Callback(f), onLag: onLag, done: make(chan struct{})}
	if c.f == nil {
		panic("broadcast: Consume with a nil function")
	}
	c.start(ctx, r)
	return c.done
}

func (r *receiver) Err() error {
	if c := r.consumer(); c != nil {
		if err := c.err.Load(); err != nil {
			return *err
		}
	}
	return nil
}

func (c *consumer) start(ctx context.Context, r *receiver) {
	c.r, c.ctx = r, ctx
	c.delivery.Init(c)
	cancellable := ctx.Done() != nil
	if !r.progress().TakeOver(&c.delivery) {
		by := "Consume or Chan"
		if first := r.consumer(); first.forwarder != nil && first.done != nil {
			by = "Forward"
		}
		panic("broadcast: the Receiver has already been taken over by " + by)
	}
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
func (c *consumer) resume() {
	if c.delivery.Claim() {
		c.Run()
	}
}

// left is called when the receiver has been closed or, with keep, unsubscribed.
func (c *consumer) left(keep bool) {
	if keep {
		if c.delivery.Claim() {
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
	for r := c.r; ; {
		if err := sched.Err(c.ctx); err != nil {
			c.end(err)
			break
		}
		if v := r.cursor.Next(); v.P != nil {
			c.f.Call(r.handle, v)
			c.unpin()
			if r.cursor.MayHaveNext() { // most messages come alone
				c.f.CallEach(c.ctx, r.handle, &c.skipped)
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
		v.P = c.gap(lag.Missed)
	} else if err != nil && err != errs.ErrEmpty {
		c.end(err)
		return false
	}
	if v.P != nil {
		c.f.Call(c.r.handle, v)
		c.unpin()
	}
	return true
}

// idle gives c up until its next message, and reports false if there is more to
// do after all. Whoever changes that looks at the task afterwards.
func (c *consumer) idle() bool {
	e, p := &c.r.ch().engine, c.r.progress()
	pos := p.Position()
	if !e.Idle(&c.delivery.Task, pos) || (p.Exit.Load() != nil || c.expired.Load()) && c.delivery.Claim() {
		return false
	}
	if p.Alarmed(pos) {
		e.Roster().NudgeFlush() // the last message has been handled
	}
	return true
}

// maxPeeks bounds a race with senders for the oldest message.
const maxPeeks = 16

// gap reports a gap, and receives the message after it if it can. That message is the
// next to be overwritten, so it is set aside first: a slow onLag would otherwise be
// followed by another gap, for ever.
func (c *consumer) gap(missed uint64) unsafe.Pointer {
	if c.onLag == nil {
		return nil
	}
	for tries := 1; !c.peek() && tries < maxPeeks; tries++ {
		more, _ := c.r.skip(c.r.ch().cfg.Cap)
		c.r.ch().missed.Add(more)
		missed += more
	}
	c.inGap = true
	c.onLag(missed)
	ahead := c.ahead
	c.inGap, c.ahead = false, nil
	c.unpin()
	for p := c.r.progress(); ahead != nil && sched.Err(c.ctx) == nil; {
		raw := p.Pos.Load()
		if raw&roster.Detached != 0 || p.Left() {
			break
		}
		if c.r.cursor.Move(raw, roster.Unflagged(raw)+1) {
			return ahead
		}
	}
	return nil
}

func (c *consumer) peek() bool {
	c.ahead = c.r.cursor.Peek()
	return c.ahead != nil
}

// end ends c, which nobody claims again.
func (c *consumer) end(err error) {
	if c.unhook != nil {
		c.unhook()
	}
	c.delivery.LeaveGroup()
	c.f, c.onLag, c.ahead = nil, nil, nil
	c.r.Close()
	if c.forwarder != nil && c.forwarder.aborted {
		c.r.progress().StepBack()
	}
	c.err.Store(&err)
	if c.forwarder != nil {
		c.forwarder.end()
	}
	if c.done != nil {
		sched.Close(c.done)
	}
	c.r.fireDone()
}
