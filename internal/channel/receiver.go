package channel

import (
	"context"
	"math"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// A Receiver implements [untyped.Receiver].
type Receiver struct {
	cursor  cursor
	ch      *Channel
	watches sched.Pointer[receiverWatches] // from the first AfterLag on
	done    sched.Pointer[doneSignal]      // from the first question or the end on
}

// NewReceiver returns a Receiver that has yet to be subscribed.
func NewReceiver(cfg *config.Config) *Receiver {
	r := new(Receiver)
	if cfg.CallerLabels {
		r.SetLabel(callerLabel())
	}
	return r
}

// Untyped passes on the result of a subscription, with a nil interface for a nil Receiver.
func Untyped(r *Receiver, err error) (untyped.Receiver, error) {
	if err != nil {
		return nil, err
	}
	return r, nil
}

// Must is Untyped for a start that is never in the future.
func Must(r *Receiver, _ error) untyped.Receiver { return r }

func (r *Receiver) progress() *roster.Progress { return r.cursor.Progress() }

func (r *Receiver) Recv(ctx context.Context) (value.Ref, error) {
	for again := false; ; again = true {
		if err := sched.Err(ctx); err != nil {
			return value.Ref{}, err
		}
		if v := r.cursor.Read(); !v.IsNil() {
			return v, nil
		}
		v, waiter, err := r.cursor.Poll(true)
		if waiter == nil {
			return v, r.report(err)
		}
		waiter.Sleep(ctx, again)
	}
}

func (r *Receiver) TryRecv() (value.Ref, error) {
	if v := r.cursor.Read(); !v.IsNil() {
		return v, nil
	}
	v, _, err := r.cursor.Poll(false)
	return v, r.report(err)
}

func (r *Receiver) Return(v value.Ptr) { r.cursor.Return(v) }

// Drain is that of [engine.Cursor]. As a method of [untyped.Receiver] it would move values
// to the heap.
//
//go:noinline
func Drain(r untyped.Receiver, values []value.Ptr) (n int, borrowed bool) {
	return r.(*Receiver).cursor.Drain(values)
}

// report turns the engine's result into the caller's.
func (r *Receiver) report(err error) error {
	p := r.progress()
	if lag, ok := err.(*errs.LaggedError); ok {
		if p.Left() { // the engine counts the losses of open receivers only
			r.ch.engine.Roster().Lose(p, p.Position()-lag.Missed, p.Position())
		}
		r.ch.missed.Add(lag.Missed)
		r.endWatches(true)
	} else if err == errs.ErrClosed && !p.Left() {
		if ending := r.ch.ending.Load(); ending != nil {
			return *ending
		}
	}
	return err
}

func (r *Receiver) Ready() <-chan struct{} { return r.cursor.Ready() }

func (r *Receiver) SkipToLast(n int) uint64 {
	c := r.consumer()
	if c != nil {
		c.delivery.Pin(r.progress().Position())
		c.skipped = true
	}
	skipped, overrun := r.skip(uint64(max(n, 0)))
	if overrun {
		r.endWatches(true)
	}
	if c != nil && c.inGap && skipped > 0 {
		c.peek()
	}
	return skipped
}

// skip is SkipToLast. It also reports whether it passed a message that was gone.
func (r *Receiver) skip(n uint64) (skipped uint64, overrun bool) {
	for p := r.progress(); ; {
		raw := p.Pos.Load()
		next := r.ch.engine.Sent()
		oldest := max(r.ch.engine.Oldest(next), p.First)
		unread := p.Exit.Load()
		if unread != nil {
			oldest, next = unread.First(), unread.End()
		}
		from := roster.Unflagged(raw)
		r.ch.engine.Roster().Lose(p, from, oldest)
		switch to := max(oldest, next-min(n, next)); {
		case to <= from:
			return 0, false
		case unread != nil:
			p.Pos.Store(to)
			unread.Forget(to)
			return to - from, false
		case r.cursor.Move(raw, to):
			return to - from, from < oldest
		}
	}
}

func (r *Receiver) Resubscribe() untyped.Receiver {
	if o := r.ch.owner; o != nil {
		return o.Resubscribe()
	}
	return Must(r.ch.Subscribe(config.Latest))
}

func (r *Receiver) Clone() untyped.Receiver {
	clone := NewReceiver(r.ch.config())
	clone.ch = r.ch
	r.ch.bypass().shut()
	if o := r.ch.owner; o != nil {
		o.Clone(r, clone)
	} else {
		r.CloneCursor(clone)
	}
	if clone.progress().Closed() {
		clone.fireDone()
	}
	return clone
}

// CloneCursor puts clone at the position of r, and reports whether clone is open.
func (r *Receiver) CloneCursor(clone *Receiver) (open bool) {
	r.cursor.Clone(&clone.cursor)
	return !clone.Left()
}

func (r *Receiver) Close() { r.leave(false) }

func (r *Receiver) Unsubscribe() { r.leave(true) }

func (r *Receiver) leave(keep bool) {
	p := r.progress()
	r.ch.bypass().shut()
	if r.watches.Load() != nil && r.overrun() {
		r.endWatches(true) // the goroutine that fires them may have yet to see the lag
	}
	if o := r.ch.owner; o != nil {
		o.Leave(r, keep)
	} else {
		r.LeaveRing(keep)
	}
	if r.watches.Load() != nil {
		r.endWatches(p.Position() < p.Exit.Load().First()) // overwritten since the check above
	}
	if !keep {
		p.Discard()
	}
	if c := r.consumer(); c != nil {
		c.left(keep)
	} else if !keep {
		r.fireDone()
	}
}

// LeaveRing is the Leave of [engine.Cursor].
func (r *Receiver) LeaveRing(keep bool) { r.cursor.Leave(keep) }

// Left reports whether r has closed or unsubscribed.
func (r *Receiver) Left() bool { return r.progress().Left() }

func (r *Receiver) IsClosed() bool { return r.ch.engine.Closed() || r.Left() }

func (r *Receiver) Position() uint64 { return r.progress().Position() + r.ch.bypass().count() }

func (r *Receiver) Bookmark() untyped.Bookmark {
	return untyped.Bookmark{Epoch: r.ch.epoch, Position: r.Position()}
}

func (r *Receiver) Len() int {
	pos := r.progress().Position() // first, so that it cannot be beyond sent
	sent := r.ch.engine.Sent()
	if unread := r.progress().Exit.Load(); unread != nil {
		sent = max(unread.End(), pos)
	}
	return int(min(sent-pos, math.MaxInt))
}

func (r *Receiver) Channel() untyped.Channel { return r.ch }
