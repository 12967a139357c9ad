package scenario

import (
	"context"

	"github.com/broadcast/broadcast/bench/internal/peers"
	"github.com/broadcast/broadcast/internal/workload"
)

var workloads = []workload.Workload{
	workload.Stream(1, 1), workload.Stream(1, 10), workload.Stream(1, 100), workload.Stream(1, 1000), workload.Stream(4, 16),
	workload.Lockstep(1), workload.Lockstep(10), workload.Lockstep(100), workload.Lockstep(1000), workload.Lockstep(10_000),
	workload.Contention(10), workload.Contention(100), workload.Contention(1000), workload.Contention(10_000),
	workload.Socket(1000), workload.Blocking(1000),
}

func planPayload[T any](p *planner, payload workload.Payload[T]) {
	all := peers.All[T]() // the chans first
	for _, w := range workloads {
		if w.Work > workload.Format && payload.Name != workload.Int.Name {
			continue // the work dwarfs any payload
		}
		// The rows that are compared most run closest together.
		planWorkload(p, payload.Name, w, payload, workload.Consume[T](), workload.Recv[T]())
		planWorkload(p, payload.Name, w, payload, all[:2]...)
		planWorkload(p, payload.Name, w, payload, workload.LockBased[T]())
		planWorkload(p, payload.Name, w, payload, all[2:]...)
		if p.rust != nil && w.Work <= workload.Format {
			p.add(payload.Name, w.Name, p.rust.Name, func(ctx context.Context) (workload.Result, error) {
				return p.rust.measure(ctx, w, payload.Name, p.d)
			})
		}
	}
}

func (p *planner) planScale() {
	for _, w := range []workload.Workload{workload.Lockstep(10_000), workload.Lockstep(100_000), workload.Stream(1, 10_000), workload.Stream(1, 100_000)} {
		cs := []workload.Candidate[int64]{workload.Consume[int64](), workload.Recv[int64]()}
		if w.Burst == 1 {
			cs = append(cs, workload.ChanRange[int64]())
		}
		for _, c := range cs {
			p.add("scale", w.Name, c.Name, func(ctx context.Context) (workload.Result, error) {
				return workload.Weigh(ctx, w, c, workload.Int, p.d)
			})
		}
	}
}

// A Twin is a way of using the channel, and the same use of its nearest peer.
type Twin struct {
	Call, PeerText string
	Ours, Peer     workload.Candidate[int64]
}

// TwinWorkloads are the columns of the table "twins".
var TwinWorkloads = []workload.Workload{workload.Lockstep(10), workload.Lockstep(1000), workload.Stream(1, 100)}

// Twins returns the pairs of rows in the table "twins".
func Twins() []Twin {
	return []Twin{
		{"`All`", "`Recv`", workload.All[int64](), workload.Recv[int64]()},
		{"`SendWait`, `Recv`", "chan, `range`", workload.SendWait[int64](), workload.ChanRange[int64]()},
		{"`RecvBatch`", "cond-ring, 256 for each lock", workload.RecvBatch[int64](), peers.CondRingBatch[int64]()},
		{"`Ready` in a `select` of three", "a chan in the same `select`", workload.Ready[int64](), workload.ChanSelect3[int64]()},
		{"`Recv` with a fresh `WithTimeout`", "a chan with the same", workload.Timeout[int64](), workload.ChanTimeout[int64]()},
	}
}

func (p *planner) planTwins() {
	for _, w := range TwinWorkloads {
		for _, t := range Twins() {
			planWorkload(p, "twins", w, workload.Int, t.Ours, t.Peer)
		}
	}
}

// Paced is the load of the table "paced".
var Paced = workload.Load{Senders: 1, Receivers: 100, Capacity: workload.Capacity, Rate: 1000}

func (p *planner) planPaced() {
	for _, c := range append(workload.Engines[int64](), peers.All[int64]()...) {
		p.add("paced", "1x100", c.Name, func(ctx context.Context) (workload.Result, error) {
			return workload.MeasureLoad(ctx, Paced, c, workload.Int, 5*p.d)
		})
	}
}
