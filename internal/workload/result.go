package workload

import (
	"context"
	"math"
	"math/bits"
	"slices"
	"sync/atomic"
	"time"
)

// A Result is the outcome of one run.
type Result struct {
	Wall, CPU         time.Duration
	Sent              uint64
	Delivered, Missed uint64  // summed over receivers
	Lagged            float64 // the share of due deliveries that were missed
	Allocs            uint64
	Bytes             float64       // for each receiver or key
	Goroutines        float64       // likewise
	Heap              int64         // bytes that are still in use at the end
	Longest           time.Duration // of single sends
	P50, P99          time.Duration // delivery latency, for a Load
	Procs             int           // GOMAXPROCS during the run
}

// NsPerDelivery is the wall time per message received. A lagged message is not
// throughput.
func (r Result) NsPerDelivery() float64 { return float64(r.Wall) / float64(max(1, r.Delivered)) }

// AllocsPerSend is the whole process's allocations per message sent.
func (r Result) AllocsPerSend() float64 { return float64(r.Allocs) / float64(max(1, r.Sent)) }

// A Series is one measurement and its results so far.
type Series struct {
	Once  func(context.Context) (Result, error)
	Procs int // if not 0, the GOMAXPROCS of each process that [Isolate] starts
	Runs  []Result
}

// Run measures once more. It keeps no run that failed or that ctx cut short.
func (s *Series) Run(ctx context.Context) error {
	res, err := s.Once(ctx)
	if err == nil {
		err = ctx.Err()
	}
	if err == nil {
		s.Runs = append(s.Runs, res)
	}
	return err
}

// Summarize returns the median of a figure over runs, and its spread: half the
// range, as a fraction of the median.
func Summarize[R any](runs []R, figure func(R) float64) (median, spread float64) {
	xs := make([]float64, len(runs))
	for i, r := range runs {
		xs[i] = figure(r)
	}
	slices.Sort(xs)
	n := len(xs)
	if median = (xs[(n-1)/2] + xs[n/2]) / 2; median != 0 {
		spread = (xs[n-1] - xs[0]) / 2 / median
	}
	return median, spread
}

// A histogram counts durations to within 1/32 of their size. Any number of
// goroutines can add to one, which a histogram per receiver could not afford.
type histogram struct {
	counts [64 << subBits]atomic.Uint64
}

const subBits = 5

func (h *histogram) add(d time.Duration) {
	n := uint64(max(d, 0))
	shift := max(0, bits.Len64(n)-subBits-1)
	h.counts[shift<<subBits+int(n>>shift)].Add(1)
}

// quantile returns the lower bound of the bucket that holds quantile q, or 0 if
// there are no samples.
func (h *histogram) quantile(q float64) time.Duration {
	var total, below uint64
	for i := range h.counts {
		total += h.counts[i].Load()
	}
	for i := range h.counts {
		if below += h.counts[i].Load(); below >= uint64(math.Ceil(q*float64(total))) {
			shift := max(0, i>>subBits-1)
			return time.Duration(i-shift<<subBits) << shift
		}
	}
	return 0
}
