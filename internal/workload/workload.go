// Package workload defines the loads under which fan-out implementations are
// compared, once for the benchmarks, cmd/broadcast-ab and the bench module.
package workload

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"time"
)

// Capacity is the buffer size of every standard workload.
const Capacity = 1024

// A Workload is a closed loop. In each round the senders send Burst messages
// between them, and then wait until every receiver has them all.
type Workload struct {
	Name                      string
	Senders, Receivers, Burst int
	Formats                   bool // receivers spend about a microsecond on each message
}

// Lockstep sends one message a round, so every receiver sleeps for every message.
func Lockstep(receivers int) Workload {
	return Workload{Name: fmt.Sprint("lockstep/", receivers), Senders: 1, Receivers: receivers, Burst: 1}
}

// Contention is Lockstep with formatting work, like Tokio's own benchmark.
func Contention(receivers int) Workload {
	w := Lockstep(receivers)
	w.Name, w.Formats = fmt.Sprint("contention/", receivers), true
	return w
}

// Stream sends half the capacity a round, so receivers mostly find a message waiting.
func Stream(senders, receivers int) Workload {
	return Workload{Name: fmt.Sprintf("stream/%dx%d", senders, receivers), Senders: senders, Receivers: receivers, Burst: Capacity / 2}
}

// A Rig is a Workload running on one Subject.
type Rig[T any] struct {
	w       Workload
	payload Payload[T]
	group   *group[T]
	others  sync.WaitGroup // the senders other than Round's caller
	sent    uint64
}

// Start starts the receivers and warms them up. The caller must call Stop.
func Start[T any](w Workload, c Candidate[T], p Payload[T]) *Rig[T] {
	var each func(*Sink[T])
	if w.Formats {
		each = func(s *Sink[T]) { s.digest += format(s.seen) }
	}
	r := &Rig[T]{w: w, payload: p, group: startGroup(c.Open(Capacity), w.Receivers, uint64(w.Burst), each)}
	for range 3 {
		r.Round()
	}
	return r
}

// Round runs one round.
func (r *Rig[T]) Round() {
	r.begin()
	share := r.w.Burst / r.w.Senders
	for range r.w.Senders - 1 {
		r.others.Go(func() { r.send(share) })
	}
	r.send(r.w.Burst - share*(r.w.Senders-1))
	r.others.Wait()
	r.group.round.Wait()
}

// TimeSend runs one round of a lockstep workload, once the receivers have had
// time to fall asleep, and returns the time spent inside Send.
func (r *Rig[T]) TimeSend() time.Duration {
	time.Sleep(time.Millisecond)
	r.begin()
	start := time.Now()
	r.send(1)
	inside := time.Since(start)
	r.group.round.Wait()
	return inside
}

func (r *Rig[T]) begin() {
	r.group.round.Add(r.w.Receivers)
	r.sent += uint64(r.w.Burst)
}

func (r *Rig[T]) send(n int) {
	subject, value := r.group.subject, r.payload.Make
	for i := range n {
		subject.Send(value(int64(i)))
	}
}

// Stop ends the receivers and checks that each accounts for every message.
func (r *Rig[T]) Stop() (missed uint64, err error) { return r.group.stop(r.sent) }

// Measure runs whole rounds of w for at least d, or until ctx is done.
func Measure[T any](ctx context.Context, w Workload, c Candidate[T], p Payload[T], d time.Duration) (Result, error) {
	r := Start(w, c, p)
	// Reading the clock would be a tenth of the shortest round.
	stride := max(1, 1000/(w.Burst*w.Receivers))
	warm := r.sent
	m := startMeter()
	for more := true; more; more = time.Since(m.start) < d && ctx.Err() == nil {
		for range stride {
			r.Round()
		}
	}
	res := m.stop()
	missed, err := r.Stop()
	res.Sent = r.sent - warm
	due := res.Sent * uint64(w.Receivers)
	res.Missed = min(missed, due)
	res.Delivered = due - res.Missed
	res.Lagged = float64(res.Missed) / float64(due)
	return res, err
}

// format writes pseudo-random numbers in decimal. It calls no library, so that
// a port to another language does the same work.
func format(seed uint64) uint64 {
	var text [20]byte
	var sum uint64
	for range 20 {
		seed = seed*6364136223846793005 + 1442695040888963407
		i := len(text)
		for n := seed; n > 0; n /= 10 {
			i--
			text[i] = '0' + byte(n%10)
		}
		sum += uint64(text[seed%uint64(len(text))])
	}
	return sum
}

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
