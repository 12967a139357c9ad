package channel

import (
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/untyped"
)

// A sender implements [untyped.Sender].
type sender struct {
	ch      *Channel
	closed  sched.Bool
	waiting sched.Uint32 // calls of SendWait
	closing sleep.Signal // fired after closed is set
}

// newSender returns a Sender that the caller has counted, or else a closed one.
func (ch *Channel) newSender(counted bool) *sender {
	s := &sender{ch: ch}
	if !counted {
		s.closed.Store(true)
	}
	return s
}

// countSender counts another Sender, and reports false if the channel is closed.
func (ch *Channel) countSender() bool {
	for {
		n := uint32(ch.StrongCount())
		if n == 0 || ch.clones.CompareAndSwap(n-1, n) {
			return n != 0
		}
	}
}

func (s *sender) Subscribe() untyped.Receiver { return Must(s.ch.Subscribe(config.Latest)) }

func (s *sender) SubscribeLast(n int) untyped.Receiver { return Must(s.ch.Subscribe(config.Last(n))) }

func (s *sender) SubscribeAt(position uint64) (untyped.Receiver, error) {
	return Untyped(s.ch.Subscribe(config.At(position)))
}

func (s *sender) Resume(epoch, position uint64) (untyped.Receiver, error) {
	return Untyped(s.ch.Resume(epoch, position))
}

func (s *sender) Clone() untyped.Sender {
	return s.ch.newSender(!s.closed.Load() && s.ch.countSender())
}

func (s *sender) Downgrade() untyped.WeakSender { return s.ch.newWeakSender(!s.IsClosed()) }

func (s *sender) IsClosed() bool { return s.ch.engine.Closed() || s.closed.Load() }

func (s *sender) Close() {
	if s.closed.Swap(true) {
		return
	}
	if s.ch.clones.Add(minusOne) == noSenders {
		s.ch.Close(nil)
	}
	s.closing.Fire()
}

func (s *sender) CloseWithError(cause error) {
	// s stays in the count, so that no plain Close can overtake the cause.
	if !s.closed.Swap(true) {
		s.ch.Close(cause)
	}
}

func (s *sender) Channel() untyped.Channel { return s.ch }

// A weakSender implements [untyped.WeakSender].
type weakSender struct {
	ch     *Channel
	closed sched.Bool
}

// newWeakSender returns another WeakSender, closed from the start unless open.
func (ch *Channel) newWeakSender(open bool) *weakSender {
	w := &weakSender{ch: ch}
	if open {
		ch.weak.Add(1)
	} else {
		w.closed.Store(true)
	}
	return w
}

func (w *weakSender) Upgrade() untyped.Sender {
	if w.closed.Load() || !w.ch.countSender() {
		return nil
	}
	return w.ch.newSender(true)
}

func (w *weakSender) Clone() untyped.WeakSender { return w.ch.newWeakSender(!w.closed.Load()) }

func (w *weakSender) Close() {
	if !w.closed.Swap(true) {
		w.ch.weak.Add(minusOne)
	}
}

func (w *weakSender) Channel() untyped.Channel { return w.ch }
