package broadcast_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/internal/workload"
)

// benchWorkload times rounds of w. Rows named impl=broadcast use the engine of
// this build, so that benchstat can line up runs made with and without the tag.
func benchWorkload(b *testing.B, w workload.Workload, roundsPerOp int, more ...workload.Candidate[int64]) {
	candidates := []workload.Candidate[int64]{
		workload.Recv[int64](), workload.Consume[int64](), workload.LockBased[int64](), workload.ChanSelect[int64](), workload.ChanRange[int64](),
	}
	for i, c := range append(candidates, more...) {
		if i < 2 || i >= len(candidates) {
			c.Name = "broadcast" + c.Name[len(broadcast.Implementation):]
		}
		b.Run(fmt.Sprintf("%dx%d/impl=%s", w.Senders, w.Receivers, c.Name), func(b *testing.B) {
			b.ReportAllocs()
			rig := start(b, w, c)
			for b.Loop() {
				for range roundsPerOp {
					rig.Round()
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(roundsPerOp*w.Burst*w.Receivers), "ns/delivery")
			if missed, err := rig.Stop(); err != nil || missed != 0 {
				b.Fatalf("missed %d, err %v", missed, err)
			}
		})
	}
}

func start(b *testing.B, w workload.Workload, c workload.Candidate[int64]) *workload.Rig[int64] {
	rig, err := workload.Start(w, c, workload.Int)
	if err != nil {
		b.Fatal(err)
	}
	return rig
}

func BenchmarkContention(b *testing.B) {
	for _, n := range []int{10, 100, 1000, 10000} {
		benchWorkload(b, workload.Contention(n), 100)
	}
}

func BenchmarkLockstep(b *testing.B) {
	for _, n := range []int{1, 10, 100, 1000, 10000} {
		benchWorkload(b, workload.Lockstep(n), 1)
	}
}

func BenchmarkStream(b *testing.B) {
	benchWorkload(b, workload.Stream(1, 1), 1)
	benchWorkload(b, workload.Stream(1, 10), 1)
	benchWorkload(b, workload.Stream(1, 100), 1, workload.All[int64](), workload.RecvBatch[int64](), workload.SendWait[int64]())
	benchWorkload(b, workload.Stream(1, 1000), 1)
	benchWorkload(b, workload.Stream(4, 16), 1)
}

func BenchmarkSendAsleep(b *testing.B) {
	rig := start(b, workload.Lockstep(10000), workload.Recv[int64]())
	var inside time.Duration
	for b.Loop() {
		inside += rig.TimeSend()
	}
	b.ReportMetric(float64(inside)/float64(b.N), "ns/op")
	if _, err := rig.Stop(); err != nil {
		b.Fatal(err)
	}
}

func BenchmarkSendRecv(b *testing.B) {
	b.Run("int", func(b *testing.B) { benchSendRecv(b, 1) })
	b.Run("pointer", func(b *testing.B) { benchSendRecv(b, new(int)) })
	b.Run("chan", func(b *testing.B) {
		c := make(chan int, workload.Capacity)
		for b.Loop() {
			c <- 1
			<-c
		}
	})
}

func benchSendRecv[T any](b *testing.B, v T) {
	b.ReportAllocs()
	tx, rx := broadcast.Channel[T](workload.Capacity)
	ctx := b.Context()
	for b.Loop() {
		tx.Send(v)
		rx.Recv(ctx)
	}
}

// withSubscribers runs f on channels with few and with many idle receivers.
func withSubscribers(b *testing.B, f func(*testing.B, *broadcast.Sender[int])) {
	for _, n := range []int{1, 100_000} {
		b.Run(fmt.Sprint("subscribers=", n), func(b *testing.B) {
			b.ReportAllocs()
			tx := broadcast.New[int](workload.Capacity)
			for range n {
				tx.Subscribe()
			}
			f(b, tx)
		})
	}
}

func BenchmarkSend(b *testing.B) {
	withSubscribers(b, func(b *testing.B, tx *broadcast.Sender[int]) {
		for b.Loop() {
			tx.Send(1)
		}
	})
}

func BenchmarkSubscribeClose(b *testing.B) {
	withSubscribers(b, func(b *testing.B, tx *broadcast.Sender[int]) {
		for b.Loop() {
			tx.Subscribe().Close()
		}
	})
}

// Consumers come and go beside others that a sender keeps waking.
func BenchmarkConsumerChurn(b *testing.B) {
	for _, n := range []int{100, 10_000, 100_000} {
		b.Run(fmt.Sprint("consumers=", n), func(b *testing.B) {
			b.ReportAllocs()
			tx := broadcast.New[int](workload.Capacity)
			defer tx.Close()
			consumers := make([]*broadcast.Receiver[int], n)
			join := func(i int) {
				consumers[i] = tx.Subscribe()
				consumers[i].Consume(b.Context(), func(int) {}, nil)
			}
			for i := range n {
				join(i)
			}
			random := rand.New(rand.NewPCG(1, 2))
			for op := 0; b.Loop(); op++ {
				if op%(n/10) == 0 { // ten deliveries for each consumer replaced
					tx.Send(op)
				}
				i := random.IntN(n)
				consumers[i].Close()
				join(i)
			}
		})
	}
}

// Lock-freedom lets one call starve. This shows how far a sender in a tight
// loop holds up a subscriber.
func BenchmarkSubscribeCloseUnderFlood(b *testing.B) {
	tx, _ := broadcast.Channel[int](workload.Capacity)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for err := error(nil); err == nil; {
			_, err = tx.Send(1)
		}
	}()
	for b.Loop() {
		tx.Subscribe().Close()
	}
	tx.Close()
	<-done
}

