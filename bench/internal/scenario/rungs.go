package scenario

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/bench/internal/ladder"
	"github.com/broadcast/broadcast/internal/workload"
)

// A rung is a queue set up for one producer and some consumers. The producer
// pushes 1, 2, 3 and so on, and each pop waits for a later number than its last.
type rung struct {
	push func(uint64)
	pops []func() uint64
}

func (p *planner) planLadder() {
	add := func(consumers int, name string, open func(context.Context) rung) {
		p.add("ladder", fmt.Sprint("1 to ", consumers), name, func(ctx context.Context) (workload.Result, error) {
			return open(ctx).climb(p.d), nil
		})
	}
	const n = workload.Capacity
	add(1, "blocking queue", func(context.Context) rung { return single(ladder.NewBlocking(n)) })
	add(1, "Michael-Scott queue", func(context.Context) rung { return single(ladder.NewMSQueue()) })
	add(1, "SPSC ring", func(context.Context) rung { return single(ladder.NewSPSC(n)) })
	add(1, "SPSC ring, padded and cached", func(context.Context) rung { return single(ladder.NewCachedSPSC(n)) })
	for _, consumers := range []int{1, 3} {
		add(consumers, "Disruptor ring", func(context.Context) rung {
			d := ladder.NewDisruptor(n, consumers)
			return fanOut(d.Push, consumers, func(i int) func() uint64 { return d.Consumers[i].Pop })
		})
		add(consumers, "seqlock (lossy)", func(context.Context) rung { return overwriting(ladder.NewSeqlock(1), consumers) })
		add(consumers, "seqlock queue (lossy)", func(context.Context) rung { return overwriting(ladder.NewSeqQueue(n, 1), consumers) })
		add(consumers, "broadcast, Send (lossy)", func(ctx context.Context) rung {
			tx := broadcast.New[uint64](n)
			return channel(ctx, tx, consumers, func(v uint64) { tx.Send(v) })
		})
		add(consumers, "broadcast, SendWait", func(ctx context.Context) rung {
			tx := broadcast.New[uint64](n)
			return channel(ctx, tx, consumers, func(v uint64) { tx.SendWait(ctx, v) })
		})
	}
}

func single(q interface {
	Push(uint64)
	Pop() uint64
}) rung {
	return rung{q.Push, []func() uint64{q.Pop}}
}

func fanOut(push func(uint64), consumers int, pop func(i int) func() uint64) rung {
	r := rung{push: push}
	for i := range consumers {
		r.pops = append(r.pops, pop(i))
	}
	return r
}

func overwriting(q interface {
	Write([]uint64)
	Read([]uint64, uint64) uint64
}, consumers int) rung {
	src := make([]uint64, 8) // a cache line each
	return fanOut(func(v uint64) { src[0] = v; q.Write(src) }, consumers, func(int) func() uint64 {
		dst := make([]uint64, 8)
		return func() uint64 {
			dst[1] = q.Read(dst, dst[1])
			return dst[0]
		}
	})
}

func channel(ctx context.Context, tx *broadcast.Sender[uint64], consumers int, push func(uint64)) rung {
	return fanOut(push, consumers, func(int) func() uint64 {
		rx := tx.Subscribe()
		return func() uint64 {
			for ctx.Err() == nil {
				if v, err := rx.Recv(ctx); err == nil {
					return v
				}
			}
			return lastNumber
		}
	})
}

const lastNumber = 1 << 62

// climb runs the rung flat out for d, and counts only what consumers got.
func (r rung) climb(d time.Duration) workload.Result {
	var sent uint64
	res := workload.Time(func() uint64 {
		var delivered atomic.Uint64
		var wg sync.WaitGroup
		for _, pop := range r.pops {
			wg.Go(func() {
				var n uint64
				for pop() != lastNumber {
					n++
				}
				delivered.Add(n)
			})
		}
		for start := time.Now(); time.Since(start) < d; {
			for range 4096 {
				sent++
				r.push(sent)
			}
		}
		r.push(lastNumber)
		wg.Wait()
		return delivered.Load()
	})
	res.Lagged = 1 - float64(res.Delivered)/float64(sent*uint64(len(r.pops)))
	return res
}
