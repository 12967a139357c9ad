package main

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/bench/internal/peers"
	"github.com/broadcast/broadcast/internal/workload"
	"github.com/broadcast/broadcast/mwcas"
)

var workloads = []workload.Workload{
	workload.Stream(1, 1), workload.Stream(1, 10), workload.Stream(1, 100), workload.Stream(1, 1000), workload.Stream(4, 16),
	workload.Lockstep(1), workload.Lockstep(10), workload.Lockstep(100), workload.Lockstep(1000), workload.Lockstep(10_000),
	workload.Contention(10), workload.Contention(100), workload.Contention(1000), workload.Contention(10_000),
	workload.Socket(1000), workload.Blocking(1000),
}

// A planner adds cells to a sheet. Each run lasts about d.
type planner struct {
	sheet
	d    time.Duration
	rust *tokio // nil if it could not be built
}

func (p *planner) add(table, column, row string, once func(context.Context) (workload.Result, error)) *cell {
	c := &cell{table: table, column: column, row: row, Series: workload.Series{Once: once}}
	p.sheet = append(p.sheet, c)
	return c
}

func plan(rust *tokio, d time.Duration) sheet {
	p := &planner{d: d, rust: rust}
	planPayload(p, workload.Int)
	planPayload(p, workload.Struct)
	planPayload(p, workload.Pointer)
	p.planScale()
	p.planTwins()
	p.planCalls()
	p.planLone()
	p.planTopics()
	p.planInboxes()
	p.planForward()
	p.planIdle()
	p.planLimits()
	p.planBuild()
	p.planPaced()
	p.planLadder()
	p.planWords()
	return p.sheet
}

func planWorkload[T any](p *planner, table string, w workload.Workload, payload workload.Payload[T], cs ...workload.Candidate[T]) {
	for _, c := range cs {
		p.add(table, w.Name, c.Name, func(ctx context.Context) (workload.Result, error) {
			return workload.Measure(ctx, w, c, payload, p.d)
		})
	}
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
			p.add(payload.Name, w.Name, p.rust.name, func(ctx context.Context) (workload.Result, error) {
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

// A twin is a way of using the channel, and the same use of its nearest peer.
type twin struct {
	call, peerText string
	ours, peer     workload.Candidate[int64]
}

var twinWorkloads = []workload.Workload{workload.Lockstep(10), workload.Lockstep(1000), workload.Stream(1, 100)}

func twins() []twin {
	return []twin{
		{"`All`", "`Recv`", workload.All[int64](), workload.Recv[int64]()},
		{"`SendWait`, `Recv`", "chan, `range`", workload.SendWait[int64](), workload.ChanRange[int64]()},
		{"`RecvBatch`", "cond-ring, 256 for each lock", workload.RecvBatch[int64](), peers.CondRingBatch[int64]()},
		{"`Ready` in a `select` of three", "a chan in the same `select`", workload.Ready[int64](), workload.ChanSelect3[int64]()},
		{"`Recv` with a fresh `WithTimeout`", "a chan with the same", workload.Timeout[int64](), workload.ChanTimeout[int64]()},
	}
}

func (p *planner) planTwins() {
	for _, w := range twinWorkloads {
		for _, t := range twins() {
			planWorkload(p, "twins", w, workload.Int, t.ours, t.peer)
		}
	}
}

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

// attempts is how many calls an addLoop makes for each reading of the clock.
const attempts = 1000

// addLoop adds a cell in which goroutines call one function over and over. The
// function makes n attempts and returns how many succeeded.
func (p *planner) addLoop(table, column, row string, goroutines int, setup func(context.Context) func(n int) int) {
	p.add(table, column, row, func(ctx context.Context) (workload.Result, error) {
		attempt := setup(ctx)
		return workload.Time(func() uint64 {
			var done atomic.Uint64
			var wg sync.WaitGroup
			for range goroutines {
				wg.Go(func() {
					for start, more := time.Now(), true; more; more = time.Since(start) < p.d {
						done.Add(uint64(attempt(attempts)))
					}
				})
			}
			wg.Wait()
			return done.Load()
		}), nil
	})
}

// A trial is a loop for one goroutine, in which every attempt must succeed.
type trial struct {
	attempt func(n int) (ok int)
	check   func() error // if not nil, called at the end
}

func (p *planner) addTrial(table, column, row string, setup func() trial) {
	p.add(table, column, row, func(context.Context) (workload.Result, error) {
		t, made := setup(), uint64(0)
		res := workload.Time(func() (ok uint64) {
			for start := time.Now(); made == 0 || time.Since(start) < p.d; made += attempts {
				ok += uint64(t.attempt(attempts))
			}
			return ok
		})
		if res.Delivered != made {
			return res, fmt.Errorf("%d of %d attempts succeeded", res.Delivered, made)
		}
		if t.check == nil {
			return res, nil
		}
		return res, t.check()
	})
}

var paced = workload.Load{Senders: 1, Receivers: 100, Capacity: workload.Capacity, Rate: 1000}

func (p *planner) planPaced() {
	for _, c := range append(workload.Engines[int64](), peers.All[int64]()...) {
		p.add("paced", "1x100", c.Name, func(ctx context.Context) (workload.Result, error) {
			return workload.MeasureLoad(ctx, paced, c, workload.Int, 5*p.d)
		})
	}
}

// planWords flips k words between two values, as one operation.
func (p *planner) planWords() {
	a, b := new(int), new(int)
	flip := func(v *int) *int {
		if v == a {
			return b
		}
		return a
	}
	for _, k := range []int{1, 2, 4, 8} {
		for i, goroutines := range []int{1, max(2, runtime.GOMAXPROCS(0))} {
			column, how := fmt.Sprint("k = ", k), []string{", alone", ", contended"}[i]
			p.addLoop("words", column, "mwcas"+how, goroutines, func(context.Context) func(int) int {
				words := make([]mwcas.Word[int], k)
				return func(n int) (ok int) {
					ops := make([]mwcas.Op, k, 8)
					for range n {
						old := words[0].Load()
						for w := range words {
							ops[w] = words[w].Change(old, flip(old))
						}
						if mwcas.CompareAndSwap(ops...) {
							ok++
						}
					}
					return ok
				}
			})
			p.addLoop("words", column, "mutex"+how, goroutines, func(context.Context) func(int) int {
				var mu sync.Mutex
				words := make([]*int, k)
				return func(n int) int {
					for range n {
						mu.Lock()
						for w, old := range words {
							words[w] = flip(old)
						}
						mu.Unlock()
					}
					return n
				}
			})
		}
	}
}
