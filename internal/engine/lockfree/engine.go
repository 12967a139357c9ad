// Package lockfree is the default engine. Package engine documents its methods.
//
// Start at send.go and cursor.go. The file wakeup.go has the argument that no wake-up
// is lost, and docs/design.md has the whole design.
package lockfree

import (
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/engine"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// An Engine is the lock-free channel. Its state is the immutable value that tail
// points to, and every change of state swaps in one never used before.
//
// Invariants:
//   - Whoever reads the tail first puts its messages in the ring (see current).
//     So the ring lacks at most the newest send, and a stalled sender stalls nobody.
//   - A group of sleepers is listed for the tail's position exactly when the
//     tail's wait list holds it.
//   - The tail counts exactly the open cursors, and roster lists them all.
//   - turn is set exactly when the tail has the flag turnAsked, and is nil whenever
//     that count has just reached or left zero.
//
// Where an invariant spans two words, they change in one mwcas operation.
type Engine struct {
	// Read by receives, and seldom written.
	cfg      *config.Config
	releaser sched.Pointer[releaser]
	discards *discards // nil without a limit by age or bytes
	ring     ring      // which also keeps the fields on either side from sharing a line

	roster roster.List
	groups sleep.Groups
	turn   mwcas.Word[turn]

	slab  sched.Pointer[slab]
	tail  mwcas.Word[state]
	batch mwcas.Word[batch] // a SendBatch not yet wholly in the ring
}

var (
	_ engine.Engine[Cursor] = (*Engine)(nil)
	_ engine.Cursor[Cursor] = (*Cursor)(nil)
)

func (e *Engine) Init(cfg *config.Config, first *Cursor) {
	e.cfg = cfg
	e.ring.init(cfg.Cap)
	if cfg.Limited() {
		e.discards = new(discards)
	}
	if cfg.Type.CellSize > maxSmallCell {
		e.startReleaser() // clearing the value would not free the cell
	}
	t := &state{next: cfg.Origin}
	if first != nil {
		t.receivers = 1
		first.place(e, cfg.Origin, cfg.Origin)
		mwcas.CompareAndSwap(e.roster.Joining(&first.progress, cfg.Origin)) // one word, not yet shared
	}
	e.tail.CompareAndSwap(nil, t)
}

func (e *Engine) Close() {
	for !e.CloseAt(e.Sent()) {
	}
}

func (e *Engine) CloseAt(next uint64) bool {
	for {
		t := e.current()
		if t.next != next || t.ended() {
			return t.next == next
		}
		end := t.after(0, nothing)
		end.mode |= ended
		if e.replaceAndWake(t, &end) {
			return true
		}
	}
}

func (e *Engine) Closed() bool { return e.tail.Load().ended() }

func (e *Engine) Sent() uint64 { return e.current().next }

func (e *Engine) Oldest(next uint64) uint64 {
	if d := e.discards; d != nil {
		return max(e.cfg.Oldest(next), min(d.floor.Load(), next))
	}
	return e.cfg.Oldest(next)
}

func (e *Engine) Receivers() int { return int(e.tail.Load().receivers) }

func (e *Engine) Config() *config.Config { return e.cfg }

func (e *Engine) Roster() *roster.List { return &e.roster }
