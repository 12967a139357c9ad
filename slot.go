//go:build !broadcast_lockbased

package broadcast

import (
	"reflect"
	"unsafe"

	"github.com/broadcast/broadcast/internal/sched"
)

// A cell is a state of the channel and, if a Send made it, that send's message.
// It is written before it is published and never again, so readers need no
// lock and no retry. It holds no pointer of its own, so an old cell keeps
// nothing alive but its value.
type cell[T any] struct {
	state
	value T
}

type state struct {
	next      uint64 // position of the next send; a message here is at next-1
	receivers int32
	room      uint16 // at least this many more sends overwrite nothing unread
	mode      mode
	carries   cargo
}

type mode uint8

const (
	quiet   mode = iota // nobody is asleep: a send swaps the tail alone
	watched             // a send must take the waiter list with it
	ended               // closed, for good
)

type cargo uint8

const (
	nothing    cargo = iota
	oneMessage       // in value
	aBatch           // in engine.batch, until it is installed
)

// refusal returns the reason why a send cannot follow s, if there is one.
func (s state) refusal(history bool) error {
	switch {
	case s.mode == ended:
		return ErrClosed
	case s.receivers == 0 && !history:
		return ErrNoReceivers
	}
	return nil
}

// after returns the state that follows s when n messages are sent.
func (s state) after(n uint64, carries cargo) state {
	return state{
		next:      s.next + n,
		receivers: s.receivers,
		room:      s.room - uint16(min(uint64(s.room), n)),
		carries:   carries,
	}
}

// bare returns a new cell with c's state and no message.
func (c *cell[T]) bare() *cell[T] {
	b := &cell[T]{state: c.state}
	b.carries = nothing
	return b
}

// holds reports whether c, the content of a slot, is the message at pos.
func (c *cell[T]) holds(pos uint64) bool {
	return c != nil && c.next == pos+1 && c.carries == oneMessage
}

func (e *engine[T]) slot(pos uint64) *sched.Pointer[cell[T]] {
	return &e.ring[pos&uint64(len(e.ring)-1)]
}

// install puts the message cell c in its slot, unless it or something later is
// there. Positions in a slot only grow, so a late helper can undo nothing.
func (e *engine[T]) install(c *cell[T]) {
	slot := e.slot(c.next - 1)
	for {
		old := slot.Load()
		if old != nil && old.next >= c.next || slot.CompareAndSwap(old, c) {
			return
		}
	}
}

// A slab is a run of cells that share one allocation. Each is handed out once.
// One live cell keeps the whole slab alive, so a value with pointers never goes
// in one.
type slab[T any] struct {
	used  sched.Uint32
	cells [slabCells]cell[T]
}

const (
	slabCells   = 42  // with int values, a slab fills the 1 KiB size class
	maxSlabCell = 128 // bytes; beyond this a slab saves little and wastes much
)

// newCell returns a zero cell that has never been used.
func (e *engine[T]) newCell(pooled bool) *cell[T] {
	if !pooled || unsafe.Sizeof(cell[T]{}) > maxSlabCell {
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
