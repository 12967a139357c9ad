package roster

import (
	"slices"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/value"
)

// Unread is what a receiver that has left may still read: the messages from
// position first on.
//
// The receiver moves its position and then clears what it has passed, so the
// values from a position that was read later are all there.
type Unread struct {
	first  uint64
	values []value.AtomicPtr
}

// Nothing is the Unread of every receiver that has closed.
var Nothing = new(Unread)

// First returns the position of the oldest message that u was left with.
func (u *Unread) First() uint64 { return u.first }

// End returns the position after the last message.
func (u *Unread) End() uint64 { return u.first + uint64(len(u.values)) }

// Gather makes u, which is not yet published, hold the positions from oldest up
// to next. It keeps what an earlier call fetched, and fetching is several times
// faster than sending, so a caller that senders have overtaken gains on them.
// Fetch gives nil for a message that has since been read or overwritten.
func (u *Unread) Gather(oldest, next uint64, fetch func(pos uint64) value.Ptr) {
	u.startAt(min(oldest, next))
	if lacks := int(next - u.End()); lacks > cap(u.values)-len(u.values) {
		u.values = slices.Grow(u.values, 2*lacks) // the rest for catching up
	}
	for pos := u.End(); pos < next; pos++ {
		u.values = u.values[:len(u.values)+1]
		if v := fetch(pos); v.IsNil() {
			u.startAt(pos + 1)
		} else {
			u.values[len(u.values)-1].Store(v)
		}
	}
}

func (u *Unread) startAt(pos uint64) {
	if pos > u.first {
		n := u.index(pos)
		clear(u.values[:n])
		u.first, u.values = pos, u.values[n:]
	}
}

// index returns how many of the values come before pos.
func (u *Unread) index(pos uint64) int { return int(min(max(pos, u.first), u.End()) - u.first) }

// Forget lets go of the values before pos, which the receiver has reached.
func (u *Unread) Forget(pos uint64) {
	for i := u.index(pos) - 1; i >= 0 && !u.values[i].Load().IsNil(); i-- {
		u.values[i].Store(value.Ptr{})
	}
}

// Take is a receive by p, which has left.
func (p *Progress) Take() (value.Ptr, error) {
	u, pos := p.Exit.Load(), p.Position()
	switch {
	case pos < u.first:
		p.Pos.Store(u.first)
		return value.Ptr{}, &errs.LaggedError{Missed: u.first - pos}
	case pos >= u.End():
		return value.Ptr{}, errs.ErrClosed
	}
	v := u.values[u.index(pos)].Load()
	p.Pos.Store(pos + 1)
	u.Forget(pos + 1)
	return v, nil
}

// TakeMany is Take for as many messages as there are and fit in values.
func (p *Progress) TakeMany(values []value.Ptr) (n int) {
	for ; n < len(values) && p.Position() >= p.Exit.Load().first; n++ {
		v, err := p.Take()
		if err != nil {
			break
		}
		values[n] = v
	}
	return n
}

// Closed reports whether p has left, and has discarded what it had not read.
func (p *Progress) Closed() bool { return p.Exit.Load() == Nothing }

// Discard drops what p, which has left, has not read.
func (p *Progress) Discard() {
	if p.Exit.Load() != Nothing {
		p.Exit.Store(Nothing)
	}
}

// CopyTo makes clone an independent copy of p, which has left.
func (p *Progress) CopyTo(clone *Progress) {
	for { // twice at most, as only Discard changes the exit
		u := p.Exit.Load()
		own := &Unread{u.first, make([]value.AtomicPtr, len(u.values))}
		for i := range u.values {
			own.values[i].Store(u.values[i].Load())
		}
		if pos := p.Position(); p.Exit.Load() == u {
			clear(own.values[:own.index(pos)])
			clone.Place(pos, own.first, false)
			if u == Nothing {
				own = Nothing // which tells a closed receiver from an unsubscribed one
			}
			clone.Exit.Store(own)
			return
		}
	}
}
