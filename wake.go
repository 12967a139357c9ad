//go:build !broadcast_lockbased

package broadcast

import (
	"math"
	"runtime"
	"time"

	"github.com/broadcast/broadcast/internal/sched"
)

// These are variables so that a model can reach every path with few receivers.
var (
	inlineWakes = 16  // by the sender itself, which bounds the time inside Send
	wakeChunk   = 128 // half of a processor's run queue

	laneWidth uint32 = 64 // receivers that subscribed in a row
)

const slowYield = time.Millisecond

// wake rings a stack that the caller has taken. It leaves most of a long one to
// a goroutine that lives just for that.
func wake(w *waiter) {
	if rest := ring(w, inlineWakes); rest != nil {
		sched.Go(func() { wakeAll(rest) })
	}
}

// wakeAll rings one chunk at once, which gives other processors work while it
// sorts the rest.
func wakeAll(w *waiter) {
	if w = ring(w, wakeChunk); w != nil {
		wakeByLane(w)
	}
}

// wakeByLane rings neighbours together. Receivers fall asleep in ever more
// random order, and with thousands that costs each several cache misses; those
// that subscribed together tend to be close in memory.
//
// It yields between chunks, so that receivers run on the processor that has just
// touched their memory while another takes over the waking. On a machine that
// is busy with other work, each yield would delay the rest, so it stops.
func wakeByLane(w *waiter) {
	var lanes [math.MaxUint8 + 1]*waiter
	for w != nil {
		// Each new link leads to a waiter that was above, so a pruner's late
		// Relink, which expects one that was below, fails.
		below := w.Below()
		w.Arm(lanes[w.Lane])
		lanes[w.Lane], w = w, below
	}
	rung, yield := 0, true
	for _, w := range &lanes {
		for ; w != nil; w = w.Ring() {
			if rung++; yield && rung == wakeChunk {
				start := time.Now()
				runtime.Gosched()
				rung, yield = 0, time.Since(start) < slowYield
			}
		}
	}
}

// ring rings up to n waiters from w on, and returns the rest.
func ring(w *waiter, n int) *waiter {
	for ; w != nil && n > 0; n-- {
		w = w.Ring()
	}
	return w
}
