package lockfree

import (
	"unsafe"

	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/value"
)

// TypeOf returns the Type that this engine needs in its config.
func TypeOf[T any](core any) value.Type {
	return value.NewType((*value.Of[header, T])(nil), (*runs[T])(nil), core)
}

type runs[T any] struct{}

// A header is a state without its methods, through which the whole engine would be
// compiled again wherever a channel is made.
type header state

type headerSlot = sched.Pointer[header]

// asHeaders converts the slots of a page.
func asHeaders(slots []sched.Pointer[state]) []headerSlot {
	return *(*[]headerSlot)(unsafe.Pointer(&slots))
}

// A runReader is any instance of runs.
type runReader interface {
	readRun(dst unsafe.Pointer, slots []headerSlot, from uint64) int
}

// readRun copies to an array the values from position from on, for as long as slots
// hold them. It is typed so that this loop makes no call.
func (*runs[T]) readRun(dst unsafe.Pointer, slots []headerSlot, from uint64) int {
	buf := unsafe.Slice((*T)(dst), len(slots))
	for i := range slots {
		m := slots[i].Load()
		if m == nil || m.next != from+uint64(i)+1 || m.carries != oneMessage { // as in holds
			return i
		}
		buf[i] = (*value.Cell[header, T])(unsafe.Pointer(m)).Value
	}
	return len(slots)
}

// A slab is a run of cells that share one allocation. Each is handed out once.
type slab struct {
	used  sched.Uint32
	len   uint32
	cells unsafe.Pointer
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

// newCell returns a cell that has never been used, with a copy of the value at v, for
// about position pos.
func (e *Engine) newCell(v unsafe.Pointer, pos uint64) *state {
	typ := &e.cfg.Type
	if s := e.slab.Load(); s != nil {
		if i := s.used.Add(1); i < s.len {
			c := (*state)(unsafe.Add(s.cells, i*typ.CellSize))
			typ.Copy(c.value(), v)
			return c
		}
	}
	if e.cfg.Cap < minSlabCap || !e.plain() || pos-e.cfg.Origin < maxSlabCells { // a channel earns its first slab
		return (*state)(typ.NewCell(v))
	}
	n := min(maxSlabCells, e.cfg.Cap/2)
	s := &slab{len: uint32(n), cells: typ.NewCells(int(n))}
	e.slab.Store(s) // cell 0 is ours; a slab lost to a race is merely garbage
	typ.Copy((*state)(s.cells).value(), v)
	return (*state)(s.cells)
}
