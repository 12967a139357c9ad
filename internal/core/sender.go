package core

import (
	"context"
	"unsafe"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
)

type sender struct {
	handle  Handle
	ch      *channel
	closed  sched.Bool
	waiting sched.Uint32 // calls of SendWait
	closing sleep.Signal // fired after closed is set
}

// newSender returns a Sender that the caller has counted, or else a closed one.
func (ch *channel) newSender(counted bool) *Handle {
	s := &sender{ch: ch}
	s.handle.p = unsafe.Pointer(s)
	if !counted {
		s.closed.Store(true)
	}
	return &s.handle
}

// countSender counts another Sender, and reports false if the channel is closed.
func (ch *channel) countSender() bool {
	for {
		n := uint32(ch.StrongCount())
		if n == 0 || ch.clones.CompareAndSwap(n-1, n) {
			return n != 0
		}
	}
}

func (s *sender) SendWait(ctx context.Context, v unsafe.Pointer) (int, error) {
	if err := sched.Err(ctx); err != nil {
		return 0, err
	}
	if s.closed.Load() {
		return 0, errs.ErrClosed
	}
	size := sizeOf(s.ch.cfg, v)
	receivers, err := s.ch.send(v, size, true)
	if err != errs.ErrFull {
		return receivers, err
	}
	s.waiting.Add(1)
	receivers, err = s.ch.waitAndSend(ctx, s, v, size)
	if s.waiting.Add(minusOne) == 0 {
		s.closing.Fire() // drops its channel, which may belong to a synctest bubble
	}
	return receivers, err
}

func (s *sender) SendBatch(values unsafe.Pointer, n int) (int, error) {
	if s.closed.Load() {
		return 0, errs.ErrClosed
	}
	return s.ch.sendBatch(values, n)
}

func (s *sender) Flush(ctx context.Context) error { return s.ch.beginFlush().wait(ctx) }

func (s *sender) Subscribe() *Handle { return must(s.ch.subscribe(config.Latest)) }

func (s *sender) SubscribeLast(n int) *Handle { return must(s.ch.subscribe(config.Last(n))) }

func (s *sender) SubscribeAt(position uint64) (*Handle, error) {
	return handleOf(s.ch.subscribe(config.At(position)))
}

func (s *sender) Resume(epoch, position uint64) (*Handle, error) {
	return handleOf(s.ch.resume(epoch, position))
}

func (s *sender) Clone() *Handle { return s.ch.newSender(!s.closed.Load() && s.ch.countSender()) }

func (s *sender) Downgrade() *Handle { return s.ch.newWeakSender(!s.IsClosed()) }

func (s *sender) IsClosed() bool { return s.ch.engine.Closed() || s.closed.Load() }

func (s *sender) Close() {
	if s.closed.Swap(true) {
		return
	}
	if s.ch.clones.Add(minusOne) == noSenders {
		s.ch.close(nil)
	}
	s.closing.Fire()
}

func (s *sender) CloseWithError(cause error) {
	// s stays in the count, so that no plain Close can overtake the cause.
	if !s.closed.Swap(true) {
		s.ch.close(cause)
	}
}

type weakSender struct {
	handle Handle
	ch     *channel
	closed sched.Bool
}

// newWeakSender returns another WeakSender, closed from the start unless open.
func (ch *channel) newWeakSender(open bool) *Handle {
	w := &weakSender{ch: ch}
	w.handle.p = unsafe.Pointer(w)
	if open {
		ch.weak.Add(1)
	} else {
		w.closed.Store(true)
	}
	return &w.handle
}

func (w *weakSender) Upgrade() (*Handle, bool) {
	if w.closed.Load() || !w.ch.countSender() {
		return nil, false
	}
	return w.ch.newSender(true), true
}

func (w *weakSender) Clone() *Handle { return w.ch.newWeakSender(!w.closed.Load()) }

func (w *weakSender) Close() {
	if !w.closed.Swap(true) {
		w.ch.weak.Add(minusOne)
	}
}

func (w *weakSender) Channel() Channel { return w.ch }
