package lockfree

import (
	"unsafe"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sleep"
)

// A state is a state of the channel. It is written before it is published and
// never again, so readers need no lock and no retry.
//
// It is either alone or the first field of the struct that carries names, so
// that only a message takes the space of a value. The conversions in this file
// recover that struct. A cell, the state that a send makes, is a [value.Cell]. It holds
// no pointer of its own, so an old cell keeps nothing alive but its value.
type state struct {
	next      uint64 // position of the next send; a message here is at next-1
	receivers int32
	room      uint16 // at least this many more sends overwrite nothing unread
	kind
}

// A kind is apart so that a state has four fields, the most that the compiler
// keeps in registers.
type kind struct {
	mode    mode
	carries cargo
}

// A mode is the flags below and, in the low bits, the wait list's [sleep.Flags].
type mode uint8

const (
	waitFlags mode = 1<<sleep.FlagBits - 1
	turnAsked mode = 1 << 6 // Engine.turn is set
	ended     mode = 1 << 7 // closed, for good
)

func (s *state) ended() bool { return s.mode&ended != 0 }

func (s *state) waitFlags() sleep.Flags { return sleep.Flags(s.mode & waitFlags) }

func (s *state) setWaitFlags(f sleep.Flags) { s.mode = s.mode&^waitFlags | mode(f) }

type cargo uint8

const (
	nothing    cargo = iota
	oneMessage       // the state begins a cell
	waiters          // the state begins a watched
	aBatch           // in Engine.batch, until it is installed
)

// A watched is a state in which groups other than the flagged ones wait for the next position.
type watched struct {
	state
	links sleep.Links
}

// value returns the value in s, which begins a cell.
func (s *state) value() unsafe.Pointer { return unsafe.Add(unsafe.Pointer(s), unsafe.Sizeof(*s)) }

// cellOf is the inverse of value.
func cellOf(v unsafe.Pointer) *state { return (*state)(unsafe.Add(v, -int(unsafe.Sizeof(state{})))) }

// waitList returns who waits in s.
func (s *state) waitList() sleep.WaitList {
	l := sleep.WaitList{Flags: s.waitFlags()}
	if s.carries == waiters {
		l.Links = (*watched)(unsafe.Pointer(s)).links
	}
	return l
}

// holds reports whether s, the content of a slot, is the message at pos.
func (s *state) holds(pos uint64) bool {
	return s != nil && s.next == pos+1 && s.carries == oneMessage
}

// refusal returns the reason why a send cannot follow s, if there is one.
func (s *state) refusal(history bool) error {
	switch {
	case s.mode&ended != 0:
		return errs.ErrClosed
	case s.receivers == 0 && !history:
		return errs.ErrNoReceivers
	}
	return nil
}

// after returns the state that follows s when n messages are sent.
func (s state) after(n uint64, carries cargo) state {
	s.next += n
	s.room -= uint16(min(uint64(s.room), n))
	s.carries = carries
	return s
}

// watchedBy returns a new state like s, in which l wait.
func (s *state) watchedBy(l sleep.WaitList) *state {
	next := s.after(0, waiters)
	next.setWaitFlags(l.Flags)
	if l.Links == (sleep.Links{}) {
		return new(next.after(0, nothing))
	}
	return &(&watched{next, l.Links}).state
}

// bare returns a new state like s, with its waiters and without its message.
func (s *state) bare() *state { return s.watchedBy(s.waitList()) }
