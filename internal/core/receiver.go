package core

import (
	"math"
	"unsafe"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/value"
)

type receiver struct {
	cursor  cursor // first, so that a Handle points to it
	handle  Handle
	watches sched.Pointer[receiverWatches] // from the first AfterLag on
	done    sched.Pointer[doneSignal]
}

// newReceiver returns a receiver whose cursor has yet to be opened.
func newReceiver() *receiver {
	r := new(receiver)
	r.handle.p = unsafe.Pointer(r)
	return r
}

// ch returns the channel, which begins with its engine. A field for it would put a
// receiver in a larger size class.
func (r *receiver) ch() *channel { return (*channel)(unsafe.Pointer(r.cursor.Engine())) }

func (r *receiver) progress() *roster.Progress { return r.cursor.Progress() }

func handleOf(r *receiver, err error) (*Handle, error) {
	if err != nil {
		return nil, err
	}
	return &r.handle, nil
}

// must is handleOf for a start that is never in the future.
func must(r *receiver, _ error) *Handle { return &r.handle }

func (r *receiver) TryRecv() (value.Ref, error) {
	v, _, err := r.cursor.Poll(false)
	return v, r.report(err)
}

func (r *receiver) Drain(buf unsafe.Pointer, n int) int {
	filled := 1
	for got := 1; got > 0 && filled < n; filled += got {
		got = r.cursor.Drain(r.ch().cfg.Type.Index(buf, filled), n-filled)
	}
	return filled
}

// report turns the engine's result into the caller's.
func (r *receiver) report(err error) error {
	if lag, ok := err.(*errs.LaggedError); ok {
		r.ch().missed.Add(lag.Missed)
		r.endWatches(true)
	} else if err == errs.ErrClosed && !r.progress().Left() {
		if ending := r.ch().ending.Load(); ending != nil {
			return *ending
		}
	}
	return err
}

func (r *receiver) Ready() <-chan struct{} { return r.cursor.Ready() }

func (r *receiver) SkipToLast(n int) uint64 {
	c := r.consumer()
	if c != nil {
		c.delivery.Pin(r.Position())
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
func (r *receiver) skip(n uint64) (skipped uint64, overrun bool) {
	for p := r.progress(); ; {
		raw := p.Pos.Load()
		next := r.ch().engine.Sent()
		oldest := max(r.ch().engine.Oldest(next), p.First)
		unread := p.Exit.Load()
		if unread != nil {
			oldest, next = unread.First(), unread.End()
		}
		from := roster.Unflagged(raw)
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

func (r *receiver) Resubscribe() *Handle {
	if o := r.ch().owner; o != nil {
		return &o.resubscribe().handle
	}
	return must(r.ch().subscribe(config.Latest))
}

func (r *receiver) Clone() *Handle {
	clone := newReceiver()
	if o := r.ch().owner; o != nil {
		o.clone(r, clone)
	} else {
		r.cursor.Clone(&clone.cursor)
	}
	return &clone.handle
}

func (r *receiver) Close() { r.leave(false) }

func (r *receiver) Unsubscribe() { r.leave(true) }

func (r *receiver) leave(keep bool) {
	if r.watches.Load() != nil && r.overrun() {
		r.endWatches(true) // the goroutine that fires them may have yet to see it
	}
	if o := r.ch().owner; o != nil {
		o.leave(r, keep)
	} else {
		r.cursor.Leave(keep)
	}
	p := r.progress()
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

func (r *receiver) IsClosed() bool { return r.ch().engine.Closed() || r.progress().Left() }

func (r *receiver) Position() uint64 { return r.progress().Position() }

func (r *receiver) Bookmark() Bookmark { return Bookmark{r.ch().epoch, r.Position()} }

func (r *receiver) Len() int {
	pos := r.Position() // first, so that it cannot be beyond sent
	sent := r.ch().engine.Sent()
	if unread := r.progress().Exit.Load(); unread != nil {
		sent = max(unread.End(), pos)
	}
	return int(min(sent-pos, math.MaxInt))
}
