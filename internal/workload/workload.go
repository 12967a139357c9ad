// Package workload defines the loads under which fan-out implementations are
// compared, once for the benchmarks, cmd/broadcast-ab and the bench module.
package workload

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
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
	Work                      Work
	capacity                  int // 0 for Capacity
}

// WithCapacity returns w with buffers of n, and bursts of at most half that. It
// warms up until every slot has been used, so that nobody pays for a first touch.
func (w Workload) WithCapacity(n int) Workload {
	w.capacity, w.Burst = n, min(w.Burst, n/2)
	return w
}

// Lockstep sends one message a round, so every receiver sleeps for every message.
func Lockstep(receivers int) Workload {
	return Workload{Name: fmt.Sprint("lockstep/", receivers), Senders: 1, Receivers: receivers, Burst: 1}
}

// Contention is Lockstep with formatting work, like Tokio's own benchmark.
func Contention(receivers int) Workload { return working("contention", receivers, Format) }

// Socket is Lockstep with a write to a socket for each delivery.
func Socket(receivers int) Workload { return working("socket", receivers, Write) }

// Blocking is Lockstep in which each delivery waits for another goroutine.
func Blocking(receivers int) Workload { return working("blocking", receivers, Ask) }

// Logging is Lockstep in which each delivery encodes JSON and logs a line.
func Logging(receivers int) Workload { return working("logging", receivers, Log) }

func working(name string, receivers int, work Work) Workload {
	w := Lockstep(receivers)
	w.Name, w.Work = fmt.Sprint(name, "/", receivers), work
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
	worker  worker         // nil for NoWork
	others  sync.WaitGroup // the senders other than Round's caller
	sent    uint64
}

// Start starts the receivers and warms them up. The caller must call Stop.
func Start[T any](w Workload, c Candidate[T], p Payload[T]) (*Rig[T], error) {
	worker, err := w.Work.start(w.Receivers)
	if err != nil {
		return nil, err
	}
	var each func(*Sink[T])
	if worker != nil {
		each = func(s *Sink[T]) { s.digest += worker.do(s.index, s.seen) }
	}
	r := &Rig[T]{w: w, payload: p, worker: worker, group: startGroup(c.Open(cmp.Or(w.capacity, Capacity)), w.Receivers, uint64(w.Burst), each)}
	for range max(3, w.capacity/w.Burst) {
		r.Round()
	}
	return r, nil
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

// TimeRound is TimeSend, but returns the time of the whole round.
func (r *Rig[T]) TimeRound() time.Duration {
	time.Sleep(time.Millisecond)
	start := time.Now()
	r.Round()
	return time.Since(start)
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
func (r *Rig[T]) Stop() (missed uint64, err error) {
	if missed, err = r.group.stop(r.sent); r.worker != nil {
		err = errors.Join(err, r.worker.close())
	}
	return missed, err
}

// Measure runs whole rounds of w for at least d, or until ctx is done.
func Measure[T any](ctx context.Context, w Workload, c Candidate[T], p Payload[T], d time.Duration) (Result, error) {
	r, err := Start(w, c, p)
	if err != nil {
		return Result{}, err
	}
	return r.measure(ctx, d)
}

// Weigh is Measure that also finds the memory of each receiver, with its context
// and its stack.
func Weigh[T any](ctx context.Context, w Workload, c Candidate[T], p Payload[T], d time.Duration) (Result, error) {
	before := Live()
	r, err := Start(w, c, p)
	if err != nil {
		return Result{}, err
	}
	bytes := float64(Live()-before)/float64(w.Receivers) - float64(reflect.TypeFor[Sink[T]]().Size())
	res, err := r.measure(ctx, d)
	res.Bytes = bytes
	return res, err
}

// measure ends with Stop.
func (r *Rig[T]) measure(ctx context.Context, d time.Duration) (Result, error) {
	w := r.w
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
