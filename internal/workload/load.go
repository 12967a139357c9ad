package workload

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// A Load is an open loop: senders keep their own pace, whatever receivers do.
type Load struct {
	Senders, Receivers, Capacity int
	Work                         time.Duration // that a receiver spends busy on each message
	Rate                         float64       // messages a second from all senders; 0 is flat out
}

// sampleEvery thins the latency samples of a flat-out load, where reading the
// clock would cost more than the delivery. Being prime, it does not fall in
// step with a ring.
const sampleEvery = 61

// MeasureLoad runs l for d, or until ctx is done. Latency runs from the call of
// Send to the return of the receive.
func MeasureLoad[T any](ctx context.Context, l Load, c Candidate[T], p Payload[T], d time.Duration) (Result, error) {
	var (
		stopped atomic.Bool // the drain that follows is checked but not measured
		latency histogram
		epoch   = time.Now().Add(-1) // so that no stamp is 0, which means unsampled
	)
	g := startGroup(c.Open(l.Capacity), l.Receivers, noRounds, func(s *Sink[T]) {
		if stopped.Load() {
			return
		}
		s.timely++
		if stamp := p.Read(s.last); stamp != 0 {
			latency.add(time.Since(epoch) - time.Duration(stamp))
		}
		if l.Work > 0 {
			for start := time.Now(); time.Since(start) < l.Work && !stopped.Load(); {
			}
		}
	})

	var sent atomic.Uint64
	var senders sync.WaitGroup
	m := startMeter()
	ctx, cancel := context.WithTimeout(ctx, d)
	defer cancel()
	for first := range l.Senders {
		senders.Go(func() {
			timer := time.NewTimer(d)
			defer timer.Stop()
			var n uint64
			for ; !stopped.Load(); n++ {
				if l.Rate > 0 {
					// The senders take turns on one schedule.
					due := (float64(n)*float64(l.Senders) + float64(first)) / l.Rate
					if due >= d.Seconds() || !sleepUntil(ctx, timer, m.start.Add(time.Duration(due*1e9))) {
						break
					}
				}
				var stamp int64
				if l.Rate > 0 || n%sampleEvery == 0 {
					stamp = int64(time.Since(epoch))
				}
				g.subject.Send(p.Make(stamp))
			}
			sent.Add(n)
		})
	}
	<-ctx.Done()
	stopped.Store(true)
	res := m.stop()
	senders.Wait()

	var err error
	res.Sent = sent.Load()
	res.Missed, err = g.stop(res.Sent)
	res.Lagged = float64(res.Missed) / float64(max(1, res.Sent*uint64(l.Receivers)))
	for _, s := range g.sinks {
		res.Delivered += s.timely
	}
	res.P50, res.P99 = latency.quantile(0.50), latency.quantile(0.99)
	return res, err
}

// sleepUntil reports false if ctx ended first.
func sleepUntil(ctx context.Context, timer *time.Timer, t time.Time) bool {
	if d := time.Until(t); d > 0 {
		timer.Reset(d)
		select {
		case <-timer.C:
		case <-ctx.Done():
			return false
		}
	}
	return true
}
