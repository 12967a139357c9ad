package sleep

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/mwcas"
)

// Halls hold the seats of one channel.
type Halls struct {
	bells hall[clapper]
	desks hall[Runner]
	crew  sched.Pointer[crew] // from the first listing of a desk on
}

// Lists are the groups that wait for a channel's next position. They are part of
// the engine's state, and go whole to whoever sends that position or ends the
// channel.
type Lists struct {
	Chains
	Standing Standing
}

// Chains are the groups in Lists, apart from the standing ones.
type Chains struct {
	bells *chain.Link[listing[clapper]]
	desks *chain.Link[listing[Runner]]
}

// Standing says which halls' standing groups are listed. It uses the low two bits.
type Standing uint8

const (
	standingBells Standing = 1 << iota
	standingDesks
)

func (s Standing) has(bit Standing) bool { return s&bit != 0 }

func (s *Standing) add(bit Standing, yes bool) {
	if yes {
		*s |= bit
	}
}

// A Seat is a [Bell] or a [Desk].
type Seat interface {
	// List returns l with the seat's group added for pos, and the change that
	// must take effect together with it. It reports false if the group is
	// listed already.
	List(h *Halls, l Lists, pos uint64, receivers int) (Lists, mwcas.Op, bool)
}

// List implements [Seat].
func (b *Bell) List(h *Halls, l Lists, pos uint64, receivers int) (Lists, mwcas.Op, bool) {
	own := list[clapper]{l.bells, l.Standing.has(standingBells)}
	op, needed := h.bells.add(&own, &b.seat, pos, receivers)
	l.bells = own.top
	l.Standing.add(standingBells, own.standing)
	return l, op, needed
}

// List implements [Seat].
func (d *Desk) List(h *Halls, l Lists, pos uint64, receivers int) (Lists, mwcas.Op, bool) {
	sched.Lazy(&h.crew, newCrew)
	own := list[Runner]{l.desks, l.Standing.has(standingDesks)}
	op, needed := h.desks.add(&own, &d.seat, pos, receivers)
	l.desks = own.top
	l.Standing.add(standingDesks, own.standing)
	return l, op, needed
}

// Listed reports whether b's group is listed for pos, given a state at pos. A
// true result can be out of date only if pos has been sent since.
func (b *Bell) Listed(h *Halls, s Standing, pos uint64) bool {
	return b.listed(&h.bells, s&standingBells != 0, pos)
}

// Listed is like [Bell.Listed].
func (d *Desk) Listed(h *Halls, s Standing, pos uint64) bool {
	return d.listed(&h.desks, s&standingDesks != 0, pos)
}

// Prune drops the groups that everyone has left, which would pile up on a
// channel that never sends. One goroutine at a time may call it.
//
// A waker cuts the links that it has passed. A pruner that reads a cut link can
// copy it only into another that the waker has passed.
func (c Chains) Prune() {
	c.bells.Prune((*listing[clapper]).dead)
	c.desks.Prune((*listing[Runner]).dead)
}
