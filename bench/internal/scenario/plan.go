// Package scenario defines what the benchmarks measure. Each scenario checks
// what it delivered, and none formats a result.
package scenario

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/broadcast/broadcast/bench/internal/sheet"
	"github.com/broadcast/broadcast/internal/workload"
)

// A planner adds cells to a sheet. Each run lasts about d.
type planner struct {
	sheet.Sheet
	d    time.Duration
	rust *Tokio // nil if it could not be built
}

func (p *planner) add(table, column, row string, once func(context.Context) (workload.Result, error)) *sheet.Cell {
	c := &sheet.Cell{Table: table, Column: column, Row: row, Series: workload.Series{Once: once}}
	p.Sheet = append(p.Sheet, c)
	return c
}

// Plan returns every measurement, not yet run. Each run lasts about d. If rust is
// nil, Tokio is left out.
func Plan(rust *Tokio, d time.Duration) sheet.Sheet {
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
	p.planCrowd()
	p.planForward()
	p.planIdle()
	p.planLimits()
	p.planBuild()
	p.planPaced()
	p.planLadder()
	p.planWords()
	return p.Sheet
}

func planWorkload[T any](p *planner, table string, w workload.Workload, payload workload.Payload[T], cs ...workload.Candidate[T]) {
	for _, c := range cs {
		p.add(table, w.Name, c.Name, func(ctx context.Context) (workload.Result, error) {
			return workload.Measure(ctx, w, c, payload, p.d)
		})
	}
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
