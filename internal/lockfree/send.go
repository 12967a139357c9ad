package lockfree

import (
	"math"
	"unsafe"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
)

// Reserve begins a send. The caller stores the value at v, and calls Publish. With
// gated, the send fails rather than overwrite an unread message.
//
// Here that only allocates a cell, unless the send is plainly refused.
func (e *Engine) Reserve(gated bool) (v unsafe.Pointer, err error) {
	t := e.tail.Load()
	if err := t.refusal(e.cfg.History); err != nil {
		return nil, err
	}
	if gated && t.room == 0 && e.roster.StillFull(e.cfg, e.Sent()) {
		return nil, e.full()
	}
	if e.cfg.Cap < minSlabCap || !e.plain() { // as newCell, and a call fewer
		return (*state)(e.cfg.Type.NewCells(1)).value(), nil
	}
	if c := e.fromSlab(); c != nil {
		return c.value(), nil
	}
	return e.newCell(t.next).value(), nil
}

// Publish completes a send. It returns the number of receivers, and the position
// after the message.
func (e *Engine) Publish(v unsafe.Pointer, gated bool) (receivers int, next uint64, err error) {
	c := cellOf(v) // ours alone until it becomes the tail
	var scan roster.Scan
	for {
		t := e.current()
		if err := t.refusal(e.cfg.History); err != nil {
			return 0, 0, err
		}
		s := *t
		if gated && s.room == 0 {
			// The swap below fails if any receiver joins after t.
			s.room = clampRoom(e.roster.Room(&scan, e.cfg, s.next))
			if s.room == 0 {
				return 0, 0, e.full()
			}
		}
		*c = s.after(1, oneMessage)
		if s.carries == waiters || s.mode&waitFlags != 0 {
			if !e.replaceAndWake(t, c) {
				continue
			}
		} else if e.tail.CompareAndSwap(t, c) {
			e.ring.install(c) // linearization point, unless another goroutine got there first
		} else {
			sched.Backoff()
			continue
		}
		return int(s.receivers), s.next + 1, nil
	}
}

// replaceAndWake swaps the tail t for next, which is a message or the end, and
// wakes those who wait in t. It reports false if the tail is no longer t.
func (e *Engine) replaceAndWake(t, next *state) bool {
	var w sleep.Wakeup
	w.Prepare(&e.groups, t.waitList(), t.next)
	if next.ended() {
		w.Stay = 0
	}
	next.setWaitFlags(w.Stay)
	if !e.tail.CompareAndSwap(t, next) {
		return false
	}
	if !next.ended() {
		e.ring.install(next)
	}
	w.Wake(&e.groups)
	return true
}

// full returns the error of a gated send that found no room.
func (e *Engine) full() error {
	if e.Closed() {
		return errs.ErrClosed
	}
	return errs.ErrFull
}

// Refusal returns the error that a send would give now, if any.
func (e *Engine) Refusal() error { return e.tail.Load().refusal(e.cfg.History) }

func clampRoom(room uint64) uint16 { return uint16(min(room, math.MaxUint16)) }

// A slab is a run of cells that share one allocation. Each is handed out once.
type slab struct {
	used     sched.Uint32
	cellSize uint32
	cells    unsafe.Pointer
}

const (
	slabCells    = 42  // with int values, a slab fills the 1 KiB size class
	maxSmallCell = 128 // bytes; beyond this a slab saves little and wastes much
	minSlabCap   = 64  // a slab would outweigh a smaller ring
)

// plain reports whether the values are small and without pointers. One live cell
// keeps its whole slab alive, so only such values may share one. They are not
// worth releasing either.
func (e *Engine) plain() bool { return !e.cfg.Type.HasPointers && e.cfg.Type.CellSize <= maxSmallCell }

// newCell returns a zero cell that has never been used, for about position pos.
func (e *Engine) newCell(pos uint64) *state {
	typ := &e.cfg.Type
	if !e.plain() || e.cfg.Cap < minSlabCap || pos-e.cfg.Origin < slabCells { // a channel earns its first slab
		return (*state)(typ.NewCells(1))
	}
	if c := e.fromSlab(); c != nil {
		return c
	}
	s := &slab{cells: typ.NewCells(slabCells), cellSize: typ.CellSize}
	e.slab.Store(s) // cell 0 is ours; a slab lost to a race is merely garbage
	return (*state)(s.cells)
}

// fromSlab returns the next cell of the current slab, or nil.
func (e *Engine) fromSlab() *state {
	if s := e.slab.Load(); s != nil {
		if i := s.used.Add(1); i < slabCells {
			return (*state)(unsafe.Add(s.cells, i*s.cellSize))
		}
	}
	return nil
}
