package core

import (
	"context"
	"unsafe"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/value"
)

// The steps that every message takes are functions. A call through an interface would
// add a tenth to a send, and a third to a receive.

// Send is Sender.Send or, with gated, TrySend. It borrows v itself.
//
//go:noinline
func Send(h, v unsafe.Pointer, gated bool) (receivers int, err error) {
	s := (*sender)(open(h, badSender))
	ch, lent := s.ch, value.Lend(v)
	switch {
	case s.closed.Load():
		return 0, errs.ErrClosed
	case gated || ch.limits != nil:
		return ch.send(lent, sizeOf(ch.cfg, lent), gated)
	}
	receivers, next, err := ch.engine.Send(lent, false) // as ch.send would, two calls sooner
	ch.checkLag(next)
	return receivers, err
}

// SendMessage is Topics.Send. It borrows message itself.
//
//go:noinline
func SendMessage(h, message unsafe.Pointer) (receivers int, err error) {
	return (*topics)(open(h, badTopics)).sendQuickly(value.Lend(message))
}

// Open returns the handle of the Receiver at h, for the functions below.
func Open(h unsafe.Pointer) Handle { return Handle{open(h, badReceiver)} }

// Next is the fast path of a receive. If it gives no value, Await or TryRecv follows.
func Next(r Handle) value.Ref { return next(r.p) }

// Await returns a value, an error, or else a hint to try again: at once, or after a
// receive from wake. With again, this call of Recv has slept before.
//
//go:noinline
func Await(ctx context.Context, h Handle, again bool) (v value.Ref, wake <-chan struct{}, err error) {
	r := (*receiver)(h.p)
	w := r.cursor.TryArm()
	if w == nil {
		v, w, err = r.cursor.Poll(true)
		if w == nil {
			return v, nil, r.report(err)
		}
	}
	done := ctx.Done()
	if w.Hooked(done) || w.Watch(ctx, done, again) {
		return v, w.C(), nil
	}
	sched.WaitEither(w.C(), done)
	return v, nil, nil
}

// Return gives back a value that was borrowed; see [value.Ref].
//
//go:noinline
func Return(r Handle, v unsafe.Pointer) { (*receiver)(r.p).cursor.Return(v) }
