// This file has the senders that wait: for room, or until receivers have caught up.

package channel

import (
	"context"

	"github.com/broadcast/broadcast/internal/engine"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/value"
)

// waitAndSend follows an ErrFull. Closing s ends the wait.
func (s *sender) waitAndSend(ctx context.Context, v value.Ptr, size uint64) (int, error) {
	s.waiting.Add(1)
	receivers, err := s.ch.waitFor(ctx, s, s.ch.Attempt(v, size))
	if s.waiting.Add(minusOne) == 0 {
		s.closing.Fire() // drops its channel, which may belong to a synctest bubble
	}
	return receivers, err
}

// Attempt returns a function for WaitForRoom that sends the value at v.
func (ch *Channel) Attempt(v value.Ptr, size uint64) func() (int, error) {
	return func() (int, error) {
		return ch.Send(func(dst value.Ptr) { ch.config().Type.Copy(dst, v) }, size, engine.Gated, true)
	}
}

// WaitForRoom queues a sender that got ErrFull. Once the sender is first in the queue, attempt
// is called whenever there may be room, perhaps on the goroutine of another sender. WaitForRoom
// returns the first result that is not ErrFull, or the error of ctx.
func (ch *Channel) WaitForRoom(ctx context.Context, attempt func() (int, error)) (int, error) {
	return ch.waitFor(ctx, nil, attempt)
}

func (ch *Channel) waitFor(ctx context.Context, s *sender, attempt func() (int, error)) (int, error) {
	w := &waitingSend{ch: ch, sender: s, ctx: ctx, attempt: attempt}
	var closing *sleep.Signal
	if s != nil {
		closing = &s.closing
	}
	ch.engine.Roster().WaitToSend(ctx, w, closing)
	return w.receivers, w.err
}

// A waitingSend is a SendWait in the queue of senders. It implements [sleep.Call].
type waitingSend struct {
	ch      *Channel
	sender  *sender // nil for a topic or an inbox
	ctx     context.Context
	attempt func() (int, error)

	receivers int
	err       error
}

func (w *waitingSend) Quit() bool {
	w.err = sched.Err(w.ctx)
	if w.err == nil && w.sender != nil && w.sender.closed.Load() {
		w.err = errs.ErrClosed
	}
	return w.err != nil
}

func (w *waitingSend) Try() bool {
	ch := w.ch
	w.receivers, w.err = w.attempt()
	if w.err != errs.ErrFull {
		return true
	}
	if r := ch.engine.Roster(); ch.limits == nil && !r.AwaitRoom(ch.config(), ch.engine.Sent()) { // limits await it themselves
		r.NudgeSenders() // rather than loop, so that Quit is asked again
	}
	return false
}

func (w *waitingSend) Emptied() {}

func (s *sender) Flush(ctx context.Context) error {
	if err := sched.Err(ctx); err != nil {
		return err
	}
	if f, pending := s.ch.BeginFlush(); pending {
		return f.Wait(ctx)
	}
	return nil
}

// A Flush is a call of that name whose goal is fixed.
type Flush struct {
	ch   *Channel
	goal uint64
}

// BeginFlush returns a Flush of what has been sent, and whether it may have to wait.
func (ch *Channel) BeginFlush() (f Flush, pending bool) {
	e := &ch.engine
	f = Flush{ch, e.Sent()}
	receivers := e.Receivers()
	return f, receivers > 0 && !e.Roster().Flushed(e, f.goal, receivers)
}

// Wait returns once every open receiver has handled the messages before the goal.
func (f Flush) Wait(ctx context.Context) error {
	return f.ch.engine.Roster().Flush(ctx, &f.ch.engine, f.goal)
}
