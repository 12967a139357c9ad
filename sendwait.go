package broadcast

import (
	"context"

	"github.com/broadcast/broadcast/internal/sched"
)

// TrySend is like [Sender.Send], but returns [ErrFull] rather than overwrite a
// message that an open receiver has yet to read, or overtake a waiting
// [Sender.SendWait].
func (s *Sender[T]) TrySend(v T) (receivers int, err error) {
	ch := s.channel()
	if s.closed.Load() {
		return 0, ErrClosed
	}
	if !ch.engine.Roster().Senders.Busy() {
		return ch.engine.Send(v, true)
	}
	if _, err := ch.engine.SendBatch(nil); err != nil { // any other refusal comes first
		return 0, err
	}
	return 0, ErrFull
}

// SendWait is like [Sender.TrySend], but waits for room: until the slowest
// receiver reads on or leaves. Waiting senders are served first come, first
// served.
//
// The wait also ends, with nothing sent to anybody, when ctx is done (ctx.Err())
// or when s or the channel closes ([ErrClosed]). A context that is already done
// wins even if there is room.
func (s *Sender[T]) SendWait(ctx context.Context, v T) (receivers int, err error) {
	ch := s.channel()
	if err := sched.Err(ctx); err != nil {
		return 0, err
	}
	if n, err := s.TrySend(v); err != ErrFull {
		return n, err
	}
	w := &waitingSend[T]{s: s, ctx: ctx, value: v}
	s.waiting.Add(1)
	ch.engine.Roster().Senders.Wait(w, ctx.Done(), &s.closing)
	if s.waiting.Add(^uint32(0)) == 0 {
		s.closing.Fire() // drops its channel, which may belong to a synctest bubble
	}
	return w.receivers, w.err
}

// A waitingSend is a SendWait in the queue of senders.
type waitingSend[T any] struct {
	s         *Sender[T]
	ctx       context.Context
	receivers int
	err       error
	value     T
}

func (w *waitingSend[T]) Quit() bool {
	if w.err = sched.Err(w.ctx); w.err == nil && w.s.closed.Load() {
		w.err = ErrClosed
	}
	return w.err != nil
}

func (w *waitingSend[T]) Try() bool {
	e := w.s.ch.engine
	if w.receivers, w.err = e.Send(w.value, true); w.err != ErrFull {
		return true
	}
	if !e.AwaitRoom() {
		e.Roster().Senders.Nudge() // rather than loop, so that Quit is asked again
	}
	return false
}

// Flush waits until every open receiver is past all that was sent before the
// call: it has received each message or lagged past it. A receiver
// that closes or unsubscribes no longer counts. Under [Receiver.Chan] a message is
// past once it is handed on, and under [Receiver.Consume] once the function has
// returned, so a Flush from that function waits for itself.
//
// Flush works on a closed Sender, so Close and then Flush is a graceful shutdown.
// Its only error is ctx.Err(), and a context that is already done wins.
func (s *Sender[T]) Flush(ctx context.Context) error {
	e := s.channel().engine
	return e.Roster().Flush(ctx, e)
}
