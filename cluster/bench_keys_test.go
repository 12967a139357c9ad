//go:build unix

package cluster_test

import (
	"context"
	"encoding/json"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster"
	"golang.org/x/sync/errgroup"
)

const benchCapacity = 1024

func room(i int) string { return "room-" + strconv.Itoa(i) }

// inParallel calls f for from up to but not including to, on so many goroutines.
func inParallel(b *testing.B, goroutines, from, to int, f func(i int) error) {
	var g errgroup.Group
	for first := range goroutines {
		g.Go(func() (err error) {
			for i := from + first; i < to && err == nil; i += goroutines {
				err = f(i)
			}
			return err
		})
	}
	must(b, g.Wait())
}

func sendEvent(ctx context.Context, rooms *cluster.Topics[event], key string) error {
	_, err := rooms.Send(ctx, key, newEvent(0))
	return err
}

// BenchmarkKeySend compares Send with the client's own synchronous publish to the
// same stream, which has no id, no condition and no stamp.
func BenchmarkKeySend(b *testing.B) {
	b.Run("file", func(b *testing.B) { compareKeySends(b, startServer(b)) })
	b.Run("replicas=3", func(b *testing.B) { compareKeySends(b, startCluster(b)[0], cluster.WithReplicas(3)) })
}

func compareKeySends(b *testing.B, srv *server.Server, opts ...cluster.Option) {
	const messages = 320
	ctx, nc := b.Context(), connect(b, srv)
	rooms, other := openKeysOf[event](ctx, b, nc, benchCapacity, opts...), openKeysOf[event](ctx, b, connect(b, srv), benchCapacity, opts...)
	js, prefix := operator(b, nc), subjectOf(ctx, b, nc, "plain-")

	timed := func(goroutines int, before, send func(i int) error) func() time.Duration {
		return func() time.Duration {
			if before != nil {
				inParallel(b, 16, 0, messages, before)
			}
			length := streamOf(ctx, b, nc).CachedInfo().State.LastSeq
			start := time.Now()
			inParallel(b, goroutines, 0, messages, send)
			elapsed := time.Since(start)
			equal(b, "length", streamOf(ctx, b, nc).CachedInfo().State.LastSeq, length+messages)
			return elapsed
		}
	}
	to := func(from *cluster.Topics[event], kind string) func(int) error {
		return func(i int) error { return sendEvent(ctx, from, kind+strconv.Itoa(i)) }
	}
	fresh := 0
	oneKey := func(int) error { return sendEvent(ctx, rooms, "one") }
	inParallel(b, 16, 0, messages, to(rooms, "own-"))
	names := []string{"Publish", "own", "shared", "new", "one-key", "32-on-one-key"}
	seconds := inTurns(b,
		timed(1, nil, func(i int) error {
			data, err := json.Marshal(newEvent(0))
			if err == nil {
				_, err = js.Publish(ctx, prefix+strconv.Itoa(i), data)
			}
			return err
		}),
		timed(1, nil, to(rooms, "own-")),
		timed(1, to(other, "shared-"), to(rooms, "shared-")),
		timed(1, nil, func(int) error { fresh++; return sendEvent(ctx, rooms, room(fresh)) }),
		timed(1, nil, oneKey),
		timed(32, nil, oneKey),
	)
	for i, name := range names {
		b.ReportMetric(messages/median(seconds[i]), name+"-msgs/s")
	}
	for i := 1; i <= 3; i++ {
		b.ReportMetric(speedup(seconds[i], seconds[0]), names[i]+"/Publish")
	}
	b.ReportMetric(speedup(seconds[5], seconds[4]), "32/1")
}

