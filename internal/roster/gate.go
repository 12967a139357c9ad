package roster

import (
	"context"

	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/sleep"
)

// Backpressure follows the LMAX Disruptor: the slowest receiver gates the sender,
// and one scan pays for many sends. The engine keeps the room that was found in
// its tail, where each send counts it down and each join corrects it.

// Clearance returns the position that every receiver must have reached before
// a message can be sent at next with nothing unread overwritten.
func Clearance(cfg *config.Config, next uint64) uint64 { return cfg.Oldest(next + 1) }

// Room returns how many sends from position next on overwrite nothing unread.
// The result holds if no receiver has joined since next was read. If one has, a
// second call with the same scan looks at the newcomers alone.
func (r *List) Room(s *Scan, cfg *config.Config, next uint64) uint64 {
	goal := Clearance(cfg, next)
	last := r.lastObstacle()
	if !s.begun {
		// Resuming at the last obstacle makes it O(1) to find the ring still
		// full, and O(n), not O(n²), to wait for n receivers in turn.
		for l := last; l != nil; l = l.Next() {
			if l.Value.shortOf(goal) {
				r.setObstacle(last, l)
				return 0
			}
		}
	}
	blocked := s.Walk(r, next, goal, Gating, nil) != nil
	r.setObstacle(last, s.at)
	if blocked {
		return 0
	}
	return cfg.Room(next, s.Floor)
}

// AwaitRoom reports whether the receiver that Room last found in the way still
// is. If so, it will nudge the waiting senders when it makes room or leaves.
func (r *List) AwaitRoom(cfg *config.Config, next uint64) bool {
	l := r.lastObstacle()
	if l == nil {
		return false
	}
	p := l.Value.progress.Load()
	return p != nil && p.Await(Clearance(cfg, next), Gating)
}

func (m *member) shortOf(goal uint64) bool {
	p := m.progress.Load()
	return p != nil && p.At(Gating) < goal && !p.Left()
}

func (r *List) lastObstacle() *chain.Link[member] {
	if w := r.waiting.Load(); w != nil {
		return w.obstacle.Load()
	}
	return nil
}

func (r *List) setObstacle(old, new *chain.Link[member]) {
	if old != new {
		r.ownWaiting().obstacle.Store(new)
	}
}

// WaitToSend queues a sender; see [sleep.Queue.Wait].
func (r *List) WaitToSend(ctx context.Context, call sleep.Call, quit *sleep.Signal) {
	r.ownWaiting().senders.Wait(ctx, call, 0, quit)
}

// SendersWait reports whether any sender is queued.
func (r *List) SendersWait() bool {
	w := r.waiting.Load()
	return w != nil && w.senders.Busy()
}

// NudgeSenders makes the first of the queued senders try again.
func (r *List) NudgeSenders() {
	if w := r.waiting.Load(); w != nil {
		w.senders.Nudge()
	}
}
