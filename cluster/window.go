package cluster

import (
	"math"
	"sync"
	"sync/atomic"
)

// An epoch is one life of a topic or a key. Inside a ring and its receivers,
// positions run on from one epoch to the next. Users see them less start.
type epoch struct {
	id, start uint64
	next      atomic.Pointer[epoch]
}

// A window is the part of a ring that has no type: which positions it holds, and
// who waits for that to change.
//
// Each entry of the ring stands for a run of positions: a gap, a message, or a gap and
// then a message. The runs of the entries that are held cover oldest up to next.
type window struct {
	epoch atomic.Pointer[epoch]

	mu       sync.Mutex    // keeps these in step with the entries
	next     atomic.Uint64 // read without mu too, as is closed
	closed   atomic.Bool
	capacity int32
	entries  int32
	oldest   uint64
	first    uint64 // of the first message to be added, or the greatest number
	rare     *rare  // nil until it is needed
}

// rare is what most windows never have.
type rare struct {
	gaps   []gap  // among the entries, in order
	gapEnd uint64 // of the latest, even if that is overwritten

	// The channels of Ready for receivers that the ring has yet to pass, by
	// position. Those of the local channel would fire for entries they discard.
	ahead map[uint64]map[*place]chan struct{}

	watchers    map[*place][]*func() // a pointer for each call of AfterLag
	watchedFrom uint64               // no watched receiver is before it
}

// A gap is the positions from up to but not including to, which the ring never had.
type gap struct {
	from, to uint64
	marker   bool // whether its entry has no message
}

// fired is a channel that is always ready.
var fired = func() chan struct{} {
	ch := make(chan struct{})
	close(ch)
	return ch
}()

func (w *window) init(capacity int, epochID, start uint64) {
	w.capacity, w.oldest, w.first = int32(capacity), start, math.MaxUint64
	w.epoch.Store(&epoch{id: epochID})
	w.next.Store(start)
}

func (w *window) needRare() *rare {
	if w.rare == nil {
		w.rare = new(rare)
	}
	return w.rare
}

// Position returns the position after the last entry.
func (w *window) Position() uint64 { return w.next.Load() }

// Restart begins a new epoch, whose position 0 follows the last entry.
func (w *window) Restart(id uint64) {
	e := &epoch{id: id, start: w.Position()}
	w.epoch.Swap(e).next.Store(e)
}

// extend makes room for an entry, which the caller must then send and announce. It
// returns the old end, and false if receivers have already been told about position.
// w.mu is held.
func (w *window) extend(position uint64, marker bool) (from uint64, ok bool) {
	from, to := w.next.Load(), position
	if !marker {
		to++
	}
	if to <= from || w.closed.Load() {
		return from, false
	}
	if w.entries < w.capacity {
		w.entries++
	} else {
		w.evict()
	}
	if position > from {
		r := w.needRare()
		r.gaps, r.gapEnd = append(r.gaps, gap{from, position, marker}), position
	}
	if !marker {
		w.first = min(w.first, position)
	}
	w.next.Store(to) // before the entry, so that whoever receives it has a Len that counts it
	return from, true
}

func (w *window) evict() {
	if r := w.rare; r != nil && len(r.gaps) > 0 && r.gaps[0].from == w.oldest {
		g := r.gaps[0]
		if w.oldest, r.gaps = g.to, r.gaps[1:]; g.marker {
			return
		}
	}
	w.oldest++
}

// announce tells those who wait of the entry that began at from. w.mu is held.
func (w *window) announce(from uint64) {
	r, next := w.rare, w.next.Load()
	if r == nil {
		return
	}
	if next == from+1 {
		r.wake(from)
	} else {
		for position := range r.ahead {
			if position < next {
				r.wake(position)
			}
		}
	}
	if len(r.watchers) > 0 && (r.gapEnd > from || r.watchedFrom < w.oldest) {
		w.checkWatchers()
	}
}

// gapEnd returns the position after the latest gap, or 0. w.mu is held.
func (w *window) gapEnd() uint64 {
	if w.rare == nil {
		return 0
	}
	return w.rare.gapEnd
}

// entriesFrom returns a number of the last entries that includes all from position on.
// w.mu is held.
func (w *window) entriesFrom(position uint64) int {
	return int(min(span(position, w.next.Load()), uint64(w.capacity)))
}

// skipped returns how many positions from from up to to lie in the gaps of the entries
// that are held. w.mu is held.
func (w *window) skipped(from, to uint64) (n uint64) {
	if w.rare != nil {
		for _, g := range w.rare.gaps {
			n += span(max(from, g.from), min(to, g.to))
		}
	}
	return n
}

// span returns the number of positions from from up to to, if any.
func span(from, to uint64) uint64 { return to - min(from, to) }

func (r *rare) wake(position uint64) {
	for _, ch := range r.ahead[position] {
		close(ch)
	}
	delete(r.ahead, position)
}

// end records that the ring is closed. w.mu is held.
func (w *window) end() {
	w.closed.Store(true)
	if r := w.rare; r != nil {
		for position := range r.ahead {
			r.wake(position)
		}
	}
}

// await returns a channel that is closed once the ring is past p's origin, or one of
// the two is closed.
func (w *window) await(p *place) <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.next.Load() > p.origin || w.closed.Load() || p.closed.Load() {
		return fired
	}
	r := w.needRare()
	if r.ahead == nil {
		r.ahead = make(map[uint64]map[*place]chan struct{})
	}
	if r.ahead[p.origin] == nil {
		r.ahead[p.origin] = make(map[*place]chan struct{})
	}
	waiting := r.ahead[p.origin]
	if waiting[p] == nil {
		waiting[p] = make(chan struct{})
	}
	return waiting[p]
}

// dismiss ends any wait of p. w.mu is held.
func (w *window) dismiss(p *place) {
	if w.rare == nil {
		return
	}
	waiting := w.rare.ahead[p.origin]
	if ch := waiting[p]; ch != nil {
		close(ch)
		if delete(waiting, p); len(waiting) == 0 {
			delete(w.rare.ahead, p.origin)
		}
	}
}
