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
	return meter{allocs: mallocs(), cpu: cpuTime(), start: time.Now()}
}

func (m meter) stop() Result {
	return Result{Wall: time.Since(m.start), CPU: cpuTime() - m.cpu, Allocs: mallocs() - m.allocs}
}

func mallocs() uint64 {
	var s runtime.MemStats
	runtime.ReadMemStats(&s)
	return s.Mallocs
}

// live returns the bytes of heap and stack that are in use, after a collection.
func live() int64 {
	var s runtime.MemStats
	runtime.GC()
	runtime.GC() // stacks are freed a cycle late
	runtime.ReadMemStats(&s)
	return int64(s.HeapAlloc + s.StackInuse)
}
