package cluster

import (
	"iter"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/broadcast/broadcast"
)

// Totals returns the figures of this instance, for a metrics collector. It asks the server
// nothing, walks the open receivers, and is exact while nothing is being received.
//
// Sent counts the messages whose positions this instance's Send and SendBatch have
// returned. Lost sums that of all its receivers, open and closed: see [Topic.Receivers].
// Neither ever decreases.
func (t *Topic[T]) Totals() broadcast.Totals {
	t.check()
	return t.base.accounts.totals()
}

// Receivers yields each open receiver of this instance once, in no order. One that comes
// or goes meanwhile may or may not be yielded, and the loop may call anything.
//
// Backlog is the receiver's Len. Lost counts the messages that were overwritten here, or
// left the stream, before the receiver read them, whether or not it has been told. A
// message that was gone before it subscribed is not lost, nor is one that it skips or
// discards unharmed, or one that does not decode.
func (t *Topic[T]) Receivers() iter.Seq[broadcast.ReceiverInfo] {
	t.check()
	return t.base.accounts.receivers
}

// Totals returns the figures of this instance over all keys. They are defined at
// [Topic.Totals].
func (ts *Topics[T]) Totals() broadcast.Totals {
	ts.check()
	return ts.base.accounts.totals()
}

// Receivers yields each open receiver of this instance once, whatever its key. The
// figures are defined at [Topic.Receivers].
func (ts *Topics[T]) Receivers() iter.Seq[broadcast.ReceiverInfo] {
	ts.check()
	return ts.base.accounts.receivers
}

// SetLabel names r in [Topic.Receivers] and [Topics.Receivers]. A label is empty until
// it is set.
func (r *Receiver[T]) SetLabel(label string) {
	r.check()
	r.window.mu.Lock()
	defer r.window.mu.Unlock()
	r.needNotes().label = label
}

// The accounts of a Topic or a Topics hold its open receivers and its sums.
type accounts struct {
	sent atomic.Uint64
	lost atomic.Uint64 // but for what open receivers have yet to pass

	mu       sync.Mutex // taken inside a window's
	open     []*place
	reported uint64 // the greatest Lost so far
}

func (a *accounts) add(p *place) {
	a.mu.Lock()
	defer a.mu.Unlock()
	p.slot, a.open = int32(len(a.open)), append(a.open, p)
}

func (a *accounts) remove(p *place) {
	a.mu.Lock()
	defer a.mu.Unlock()
	last := len(a.open) - 1
	a.open[p.slot], a.open[last].slot = a.open[last], p.slot
	a.open[last], a.open = nil, a.open[:last]
	if len(a.open) < cap(a.open)/4 {
		a.open = slices.Clone(a.open)
	}
}

// walk yields each open receiver, and how much of its Lost it has yet to pass.
func (a *accounts) walk(yield func(info broadcast.ReceiverInfo, pending uint64) bool) {
	a.mu.Lock()
	open := slices.Clone(a.open)
	a.mu.Unlock()
	for _, p := range open {
		if p.source.ended() { // Consume closes it too, but only after done
			p.close()
		}
		w := p.window
		w.mu.Lock()
		pending, closed := p.missing(p.losing(), w.next.Load()), p.closed.Load()
		info := broadcast.ReceiverInfo{Backlog: p.backlog(), Lost: pending}
		if n := p.notes; n != nil {
			info.Label, info.Lost = n.label, n.lost+pending
		}
		w.mu.Unlock()
		if !closed && !yield(info, pending) {
			return
		}
	}
}

func (a *accounts) receivers(yield func(broadcast.ReceiverInfo) bool) {
	a.walk(func(info broadcast.ReceiverInfo, _ uint64) bool { return yield(info) })
}

func (a *accounts) totals() broadcast.Totals {
	// lost is read first, so a gap that is passed during the walk is not counted twice.
	// It may be left out, which must not show as a decrease.
	t := broadcast.Totals{Sent: a.sent.Load(), Lost: a.lost.Load()}
	for info, pending := range a.walk {
		t.Lost, t.Receivers, t.MaxBacklog = t.Lost+pending, t.Receivers+1, max(t.MaxBacklog, info.Backlog)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.reported = max(a.reported, t.Lost)
	t.Lost = a.reported
	return t
}
