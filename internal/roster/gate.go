package roster

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/config"
)

// Backpressure follows the LMAX Disruptor: the slowest receiver gates the sender,
// and one survey pays for many sends. The engine keeps the room that was found in
// its tail, where each send counts it down and each join corrects it.

// Clearance returns the position that every receiver must have reached before
// a message can be sent at next with nothing unread overwritten.
func Clearance(cfg *config.Config, next uint64) uint64 { return cfg.Oldest(next + 1) }

// Room returns how many sends from position next on overwrite nothing unread.
// The result holds if no receiver has joined since next was read. If one has, a
// second call with the same survey looks at the newcomers alone.
func (r *Roster[T]) Room(s *Survey[T], cfg *config.Config, next uint64) uint64 {
	goal := Clearance(cfg, next)
	gate := r.gate.Load()
	if !s.begun {
		// Resuming at the last obstacle makes it O(1) to find the ring still
		// full, and O(n), not O(n²), to wait for n receivers in turn.
		for l := gate; l != nil; l = l.Next() {
			if m := l.Value.mark.Load(); m != nil && m.At(Needed) < goal && !m.Left() {
				r.setGate(gate, l)
				return 0
			}
		}
	}
	blocked := s.Walk(r, next, goal, Needed, nil) != nil
	if r.setGate(gate, s.at); blocked {
		return 0
	}
	return cfg.Room(next, s.Floor)
}

func (r *Roster[T]) setGate(old, new *chain.Link[member[T]]) {
	if old != new {
		r.gate.Store(new)
	}
}

// AwaitRoom reports whether the receiver that Room last found in the way still
// is. If so, it will nudge the waiting senders when it makes room or leaves.
func (r *Roster[T]) AwaitRoom(cfg *config.Config, next uint64) bool {
	l := r.gate.Load()
	if l == nil {
		return false
	}
	m := l.Value.mark.Load()
	return m != nil && m.Await(Clearance(cfg, next), Needed)
}
