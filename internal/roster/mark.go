package roster

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// A Mark is the part of a receiver's cursor that is the same in both engines.
type Mark[T any] struct {
	// Pos is the position of the next message to receive, with the flags below.
	// Only the receiver moves it, and only forward.
	Pos sched.Uint64

	// Exit is nil until the receiver leaves. It changes together with the
	// engine's count of receivers.
	Exit mwcas.Word[Rest[T]]

	// The receiver reports when it moves beyond alarm, or leaves with one set. A
	// watcher lowers alarm and then looks at the receiver; the receiver moves and
	// then looks at alarm.
	alarm sched.Uint64

	First uint64 // positions before this were gone when the receiver joined

	Hand sched.Pointer[Hand] // set when the receiver is taken over
	link sched.Pointer[chain.Link[member[T]]]
}

// No message has a flagged position, so a flag stops the fast path of a receive
// at no cost to it, even one that is under way.
const (
	lagging  = 1 << 63 // the next message is gone
	Detached = 1 << 62 // for the lock-based engine: the cursor is counted out of the ring
	flags    = lagging | Detached
)

const never = 1<<64 - 1

// Unflagged returns the position in a value of Pos.
func Unflagged(raw uint64) uint64 { return raw &^ flags }

// Place sets the position of a mark that is not yet in use. If watched, the mark
// reports its first move.
func (m *Mark[T]) Place(pos, first uint64, watched bool) {
	if m.First = first; pos < first {
		pos |= lagging
	}
	if m.Pos.Store(pos); !watched {
		m.alarm.Store(never)
	}
}

// Position returns that of the next message to receive.
func (m *Mark[T]) Position() uint64 { return Unflagged(m.Pos.Load()) }

// Left reports whether the receiver has closed or unsubscribed.
func (m *Mark[T]) Left() bool { return m.Exit.Load() != nil }

// Alarmed reports whether a move to pos is to be reported.
func (m *Mark[T]) Alarmed(pos uint64) bool { return pos > m.alarm.Load() }

// Overrun reports whether the receiver is bound to miss a message, given the
// oldest that the ring holds. A receive may have loaded that message just before
// it was overwritten. Flagging the position makes such a receive fail.
func (m *Mark[T]) Overrun(oldest uint64) bool {
	for {
		raw := m.Pos.Load()
		if raw&lagging != 0 {
			return true
		} else if Unflagged(raw) >= oldest {
			return false
		} else if m.Pos.CompareAndSwap(raw, raw|lagging) {
			return true
		}
	}
}

// A Measure is a way to say how far a receiver has come.
type Measure uint8

const (
	Read    Measure = iota // its position
	Needed                 // the oldest position that it may still read
	Handled                // its position, less a message that is still in hand
)

// At returns how far the receiver has come.
func (m *Mark[T]) At(by Measure) uint64 {
	pos := m.Position() // first: the hand, read later, can only be further on
	if by == Needed {
		return max(pos, m.First)
	} else if by == Handled {
		return m.Hand.Load().handled(pos)
	}
	return pos
}

// Await reports whether the receiver is open and short of goal. If so, it will
// report when it reaches goal or leaves, and perhaps earlier.
func (m *Mark[T]) Await(goal uint64, by Measure) bool {
	sched.Lower(&m.alarm, max(goal, 1)-1)
	return m.At(by) < goal && !m.Left()
}

// A Hand tells what a consumer has finished with. It costs a delivery no write:
// unless its desk is armed, a consumer is taken to hold the message before its
// position.
type Hand struct {
	sleep.Desk
	pinned sched.Uint64 // if not 0, the position from which a call skipped on
}

// Pin is called before a consumer's call skips on from pos.
func (h *Hand) Pin(pos uint64) { h.pinned.CompareAndSwap(0, pos) }

// Unpin is called when a consumer's call has returned.
func (h *Hand) Unpin() {
	if h.pinned.Load() != 0 {
		h.pinned.Store(0)
	}
}

func (h *Hand) handled(pos uint64) uint64 {
	if h == nil {
		return pos
	} else if from := h.pinned.Load(); from != 0 {
		return from - 1
	} else if h.Armed() {
		return pos
	}
	return max(pos, 1) - 1
}
