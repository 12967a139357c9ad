package channel

import (
	"context"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/engine"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// Send is the Send, TrySend or SendWait of a Sender. Only the last has a context. Send is
// not a method of [untyped.Sender], since its closures would then move to the heap.
//
//go:noinline
func Send(ctx context.Context, from untyped.Sender, write value.Writer, sizer untyped.Sizer, whenFull untyped.WhenFull) (receivers int, err error) {
	s := from.(*sender)
	if whenFull == untyped.Wait {
		if err := sched.Err(ctx); err != nil {
			return 0, err
		}
	}
	if s.closed.Load() {
		return 0, errs.ErrClosed
	}
	size := SizeOf(s.ch.config(), sizer)
	receivers, err = s.ch.Send(write, size, TermsFor(whenFull), false)
	if whenFull == untyped.Wait && err == errs.ErrFull {
		return s.waitAndSend(ctx, s.ch.config().Type.Keep(write), size)
	}
	return receivers, err
}

// TermsFor returns the terms of a send.
func TermsFor(whenFull untyped.WhenFull) engine.Terms {
	if whenFull == untyped.Overwrite {
		return 0
	}
	return engine.Gated
}

// SizeOf returns what a value counts against a limit on bytes. It calls the user's
// function, so the caller holds no lock.
func SizeOf(cfg *config.Config, sizer untyped.Sizer) uint64 {
	if cfg.Size == nil {
		return 0
	}
	return applySizer(cfg, sizer)
}

// applySizer is apart so that SizeOf inlines.
//
//go:noinline
func applySizer(cfg *config.Config, sizer untyped.Sizer) uint64 {
	return clampSize(cfg, sizer(cfg.Size))
}

// clampSize keeps sums of sizes from overflowing.
func clampSize(cfg *config.Config, size int) uint64 {
	return min(uint64(max(size, 0)), uint64(cfg.MaxBytes)+1)
}

// Send sends the value that write gives. A gated send gives ErrFull rather than overwrite an
// unread message or overtake a waiting sender. With first, the caller is the first of those.
func (ch *Channel) Send(write value.Writer, size uint64, terms engine.Terms, first bool) (int, error) {
	if terms&engine.Gated != 0 && !first && ch.SendersWait() {
		return 0, ch.Full()
	}
	if ch.limits != nil {
		return ch.limits.send(write, size, terms)
	}
	receivers, next, err := ch.engine.Send(write, terms)
	ch.checkLag(next)
	return receivers, err
}

// SendersWait reports whether any sender waits for room.
func (ch *Channel) SendersWait() bool { return ch.engine.Roster().SendersWait() }

// Full returns ErrFull, unless there is any other refusal.
func (ch *Channel) Full() error {
	if err := ch.engine.Refusal(); err != nil {
		return err
	}
	return errs.ErrFull
}

// Reserve is that of [engine.Engine].
func (ch *Channel) Reserve(reserved bool) { ch.engine.Reserve(reserved) }

func (s *sender) SendBatch(values value.Ptr, n int) (int, error) {
	ch := s.ch
	switch {
	case s.closed.Load():
		return 0, errs.ErrClosed
	case ch.limits != nil && n > 0:
		return ch.limits.sendBatch(values, n)
	}
	receivers, next, err := ch.engine.SendBatch(values, n, min(n, ch.Cap()))
	ch.checkLag(next)
	return receivers, err
}
