//go:build !broadcast_lockbased

package broadcast

import (
	"reflect"
	"unsafe"

	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
)

// A state is a state of the channel. It is written before it is published and
// never again, so readers need no lock and no retry.
//
// It is either alone or the first field of the struct that carries names, so
// that only a message takes the space of a T. The conversions in message and
// lists recover that struct, and are the engine's only use of unsafe.Pointer.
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

// A mode is the flag ended and, in the low bits, a [sleep.Standing].
type mode uint8

const ended mode = 1 << 7 // closed, for good

func (s *state) ended() bool { return s.mode&ended != 0 }

func (s *state) standing() sleep.Standing { return sleep.Standing(s.mode &^ ended) }

type cargo uint8

const (
	nothing    cargo = iota
	oneMessage       // the state begins a cell
	waiters          // the state begins a watched
	aBatch           // in engine.batch, until it is installed
)

// A cell is the state that a Send made, and its message. It holds no pointer of
// its own, so an old cell keeps nothing alive but its value.
type cell[T any] struct {
	state
	value T
}

// A watched is a state in which groups other than the standing ones wait for the next position.
type watched struct {
	state
	chains sleep.Chains
}

// message returns the value in s, which carries oneMessage of a channel of T.
func message[T any](s *state) *T { return &(*cell[T])(unsafe.Pointer(s)).value }

// lists returns who waits in s.
func (s *state) lists() sleep.Lists {
	l := sleep.Lists{Standing: s.standing()}
	if s.carries == waiters {
		l.Chains = (*watched)(unsafe.Pointer(s)).chains
	}
	return l
}

// holds reports whether s, the content of a slot, is the message at pos.
func (s *state) holds(pos uint64) bool {
	return s != nil && s.next == pos+1 && s.carries == oneMessage
}

// refusal returns the reason why a send cannot follow s, if there is one.
func (s state) refusal(history bool) error {
	switch {
	case s.mode&ended != 0:
		return ErrClosed
	case s.receivers == 0 && !history:
		return ErrNoReceivers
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
func (s *state) watchedBy(l sleep.Lists) *state {
	next := s.after(0, waiters)
	next.mode = s.mode&ended | mode(l.Standing)
	if l.Chains == (sleep.Chains{}) {
		return new(next.after(0, nothing))
	}
	return &(&watched{next, l.Chains}).state
}

// bare returns a new state like s, with its waiters and without its message.
func (s *state) bare() *state { return s.watchedBy(s.lists()) }

func (e *engine[T]) slot(pos uint64) *sched.Pointer[state] {
	return &e.ring[pos&uint64(len(e.ring)-1)]
}

// install puts the message m in its slot, unless it or something later is there.
// Positions in a slot only grow, so a late helper can undo nothing.
func (e *engine[T]) install(m *state) {
	slot := e.slot(m.next - 1)
	for {
		old := slot.Load()
		if old != nil && old.next >= m.next || slot.CompareAndSwap(old, m) {
			return
		}
	}
}

// A slab is a run of cells that share one allocation. Each is handed out once.
type slab[T any] struct {
	used  sched.Uint32
	cells [slabCells]cell[T]
}

const (
	slabCells    = 42  // with int values, a slab fills the 1 KiB size class
	maxSlabCell  = 128 // bytes; beyond this a slab saves little and wastes much
	minPooledCap = 64  // a slab would outweigh a smaller ring
)

// poolable reports whether cells of T may share a slab. One live cell keeps its
// whole slab alive, so the values must be small and without pointers. Such values
// are not worth releasing either.
func poolable[T any]() bool {
	return unsafe.Sizeof(cell[T]{}) <= maxSlabCell && !hasPointers(reflect.TypeFor[T]())
}

// newCell returns a zero cell that has never been used, for about position pos.
func (e *engine[T]) newCell(pos uint64) *cell[T] {
	if !e.pooled || pos-e.Origin < slabCells { // a channel earns its first slab
		return new(cell[T])
	}
	if s := e.slab.Load(); s != nil {
		if i := s.used.Add(1); i < slabCells {
			return &s.cells[i]
		}
	}
	s := new(slab[T])
	e.slab.Store(s) // cell 0 is ours; a slab lost to a race is merely garbage
	return &s.cells[0]
}

// hasPointers reports whether a value of type t can keep other memory alive.
func hasPointers(t reflect.Type) bool {
	switch k := t.Kind(); k {
	case reflect.Array:
		return t.Len() > 0 && hasPointers(t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			if hasPointers(t.Field(i).Type) {
				return true
			}
		}
		return false
	default:
		return k > reflect.Complex128 // the kinds up to it are bool and the numbers
	}
}
