package roster

import (
	"slices"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
)

// A Rest is what a receiver that has left may still read: the messages from
// position first on. After Close it is empty.
//
// The receiver moves its position and then clears what it has passed, so the
// values from a position that was read later are all there.
type Rest[T any] struct {
	first  uint64
	values []sched.Pointer[T]
}

// First returns the position of the oldest message that r was left with.
func (r *Rest[T]) First() uint64 { return r.first }

// End returns the position after the last message.
func (r *Rest[T]) End() uint64 { return r.first + uint64(len(r.values)) }

// Gather makes r, which is not yet published, hold the positions from oldest up
// to next. It keeps what an earlier call fetched, and fetching is several times
// faster than sending, so a caller that senders have overtaken gains on them.
// Fetch gives nil for a message that has since been read or overwritten.
func (r *Rest[T]) Gather(oldest, next uint64, fetch func(pos uint64) *T) {
	r.startAt(min(oldest, next))
	if lacks := int(next - r.End()); lacks > cap(r.values)-len(r.values) {
		r.values = slices.Grow(r.values, 2*lacks) // the rest for catching up
	}
	for pos := r.End(); pos < next; pos++ {
		r.values = r.values[:len(r.values)+1]
		if v := fetch(pos); v == nil {
			r.startAt(pos + 1)
		} else {
			r.values[len(r.values)-1].Store(v)
		}
	}
}

func (r *Rest[T]) startAt(pos uint64) {
	if pos > r.first {
		n := r.index(pos)
		clear(r.values[:n])
		r.first, r.values = pos, r.values[n:]
	}
}

// index returns how many of the values come before pos.
func (r *Rest[T]) index(pos uint64) int { return int(min(max(pos, r.first), r.End()) - r.first) }

// Forget lets go of the values before pos, which the receiver has reached.
func (r *Rest[T]) Forget(pos uint64) {
	for i := r.index(pos) - 1; i >= 0 && r.values[i].Load() != nil; i-- {
		r.values[i].Store(nil)
	}
}

// Take is a receive by m, which has left.
func (m *Mark[T]) Take() (v T, err error) {
	r, pos := m.Exit.Load(), m.Position()
	switch {
	case pos < r.first:
		m.Pos.Store(r.first)
		return v, &errs.LaggedError{Missed: r.first - pos}
	case pos >= r.End():
		return v, errs.ErrClosed
	}
	v = *r.values[r.index(pos)].Load()
	m.Pos.Store(pos + 1)
	r.Forget(pos + 1)
	return v, nil
}

// TakeMany is Take for as many messages as there are and fit in buf.
func (m *Mark[T]) TakeMany(buf []T) (n int) {
	for ; n < len(buf) && m.Position() >= m.Exit.Load().first; n++ {
		v, err := m.Take()
		if err != nil {
			break
		}
		buf[n] = v
	}
	return n
}

// Discard empties the rest of m, which has left.
func (m *Mark[T]) Discard() {
	if m.Exit.Load().End() != 0 {
		m.Exit.Store(new(Rest[T]))
	}
}

// CopyTo makes clone an independent copy of m, which has left.
func (m *Mark[T]) CopyTo(clone *Mark[T]) {
	for { // twice at most, as only Discard changes the exit
		r := m.Exit.Load()
		rest := &Rest[T]{r.first, make([]sched.Pointer[T], len(r.values))}
		for i := range r.values {
			rest.values[i].Store(r.values[i].Load())
		}
		if pos := m.Position(); m.Exit.Load() == r {
			clear(rest.values[:rest.index(pos)])
			clone.Place(pos, 0, false)
			clone.Exit.Store(rest)
			return
		}
	}
}
