package lockfree

import (
	"unsafe"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/value"
)

// A state is a state of the channel. It is written before it is published and never
// again, so readers need no lock and no retry.
//
// A state is either alone or the first field of the struct that carries names, so that only
// a message takes the space of a value. A cell, the state that a send makes, is a
// [value.Cell]. It holds no pointer of its own, so an old cell keeps nothing alive but its
// value. That value is the one part that can change: see sole.go.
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
	reserved  mode = 1 << 5 // only for ordered sends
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
	waiters          // the state begins a linkedState
	aBatch           // in Engine.batch, until it is installed
)

// A linkedState is a state in which groups other than the flagged ones wait for the next position.
type linkedState struct {
	state
	links sleep.Links
}

// These fail to compile unless a linkedState begins with its state, and a cell's value
// follows its state with no padding.
var (
	_ [0]struct{} = [unsafe.Offsetof(linkedState{}.state)]struct{}{}
	_ [0]struct{} = [unsafe.Offsetof(value.Cell[header, byte]{}.Header)]struct{}{}
	_ [0]struct{} = [unsafe.Sizeof(state{}) % 8]struct{}{}
)

// A header is a state without its methods. Through those, the whole engine would be
// compiled again wherever a channel is made.
type header state

// TypeOf returns the Type that this engine needs in its config.
func TypeOf[T any](shell any) value.Type { return value.NewType((*value.Of[header, T])(nil), shell) }

// value returns the value in s, which begins a cell.
func (s *state) value() value.Ptr { return value.Behind(s) }

// waitList returns who waits in s.
func (s *state) waitList() sleep.WaitList {
	l := sleep.WaitList{Flags: s.waitFlags()}
	if s.carries == waiters {
		l.Links = value.At[linkedState](value.To(s)).links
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

// withWaitList returns a new state like s, in which l wait.
func (s *state) withWaitList(l sleep.WaitList) *state {
	next := s.after(0, waiters)
	next.setWaitFlags(l.Flags)
	if l.Links == (sleep.Links{}) {
		return new(next.after(0, nothing))
	}
	return &(&linkedState{next, l.Links}).state
}

// bare returns a new state like s, with its waiters and without its message.
func (s *state) bare() *state { return s.withWaitList(s.waitList()) }

// A slab is a run of cells that share one allocation. Each is handed out once.
type slab struct {
	used  sched.Uint32
	len   uint32
	cells value.Ptr
}

const (
	maxSlabCells = 42  // with int values, a slab fills the 1 KiB size class
	maxSmallCell = 128 // bytes; beyond this a slab saves little and wastes much
	minSlabCap   = 16  // a slab is half the ring at most, and a shorter one saves little
)

// plain reports whether the values are small and without pointers. One live cell
// keeps its whole slab alive, so only such values may share one. They are not
// worth releasing either.
func (e *Engine) plain() bool { return !e.cfg.Type.HasPointers && e.cfg.Type.CellSize <= maxSmallCell }

// newCell returns a zero cell that has never been used, for about position pos.
func (e *Engine) newCell(pos uint64) *state {
	typ := &e.cfg.Type
	if s := e.slab.Load(); s != nil {
		if i := s.used.Add(1); i < s.len {
			return value.At[state](s.cells.Field(uintptr(i * typ.CellSize)))
		}
	}
	if e.cfg.Cap < minSlabCap || !e.plain() || pos-e.cfg.Origin < maxSlabCells { // a channel earns its first slab
		return value.At[state](typ.NewCell())
	}
	n := min(maxSlabCells, e.cfg.Cap/2)
	s := &slab{len: uint32(n), cells: typ.NewCells(int(n))}
	e.slab.Store(s) // cell 0 is ours; a slab lost to a race is merely garbage
	return value.At[state](s.cells)
}
