package workload

import (
	"runtime"
	"time"
)

// Time measures f, which returns the number of operations it completed. They are
// reported as Delivered.
func Time(f func() uint64) Result {
	m := startMeter()
	n := f()
	res := m.stop()
	res.Delivered = n
	return res
}

// A meter measures the cost of a stretch of a run.
type meter struct {
	start  time.Time
	cpu    time.Duration
	allocs uint64
}

func startMeter() meter {
	runtime.GC() // so that no run pays for the garbage of the one before
	return meter{allocs: mallocs(), cpu: CPUTime(), start: time.Now()}
}

func (m meter) stop() Result {
	return Result{Wall: time.Since(m.start), CPU: CPUTime() - m.cpu, Allocs: mallocs() - m.allocs, Procs: runtime.GOMAXPROCS(0)}
}

func mallocs() uint64 {
	var s runtime.MemStats
	runtime.ReadMemStats(&s)
	return s.Mallocs
}

// Footprint returns the Bytes and Goroutines for each of the n things that build
// makes, once they have had time to go idle.
func Footprint(n int, build func() (keep any)) Result {
	bytes, goroutines := settle()
	keep := build()
	bytesAfter, goroutinesAfter := settle()
	runtime.KeepAlive(keep)
	return Result{
		Bytes:      float64(bytesAfter-bytes) / float64(n),
		Goroutines: float64(max(0, goroutinesAfter-goroutines)) / float64(n),
	}
}

// settle gives workers time to end, and cleanups time to run.
func settle() (bytes int64, goroutines int) {
	runtime.GC()
	time.Sleep(10 * time.Millisecond)
	return Live(), runtime.NumGoroutine()
}

// Live returns the bytes of heap and stack that are in use, after a collection.
func Live() int64 {
	var s runtime.MemStats
	runtime.GC()
	runtime.GC() // stacks are freed a cycle late
	runtime.ReadMemStats(&s)
	return int64(s.HeapAlloc + s.StackInuse)
}
