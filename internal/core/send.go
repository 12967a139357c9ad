package core

import (
	"context"
	"unsafe"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
)

// sizeOf returns what a value counts against a limit on bytes. It calls the user's
// function, so the caller holds no lock.
func sizeOf(cfg *config.Config, v unsafe.Pointer) uint64 {
	if cfg.Size == nil {
		return 0
	}
	size := cfg.Type.Core.(Values).SizeOf(cfg.Size, v)
	return min(uint64(max(size, 0)), uint64(cfg.MaxBytes)+1) // so that sums do not overflow
}

// send sends a copy of the value at v. With gated it gives ErrFull rather than
// overwrite an unread message or overtake a waiting sender.
func (ch *channel) send(v unsafe.Pointer, size uint64, gated bool) (int, error) {
	if gated && ch.engine.Roster().SendersWait() {
		return 0, ch.full()
	}
	return ch.sendNow(v, size, gated)
}

// sendNow is send for one whose turn it is.
func (ch *channel) sendNow(v unsafe.Pointer, size uint64, gated bool) (int, error) {
	if ch.limits != nil {
		return ch.limits.send(v, size, gated)
	}
	receivers, next, err := ch.engine.Send(v, gated)
	ch.checkLag(next)
	return receivers, err
}

// full returns ErrFull, unless there is any other refusal.
func (ch *channel) full() error {
	if err := ch.engine.Refusal(); err != nil {
		return err
	}
	return errs.ErrFull
}

// waitAndSend follows an ErrFull. Closing s, which may be nil, ends the wait.
func (ch *channel) waitAndSend(ctx context.Context, s *sender, v unsafe.Pointer, size uint64) (int, error) {
	w := &waitingSend{ch: ch, sender: s, ctx: ctx, value: ch.cfg.Type.Clone(v, 1), size: size}
	var closing *sleep.Signal
	if s != nil {
		closing = &s.closing
	}
	ch.engine.Roster().WaitToSend(ctx, w, closing)
	return w.receivers, w.err
}

func (ch *channel) sendBatch(values unsafe.Pointer, n int) (int, error) {
	if ch.limits != nil && n > 0 {
		return ch.limits.sendBatch(values, n)
	}
	receivers, next, err := ch.engine.SendBatch(values, n, min(n, ch.Cap()))
	ch.checkLag(next)
	return receivers, err
}

// A waitingSend is a SendWait in the queue of senders.
type waitingSend struct {
	ch     *channel
	sender *sender // nil for a topic or an inbox
	ctx    context.Context
	value  unsafe.Pointer
	size   uint64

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
	w.receivers, w.err = ch.sendNow(w.value, w.size, true)
	if w.err != errs.ErrFull {
		return true
	}
	if r := ch.engine.Roster(); ch.limits == nil && !r.AwaitRoom(ch.cfg, ch.engine.Sent()) { // limits await it themselves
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
