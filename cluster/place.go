package cluster

import (
	"context"
	"sync"
	"sync/atomic"
)

// A place is the part of a Receiver that has no type: where it is in its ring, and what
// it has lost.
//
// Only the goroutine that receives moves it. Over a message it does so without a lock.
// Over a gap it holds the window's mu, so that the gap is counted exactly once.
type place struct {
	window   *window
	accounts *accounts
	source   localSource
	position atomic.Uint64
	aside    atomic.Uint64 // the position after the last message that was taken ahead of its receive

	moving sync.Mutex // held to change epoch, and to read it with position
	epoch  *epoch     // of position

	end    uint64 // the key's or the topic's, when the receiver was made
	closed atomic.Bool
	slot   int32 // in the accounts, and guarded by their mu

	// Guarded by the window's mu. The goroutine that receives reads origin without it.
	origin   uint64 // where the receiver began, or last skipped to
	lostFrom uint64 // a gap before it is older than the receiver
	notes    *notes // nil until it is needed
}

// A localSource is a Receiver's local receiver, without its type.
type localSource interface {
	unread() int // entries, overwritten ones included
	ended() bool // whether Consume has closed it
	closeLocal()
}

// notes is what many receivers never have.
type notes struct {
	label string
	lost  uint64 // before position

	consumed bool

	// Done, if that was asked for before Consume, which may change the local receiver.
	done   context.Context
	finish context.CancelFunc
}

// start puts p at position of the current epoch, whose messages from oldest up to end may
// still be in the stream. The window's mu is held.
func (p *place) start(w *window, a *accounts, source localSource, position, oldest, end uint64) {
	p.window, p.accounts, p.source, p.epoch = w, a, source, w.epoch.Load()
	p.origin, p.end = p.epoch.start+position, p.epoch.start+end
	p.position.Store(p.origin)
	p.lostFrom = max(p.epoch.start+oldest, w.oldest, w.gapEnd())
	a.add(p)
}

func (p *place) needNotes() *notes {
	if p.notes == nil {
		p.notes = new(notes)
	}
	return p.notes
}

// move sets p's position.
func (p *place) move(epoch *epoch, position uint64) {
	if epoch == p.epoch {
		p.position.Store(position)
		return
	}
	p.moving.Lock()
	defer p.moving.Unlock()
	p.epoch = epoch
	p.position.Store(position)
}

// miss moves p over a gap.
func (p *place) miss(epoch *epoch, position uint64) {
	w := p.window
	w.mu.Lock()
	defer w.mu.Unlock()
	if !p.closed.Load() { // or close has counted it
		p.lose(span(p.losing(), position))
	}
	p.move(epoch, position)
	w.fire(p)
}

// skipTo moves p forward to position, and reports no gap. The window's mu is held.
func (p *place) skipTo(position uint64) {
	p.lose(p.missing(p.losing(), position))
	epoch := p.epoch
	for next := epoch.next.Load(); next != nil && next.start < position; next = next.next.Load() {
		epoch = next
	}
	p.window.dismiss(p)
	p.origin = position
	p.move(epoch, position)
}

// losing returns the first position that would count as lost if p did not get it. What a
// replay lacks before its first message was gone when p was made. The window's mu is held.
func (p *place) losing() uint64 {
	return max(p.position.Load(), p.lostFrom, min(p.window.first, p.end))
}

// missing returns how many positions from from up to to have no message for p, though the
// ring is past them. The window's mu is held.
func (p *place) missing(from, to uint64) uint64 {
	w := p.window
	gone := min(to, w.oldest)
	n := span(from, gone) + w.skipped(from, to)
	if aside := p.aside.Load(); from < aside && aside <= gone || from < gone && p.mayHaveTaken(from) {
		n--
	}
	return n
}

// mayHaveTaken reports whether the local receiver is past position, though p has yet to
// move. It may then have got that message just before the overwrite. The window's mu is held.
func (p *place) mayHaveTaken(position uint64) bool {
	w := p.window
	return position >= max(w.gapEnd(), p.lostFrom) && !p.source.ended() &&
		uint64(p.source.unread()) < w.next.Load()-position // with no gap, an entry is a position
}

// lose counts messages that p has passed or given up. The window's mu is held.
func (p *place) lose(n uint64) {
	if n > 0 {
		p.needNotes().lost += n
		p.accounts.lost.Add(n)
	}
}

// backlog returns the receiver's Len.
func (p *place) backlog() uint64 {
	w, position := p.window, p.position.Load()
	switch {
	case p.closed.Load() || p.source.ended():
		return 0
	case w.closed.Load(): // the rest of a replay will not come
		return span(position, w.next.Load())
	}
	return span(position, max(w.next.Load(), p.end))
}

// close closes the local receiver and settles p's account, once. It ends Done unless
// Consume has yet to.
func (p *place) close() {
	w := p.window
	w.mu.Lock()
	defer w.mu.Unlock()
	if p.closed.Swap(true) {
		return
	}
	p.lose(p.missing(p.losing(), w.next.Load()))
	p.source.closeLocal() // before anyone is woken, who would find it open
	p.accounts.remove(p)
	w.dismiss(p)
	w.unwatch(p)
	if n := p.notes; n != nil && n.done != nil && !n.consumed {
		n.finish()
	}
}

// done returns the context that stands for the receiver's Done, or nil if the local
// receiver's Done does.
func (p *place) done() context.Context {
	p.window.mu.Lock()
	defer p.window.mu.Unlock()
	n := p.needNotes()
	if n.done == nil && !n.consumed {
		if n.done, n.finish = context.WithCancel(context.Background()); p.closed.Load() {
			n.finish()
		}
	}
	return n.done
}
