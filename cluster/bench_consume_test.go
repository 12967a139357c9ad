package cluster_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
)

// A receiver is what the local channel's and the topic's have in common.
type receiver interface {
	Recv(context.Context) (int, error)
	Consume(context.Context, func(int), func(uint64)) <-chan struct{}
	Close()
}

// BenchmarkConsume sets the gain of Consume over a goroutine in Recv on a topic
// beside that on a local channel. Each message reaches every receiver before the
// next is sent. The fan-out is timed from the message's arrival at the instance,
// and "end-to-end" adds its trip through the server.
func BenchmarkConsume(b *testing.B) {
	b.Run("receivers=1000", func(b *testing.B) { compareDelivery(b, 1000, 200) })
	b.Run("receivers=10000", func(b *testing.B) { compareDelivery(b, 10_000, 50) })
}

func compareDelivery(b *testing.B, receivers, messages int) {
	ctx := b.Context()
	var arrival time.Time
	topic := open(ctx, b, connect(b, startServer(b)), 1024, cluster.WithCodec(decimalCodec{func() { arrival = time.Now() }}))
	tx := broadcast.New[int](1024)
	defer tx.Close()
	var length uint64
	endToEnd := make(map[bool][]float64)
	onTopic := func(consume bool) func() time.Duration {
		return func() time.Duration {
			fanOut, whole := lockstep(b, receivers, messages, consume, &arrival, func() receiver {
				rx, err := topic.SubscribeAt(ctx, length)
				must(b, err)
				return rx
			}, func(v int) error {
				length++
				_, err := topic.Send(ctx, v)
				return err
			})
			endToEnd[consume] = append(endToEnd[consume], whole.Seconds())
			return fanOut
		}
	}
	locally := func(consume bool) func() time.Duration {
		return func() time.Duration {
			fanOut, _ := lockstep(b, receivers, messages, consume, &arrival, func() receiver { return tx.Subscribe() }, func(v int) error {
				arrival = time.Now()
				_, err := tx.Send(v)
				return err
			})
			return fanOut
		}
	}
	seconds := inTurns(b, onTopic(true), onTopic(false), locally(true), locally(false))
	for i, name := range []string{"topic-Consume", "topic-Recv", "local-Consume", "local-Recv"} {
		b.ReportMetric(1e9*median(seconds[i])/float64(receivers*messages), name+"-ns/delivery")
	}
	b.ReportMetric(speedup(seconds[0], seconds[1]), "topic-gain")
	b.ReportMetric(speedup(endToEnd[true], endToEnd[false]), "end-to-end-gain")
	b.ReportMetric(speedup(seconds[2], seconds[3]), "local-gain")
}

// lockstep times the delivery of each message to every receiver, in order.
func lockstep(b *testing.B, receivers, messages int, consume bool, arrival *time.Time,
	subscribe func() receiver, send func(int) error) (fanOut, whole time.Duration) {
	ctx, cancel := context.WithCancel(b.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()

	// Counting by groups keeps the cores from fighting over one counter.
	const group = 50
	groups := make([]struct {
		got atomic.Int64
		_   [120]byte
	}, receivers/group)
	var complete atomic.Int64
	reached := make(chan time.Time, 1)
	for i := range receivers {
		rx, next, g := subscribe(), 0, &groups[i/group]
		defer rx.Close()
		deliver := func(v int) {
			if v != next {
				b.Errorf("got %d, want %d", v, next)
			}
			if next++; g.got.Add(1)%group == 0 && complete.Add(1)%int64(len(groups)) == 0 {
				reached <- time.Now()
			}
		}
		if consume {
			rx.Consume(ctx, deliver, nil)
			continue
		}
		// With a context that cannot end, Recv is at its fastest.
		running.Go(func() {
			for v, err := rx.Recv(context.Background()); err == nil; v, err = rx.Recv(context.Background()) {
				deliver(v)
			}
		})
	}

	var start time.Time
	for v := range messages + 1 {
		must(b, send(v))
		if end := <-reached; v == 0 {
			start = end // every receiver has got going
		} else {
			fanOut += end.Sub(*arrival)
		}
	}
	return fanOut, time.Since(start)
}
