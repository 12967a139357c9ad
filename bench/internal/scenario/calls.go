package scenario

import (
	"context"
	"fmt"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/workload"
)

const sendRecv = "send + receive, one goroutine"

func (p *planner) planCalls() {
	for _, asleep := range []int{100, 10_000} {
		for _, c := range append(workload.Engines[int64](), workload.Consume[int64](), workload.ChanRange[int64]()) {
			p.addPaused("calls", fmt.Sprintf("inside Send, %d asleep", asleep), workload.Lockstep(asleep), c, (*workload.Rig[int64]).TimeSend)
		}
	}
	p.addLoop("calls", sendRecv, "lockfree", 1, func(ctx context.Context) func(int) int {
		tx, rx := broadcast.Channel[int](workload.Capacity)
		return func(n int) (ok int) {
			for i := range n {
				tx.Send(i)
				if v, err := rx.Recv(ctx); err == nil && v == i {
					ok++
				}
			}
			return ok
		}
	})
	p.addLoop("calls", sendRecv, "chan-range", 1, func(context.Context) func(int) int {
		c := make(chan int, workload.Capacity)
		return func(n int) (ok int) {
			for i := range n {
				if c <- i; <-c == i {
					ok++
				}
			}
			return ok
		}
	})
}

// planLone measures a receiver whose work needs more stack than a new goroutine has.
func (p *planner) planLone() {
	w := workload.Logging(1)
	cs := []workload.Candidate[int64]{workload.Consume[int64](), workload.Recv[int64](), workload.ChanRange[int64]()}
	for _, c := range cs {
		p.addPaused("lone", "after a pause", w, c, (*workload.Rig[int64]).TimeRound)
	}
	w.Name = "lockstep"
	planWorkload(p, "lone", w, workload.Int, cs...)
}

// addPaused adds a cell that gives the median of the times that round returns. Each
// round begins with a pause.
func (p *planner) addPaused(table, column string, w workload.Workload, c workload.Candidate[int64], round func(*workload.Rig[int64]) time.Duration) {
	p.add(table, column, c.Name, func(context.Context) (res workload.Result, err error) {
		rig, err := workload.Start(w, c, workload.Int)
		if err != nil {
			return res, err
		}
		var times []time.Duration
		for start := time.Now(); times == nil || time.Since(start) < 2*p.d; {
			times = append(times, round(rig))
		}
		median, _ := workload.Summarize(times, func(d time.Duration) float64 { return float64(d) })
		res.Wall, res.Delivered = time.Duration(median), 1
		_, err = rig.Stop()
		return res, err
	})
}
