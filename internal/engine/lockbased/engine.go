// Package lockbased is the reference engine: a port of the design that Tokio's
// broadcast channel had when its slots had an RwLock. Package engine documents its methods.
package lockbased

import (
	"unsafe"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/engine"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/value"
)

// An Engine is the lock-based channel.
//
// The lock order is mu, then a slot. A slot's position is written under both
// locks, so either is enough to read it.
type Engine struct {
	// Read by every receive, and never written.
	cfg    *config.Config
	ring   value.Ptr // of cells
	mask   uint64    // the capacity, less one
	stride uintptr   // the size of a cell

	// For the calls that Tokio lacks. These are seldom written, and so keep the
	// tail off the cache line that every receive reads.
	roster   roster.List // cursors join it under mu
	groups   sleep.Groups
	listedAt sched.Uint64 // see Idle

	mu        sched.Mutex  // guards the tail: the fields below
	next      uint64       // position of the next send
	room      uint64       // at least this many more sends overwrite nothing unread
	floor     sched.Uint64 // no earlier message is held; may be read without mu
	receivers int32
	cloning   int32 // clones that are counted in new slots and have yet to join
	closed    bool
	reserved  bool
	waiters   node           // the sentinel of a circular list, oldest first
	consumers sleep.WaitList // waiting for next
	turn      chan struct{}  // to be closed when receivers reaches or leaves zero
}

var (
	_ engine.Engine[Cursor] = (*Engine)(nil)
	_ engine.Cursor[Cursor] = (*Cursor)(nil)
)

// A slot is what comes before the value in a cell of the ring.
type slot struct {
	_      [0]sched.Uint64 // aligns it to 8 bytes on every platform
	mu     sched.RWMutex
	unread sched.Uint32 // no fewer than the cursors that may still read the value
	next   uint64       // the position of the value, plus one; 0 if there is none
}

// These fail to compile unless a cell begins with its slot, and the value follows with no padding.
var (
	_ [0]struct{} = [unsafe.Offsetof(value.Cell[slot, byte]{}.Header)]struct{}{}
	_ [0]struct{} = [unsafe.Sizeof(slot{}) % 8]struct{}{}
)

// TypeOf returns the Type that this engine needs in its config.
func TypeOf[T any](shell any) value.Type { return value.NewType((*value.Of[slot, T])(nil), shell) }

func (s *slot) value() value.Ptr { return value.Behind(s) }

func (e *Engine) slot(pos uint64) *slot {
	return value.At[slot](e.ring.Field(uintptr(pos&e.mask) * e.stride))
}

func (e *Engine) Init(cfg *config.Config, first *Cursor) {
	e.cfg, e.next = cfg, cfg.Origin
	e.ring, e.mask, e.stride = cfg.Type.NewCells(int(cfg.Cap)), cfg.Cap-1, uintptr(cfg.Type.CellSize)
	e.waiters.prev, e.waiters.next = &e.waiters, &e.waiters
	if first != nil {
		e.join(first, e.next, e.next)
	}
}

// done counts one reader of s out, and reports whether it must now clear the
// value; with that call in it, done would not inline. The caller holds a read lock.
// That is enough for clearing, as every other reader has made its copy and no new
// one gets in without the write lock.
func (e *Engine) done(s *slot) bool {
	return !e.cfg.History && s.unread.Add(^uint32(0)) == 0 && e.cfg.Type.HasPointers
}

// countOut counts one reader out of the positions from pos up to end that are
// still held. It can be long, so the caller does not hold mu.
func (e *Engine) countOut(pos, end uint64) {
	for pos = max(pos, e.cfg.Oldest(end)); pos < end && !e.cfg.History; pos++ {
		s := e.slot(pos)
		s.mu.RLock()
		if s.next == pos+1 && e.done(s) {
			e.cfg.Type.Clear(s.value())
		}
		s.mu.RUnlock()
	}
}

func (e *Engine) Discard(from, end uint64) {
	e.mu.Lock()
	defer e.mu.Unlock()
	sched.Raise(&e.floor, end)
	for pos := from; pos < end; pos++ {
		if s := e.slot(pos); s.next == pos+1 {
			s.mu.Lock()
			s.next = 0
			e.cfg.Type.Clear(s.value())
			s.mu.Unlock()
		}
	}
}

func (e *Engine) Fetch(pos uint64) value.Ptr {
	s := e.slot(pos)
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.next != pos+1 {
		return value.Ptr{}
	}
	return e.cfg.Type.Clone(s.value(), 1)
}

func (e *Engine) Close() {
	e.mu.Lock()
	e.closed = true
	e.unlockAndWake(e.next)
}

func (e *Engine) CloseAt(next uint64) bool {
	e.mu.Lock()
	if e.next != next {
		e.mu.Unlock()
		return false
	}
	e.closed = true
	e.unlockAndWake(next)
	return true
}

func (e *Engine) Closed() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.closed
}

func (e *Engine) Sent() uint64 {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.next
}

func (e *Engine) Oldest(next uint64) uint64 {
	if e.cfg.Limited() {
		return max(e.cfg.Oldest(next), min(e.floor.Load(), next))
	}
	return e.cfg.Oldest(next)
}

func (e *Engine) Receivers() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return int(e.receivers)
}

func (e *Engine) Config() *config.Config { return e.cfg }

func (e *Engine) Roster() *roster.List { return &e.roster }