// Totals visits each receiver once. A visit costs more once the receivers outgrow the cache.
func BenchmarkTotals(b *testing.B) {
	for _, keys := range []int{200, 2000} {
		for _, receivers := range []int{5000, 50_000} {
			for _, kind := range []string{"topics", "inboxes"} {
				b.Run(fmt.Sprintf("keys=%d/receivers=%d/of=%s", keys, receivers, kind), func(b *testing.B) {
					b.ReportAllocs()
					ts := broadcast.NewTopics[int, int](4)
					for i := range receivers {
						if kind == "topics" {
							ts.Subscribe(i % keys)
						} else {
							inboxFor(ts, 4, i%keys)
						}
					}
					for i := range 5 * keys { // so that every receiver has lost a message
						ts.Send(i%keys, i)
					}
					ts.Totals() // the first call allocates for each receiver that has lost something
					for b.Loop() {
						if t := ts.Totals(); t.Receivers != receivers || t.Lost != uint64(receivers) {
							b.Fatalf("%+v", t)
						}
					}
					b.ReportMetric(float64(b.Elapsed())/float64(b.N*receivers), "ns/receiver")
				})
			}
		}
	}
}

func BenchmarkIdleReceiver(b *testing.B) { benchIdle(b, func(*broadcast.Receiver[int]) {}) }

func BenchmarkIdleConsumer(b *testing.B) {
	benchIdle(b, func(rx *broadcast.Receiver[int]) { rx.Consume(b.Context(), func(int) {}, nil) })
}

func BenchmarkIdleForwarder(b *testing.B) {
	ch := make(chan int)
	benchIdle(b, func(rx *broadcast.Receiver[int]) { rx.Forward(b.Context(), ch, broadcast.ForwardOptions{}) })
}

func BenchmarkIdleLabelledReceiver(b *testing.B) {
	benchIdle(b, func(rx *broadcast.Receiver[int]) { rx.SetLabel("client") })
}

func benchIdle(b *testing.B, use func(*broadcast.Receiver[int])) {
	receivers := make([]*broadcast.Receiver[int], 10_000)
	var bytes int64
	for b.Loop() {
		clear(receivers)
		tx := broadcast.New[int](1)
		before := LiveHeap()
		for i := range receivers {
			receivers[i] = tx.Subscribe()
			use(receivers[i])
		}
		bytes += LiveHeap() - before
	}
	b.ReportMetric(float64(bytes)/float64(b.N*len(receivers)), "B/receiver")
	b.ReportMetric(0, "ns/op")
}
