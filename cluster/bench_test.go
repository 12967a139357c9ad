package cluster_test

import (
	"context"
	"encoding/json"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster"
	"golang.org/x/sync/errgroup"
)

type event struct {
	Seq    int     `json:"seq"`
	Symbol string  `json:"symbol"`
	Price  float64 `json:"price"`
	Note   string  `json:"note"`
}

func newEvent(seq int) event {
	return event{seq, "ABC", 101.25, "a message of about a hundred bytes in all, as JSON"}
}

// BenchmarkFanOut compares one Topic with one ordered consumer per receiver, on
// messages that are published while the clock runs. A round of 1,000 consumers
// stays under the 64 MB of pending output at which the server disconnects.
func BenchmarkFanOut(b *testing.B) {
	b.Run("receivers=1000", func(b *testing.B) { compare(b, 1000, 250, false) })
	b.Run("receivers=1", func(b *testing.B) { compare(b, 1, 50_000, false) })
}

// BenchmarkBacklog leaves the publisher's cost, which both sides share, out of
// the one-receiver comparison: the clock runs from attaching to a full stream.
func BenchmarkBacklog(b *testing.B) { compare(b, 1, 50_000, true) }

// A variant attaches receivers to the stream. Its wait returns when every one
// has decoded all the messages in order; a lag fails the benchmark.
type variant func(ctx context.Context, b *testing.B, nc *nats.Conn, receivers, messages int) (wait func() error, detach func())

// compare runs both variants in each iteration, taking turns to go first, and
// reports the medians of their rates and of the ratio within an iteration.
func compare(b *testing.B, receivers, messages int, backlog bool) {
	srv := startServer(b)
	publisher, subscriber := connect(b, srv), connect(b, srv)
	js := operator(b, publisher)
	keepStore(b.Context(), b, publisher)

	round := func(attach variant) time.Duration {
		ctx, cancel := context.WithTimeout(b.Context(), giveUp)
		defer cancel()
		creator, err := cluster.Open[event](ctx, publisher, topicName, messages)
		must(b, err)
		creator.Close()
		defer func() { must(b, js.DeleteStream(ctx, streamName)) }()
		subject := streamOf(ctx, b, publisher).CachedInfo().Config.Subjects[0]

		if backlog {
			publish(ctx, b, js, subject, messages)
		}
		runtime.GC()
		start := time.Now()
		wait, detach := attach(ctx, b, subscriber, receivers, messages)
		defer detach()
		if !backlog {
			must(b, subscriber.Flush()) // the first pulls are in
			runtime.GC()
			start = time.Now()
			publish(ctx, b, js, subject, messages)
		}
		must(b, wait())
		elapsed := time.Since(start)
		equal(b, "reconnects, which would spoil the figure", subscriber.Stats().Reconnects, 0)
		return elapsed
	}

	seconds := inTurns(b,
		func() time.Duration { return round(viaTopic) },
		func() time.Duration { return round(viaConsumers) })
	b.ReportMetric(float64(receivers*messages)/median(seconds[0]), "topic-deliveries/s")
	b.ReportMetric(float64(receivers*messages)/median(seconds[1]), "consumers-deliveries/s")
	b.ReportMetric(speedup(seconds[0], seconds[1]), "ratio")
}

// inTurns runs every variant in each iteration, a different one first, and
// returns the seconds that each took in each.
func inTurns(b *testing.B, variants ...func() time.Duration) [][]float64 {
	seconds := make([][]float64, len(variants))
	for i := 0; b.Loop(); i++ {
		for j := range variants {
			k := (i + j) % len(variants)
			seconds[k] = append(seconds[k], variants[k]().Seconds())
		}
	}
	b.ReportMetric(0, "ns/op")
	return seconds
}

// speedup returns the median of how much faster one variant was than another
// in the same iteration.
func speedup(of, over []float64) float64 {
	ratios := make([]float64, len(of))
	for i := range ratios {
		ratios[i] = over[i] / of[i]
	}
	return median(ratios)
}

func median(xs []float64) float64 {
	xs = slices.Sorted(slices.Values(xs))
	return (xs[(len(xs)-1)/2] + xs[len(xs)/2]) / 2
}

// publish pipelines its messages, so that round trips do not set the pace.
func publish(ctx context.Context, b *testing.B, js jetstream.JetStream, subject string, messages int, options ...func(seq int) jetstream.PublishOpt) {
	const inFlight = 1000
	opts := make([]jetstream.PublishOpt, len(options))
	for seq := 0; seq < messages; {
		for end := min(seq+inFlight, messages); seq < end; seq++ {
			for i, option := range options {
				opts[i] = option(seq)
			}
			data, err := json.Marshal(newEvent(seq))
			if err == nil {
				_, err = js.PublishAsync(subject, data, opts...)
			}
			if err != nil {
				b.Fatal(err)
			}
		}
		select {
		case <-js.PublishAsyncComplete():
		case <-ctx.Done():
			b.Fatal(ctx.Err())
		}
	}
}

func viaTopic(ctx context.Context, b *testing.B, nc *nats.Conn, receivers, messages int) (func() error, func()) {
	topic, err := cluster.Open[event](ctx, nc, topicName, messages)
	must(b, err)
	var g errgroup.Group
	for range receivers {
		rx, err := topic.SubscribeAt(ctx, 0)
		must(b, err)
		g.Go(func() error {
			defer rx.Close()
			for seq := range messages {
				if e, err := rx.Recv(ctx); err != nil || e.Seq != seq {
					return fmt.Errorf("got %d, %v at %d", e.Seq, err, seq)
				}
			}
			return nil
		})
	}
	return g.Wait, topic.Close
}

// viaConsumers uses the client's fastest way to read, a Consume callback, and
// decodes right there with no hand-over to another goroutine.
func viaConsumers(ctx context.Context, b *testing.B, nc *nats.Conn, receivers, messages int) (func() error, func()) {
	js := operator(b, nc)
	results := make(chan error, receivers)
	var running []jetstream.ConsumeContext
	for range receivers {
		consumer, err := js.OrderedConsumer(ctx, streamName, jetstream.OrderedConsumerConfig{})
		must(b, err)
		var finish sync.Once
		seq := 0
		consuming, err := consumer.Consume(func(msg jetstream.Msg) {
			var e event
			if err := json.Unmarshal(msg.Data(), &e); err != nil || e.Seq != seq {
				finish.Do(func() { results <- fmt.Errorf("got %d, %v at %d", e.Seq, err, seq) })
			}
			if seq++; seq == messages {
				finish.Do(func() { results <- nil })
			}
		})
		must(b, err)
		running = append(running, consuming)
	}
	wait := func() (err error) {
		for i := 0; i < receivers && err == nil; i++ {
			select {
			case err = <-results:
			case <-ctx.Done():
				err = ctx.Err()
			}
		}
		return err
	}
	return wait, func() {
		for _, consuming := range running {
			consuming.Stop()
		}
	}
}
