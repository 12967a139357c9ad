// Package ladder holds the classic fixed-role queues, from a blocking queue up.
// They show what each technique buys in Go, and how far a channel that can
// sleep, close and count its receivers is from a ring that does none of that.
//
// Capacities are powers of two. Except in Blocking, waiting is polling.
package ladder

import (
	"runtime"
	"sync/atomic"
	"time"
)

type pad [64]byte

// An index is an atomic counter on a cache line of its own.
type index struct {
	_ pad
	atomic.Uint64
	_ pad
}

// backOff follows a failed attempt. Polling without a pause would take the other
// side's cache line away before each of its writes. The yield lets goroutines
// outnumber processors.
func backOff() {
	runtime.Gosched()
	for start := time.Now(); time.Since(start) < pause; {
	}
}

// pause lets about a hundred values build up.
const pause = 3 * time.Microsecond
