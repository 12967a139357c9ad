package core

import (
	"context"
	"unsafe"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
)

// Reserve implements [Target].
func (ch *channel) Reserve(size int, gated bool) (unsafe.Pointer, error) {
	if gated && ch.engine.Roster().SendersWait() {
		return nil, ch.full()
	}
	if ch.limits != nil {
		return ch.limits.reserve(size, gated)
	}
	return ch.engine.Reserve(gated)
}

// Publish implements [Target].
func (ch *channel) Publish(v unsafe.Pointer, gated bool) (int, error) {
	if ch.limits != nil {
		return ch.limits.publish(v)
	}
	receivers, next, err := ch.engine.Publish(v, gated)
	if err == nil {
		ch.checkLag(next)
	}
	return receivers, err
}

// full returns ErrFull, unless there is any other refusal.
func (ch *channel) full() error {
	if err := ch.engine.Refusal(); err != nil {
		return err
	}
	return errs.ErrFull
}

// send sends a copy of the value at src.
func (ch *channel) send(src unsafe.Pointer, size int, gated bool) (int, error) {
	v, err := ch.Reserve(size, gated)
	if err != nil {
		return 0, err
	}
	ch.cfg.Type.Copy(v, src)
	return ch.Publish(v, gated)
}

// waitAndSend is [Sender.WaitAndSend] for a channel that has no Sender.
func (ch *channel) waitAndSend(ctx context.Context, src unsafe.Pointer, size int) (int, error) {
	w := &waitingSend{ch: ch, ctx: ctx, value: src, size: size}
	ch.engine.Roster().WaitToSend(ctx, w, nil)
	return w.receivers, w.err
}

func (ch *channel) sendBatch(values unsafe.Pointer, n int) (int, error) {
	if ch.limits != nil && n > 0 {
		return ch.limits.sendBatch(values, n)
	}
	receivers, next, err := ch.engine.SendBatch(values, n, min(n, ch.Cap()))
	if err == nil {
		ch.checkLag(next)
	}
	return receivers, err
}

// A waitingSend is a SendWait in the queue of senders.
type waitingSend struct {
	ch     *channel
	sender *sender // nil for a topic or an inbox
	ctx    context.Context
	value  unsafe.Pointer
	size   int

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
	var v unsafe.Pointer
	if ch.limits != nil {
		v, w.err = ch.limits.reserve(w.size, true) // which awaits room itself
	} else {
		v, w.err = ch.engine.Reserve(true)
	}
	if w.err == nil {
		ch.cfg.Type.Copy(v, w.value)
		w.receivers, w.err = ch.Publish(v, true)
	}
	if w.err != errs.ErrFull {
		return true
	}
	if r := ch.engine.Roster(); ch.limits == nil && !r.AwaitRoom(ch.cfg, ch.engine.Sent()) {
		r.NudgeSenders() // rather than loop, so that Quit is asked again
	}
	return false
}

func (w *waitingSend) Emptied() {}

// A pendingFlush is a Flush whose goal is fixed.
type pendingFlush struct {
	ch   *channel
	goal uint64
}

func (ch *channel) beginFlush() pendingFlush { return pendingFlush{ch, ch.engine.Sent()} }

func (f pendingFlush) wait(ctx context.Context) error {
	return f.ch.engine.Roster().Flush(ctx, &f.ch.engine, f.goal)
}