// BenchmarkKeyContention compares four instances that send to one key with one.
func BenchmarkKeyContention(b *testing.B) {
	const messages = 1000
	ctx, srv := b.Context(), startServer(b)
	var instances [4]*cluster.Topics[event]
	for i := range instances {
		instances[i] = openKeysOf[event](ctx, b, connect(b, srv), benchCapacity)
	}
	among := func(n int) func() time.Duration {
		return func() time.Duration {
			start := time.Now()
			inParallel(b, n, 0, messages, func(i int) error { return sendEvent(ctx, instances[i%n], "k") })
			return time.Since(start)
		}
	}
	seconds := inTurns(b, among(1), among(len(instances)))
	b.ReportMetric(speedup(seconds[1], seconds[0]), "4/1")
}

// connectToChild connects to a server in a child process, so that this one's memory
// and CPU time are the instance's.
func connectToChild(b *testing.B) func() *nats.Conn {
	node := startProcesses(b, 1)[0]
	return func() *nats.Conn { return node.connect() }
}

func heap() float64 {
	runtime.GC()
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc + m.StackInuse)
}

// percentOfACore returns what the process uses during three sweeps, while it calls
// each once a second.
func percentOfACore(b *testing.B, each func()) float64 {
	const seconds = 15
	used := func() time.Duration {
		var u syscall.Rusage
		must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &u))
		return time.Duration(u.Utime.Nano() + u.Stime.Nano())
	}
	before := used()
	for range seconds {
		each()
		time.Sleep(time.Second)
	}
	return 100 * (used() - before).Seconds() / seconds
}

// BenchmarkManyKeys has receivers for 10,000 of 100,000 keys, each of which has had a
// message. It takes the CPU time when nothing is sent, and when other keys are in
// use, so that each sweep has to ask. Run it with -benchtime 1x.
func BenchmarkManyKeys(b *testing.B) {
	b.Run("instance", func(b *testing.B) { measureManyKeys(b, connectToChild(b)) })
	b.Run("with-server", func(b *testing.B) {
		srv := startServer(b)
		measureManyKeys(b, func() *nats.Conn { return connect(b, srv) })
	})
}

func measureManyKeys(b *testing.B, connect func() *nats.Conn) {
	const keys, wanted = 100_000, 10_000
	ctx := b.Context()
	sender := openKeysOf[event](ctx, b, connect(), benchCapacity)
	inParallel(b, 64, 0, keys, func(i int) error { return sendEvent(ctx, sender, room(i)) })
	for b.Loop() {
		rooms := openKeysOf[event](ctx, b, connect(), benchCapacity)
		receivers := make([]*cluster.Receiver[event], wanted)
		bytes, goroutines := heap(), runtime.NumGoroutine()
		inParallel(b, 64, 0, wanted, func(i int) (err error) {
			receivers[i], err = rooms.Subscribe(ctx, room(i))
			return err
		})
		b.ReportMetric((heap()-bytes)/wanted, "B/key")
		inParallel(b, 64, 0, wanted, func(i int) error {
			err := sendEvent(ctx, sender, room(i))
			if err == nil {
				_, err = receivers[i].Recv(ctx)
			}
			return err
		})
		b.ReportMetric((heap()-bytes)/wanted, "B/key-with-a-message")
		time.Sleep(6 * time.Second) // for the sweep of those messages
		b.ReportMetric(percentOfACore(b, func() {}), "%core-idle")
		b.ReportMetric(percentOfACore(b, func() { must(b, sendEvent(ctx, sender, room(keys-1))) }), "%core-sweeping")
		b.ReportMetric(float64(runtime.NumGoroutine()-goroutines), "goroutines")
		must(b, rooms.Health())
		rooms.Close()
	}
	b.ReportMetric(0, "ns/op")
}

