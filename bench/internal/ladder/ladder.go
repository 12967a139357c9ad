// Package ladder holds the classic fixed-role queues, from a blocking queue up.
// They show what each technique buys in Go, and how far a channel that can
// sleep, close and count its receivers is from a ring that does none of that.
//
// Capacities are powers of two. Except in Blocking, waiting is spinning.
package ladder

import (
	"runtime"
	"sync/atomic"
)

type pad [64]byte

// An index is an atomic counter on a cache line of its own.
type index struct {
	_ pad
	atomic.Uint64
	_ pad
}

// spin is called on each failed attempt. It yields now and then, so that the
// goroutines can outnumber the processors.
func spin(attempt int) {
	if attempt%128 == 127 {
		runtime.Gosched()
	}
}