// BenchmarkManyTopics shows what keys save: it opens a Topic for each of 1,000, with
// the server in the process. Run it with -benchtime 1x.
func BenchmarkManyTopics(b *testing.B) {
	const n = 1000
	ctx, nc := b.Context(), connect(b, startServer(b))
	for b.Loop() {
		topics := make([]*cluster.Topic[event], n)
		bytes, goroutines := heap(), runtime.NumGoroutine()
		inParallel(b, 8, 0, n, func(i int) (err error) {
			topics[i], err = cluster.Open[event](ctx, nc, room(i), benchCapacity)
			return err
		})
		b.ReportMetric(percentOfACore(b, func() {}), "%core-idle")
		b.ReportMetric((heap()-bytes)/n, "B/topic")
		b.ReportMetric(float64(runtime.NumGoroutine()-goroutines)/n, "goroutines/topic")
		inParallel(b, 8, 0, n, func(i int) error {
			defer topics[i].Close()
			return topics[i].Health()
		})
	}
	b.ReportMetric(0, "ns/op")
}

// BenchmarkNewKeys takes the instance's heap as it sends to ever new keys. Run it
// with -benchtime 1x.
func BenchmarkNewKeys(b *testing.B) {
	const step = 50_000
	ctx, sent := b.Context(), 0
	rooms := openKeysOf[event](ctx, b, connectToChild(b)(), benchCapacity)
	for b.Loop() {
		for range 4 {
			inParallel(b, 64, sent, sent+step, func(i int) error { return sendEvent(ctx, rooms, room(i)) })
			sent += step
			b.ReportMetric(heap()/1e6, fmt.Sprintf("MB@%03dk", sent/1000))
		}
	}
	b.ReportMetric(0, "ns/op")
}

// BenchmarkUnwantedKeys counts what reaches an instance of the sends to other keys,
// and times a last message that is lost on its way. Run it with -benchtime 5x.
func BenchmarkUnwantedKeys(b *testing.B) {
	const messages = 2000
	ctx, srv := b.Context(), startServer(b)
	s := newSieve(b, srv)
	s.mark.Store(new("room-"))
	sender := openKeysOf[event](ctx, b, connect(b, srv), benchCapacity)
	rx := subscribeLast(ctx, b, openKeysOf[event](ctx, b, s.nc, benchCapacity), "wanted", 0)
	var slowest time.Duration
	for b.Loop() {
		s.lose(b, 1, func() { must(b, sendEvent(ctx, sender, "wanted")) })
		lost := time.Now()
		inParallel(b, 16, 0, messages, func(i int) error { return sendEvent(ctx, sender, room(i)) })
		_, err := rx.Recv(ctx)
		must(b, err)
		slowest = max(slowest, time.Since(lost))
	}
	b.ReportMetric(slowest.Seconds(), "s-for-a-lost-message")
	b.ReportMetric(float64(s.marked.Load()), "unwanted-messages")
	b.ReportMetric(0, "ns/op")
}

// BenchmarkFollowerCutOff times calls that need a direct get, on three replicas, before
// and after one follower is cut off. Run it with -benchtime 1x.
func BenchmarkFollowerCutOff(b *testing.B) {
	const keys = 500
	ctx, net, replicas := b.Context(), startNetwork(b), cluster.WithReplicas(3)
	openKeysOf[event](ctx, b, connect(b, net.nodes[0]), benchCapacity, replicas).Close()
	leader, follower, _ := roles(b, net.nodes)
	rooms := openKeysOf[event](ctx, b, connect(b, leader), benchCapacity, replicas)
	measure := func(name string) {
		var ms []float64
		for i := range keys {
			for _, call := range []func() error{
				func() error { return sendEvent(ctx, rooms, name+room(i)) },
				func() error { _, err := rooms.SubscribeLast(ctx, name+room(i), 1); return err },
			} {
				start := time.Now()
				must(b, call())
				ms = append(ms, time.Since(start).Seconds()*1000)
				must(b, rooms.Health())
			}
		}
		b.ReportMetric(median(ms), name+"-median-ms")
		b.ReportMetric(slices.Max(ms), name+"-slowest-ms")
	}
	for b.Loop() {
		measure("whole")
		net.isolated.Store(follower)
		measure("cut")
	}
	b.ReportMetric(0, "ns/op")
}
