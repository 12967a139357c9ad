package cluster_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	if config := os.Getenv(serveVariable); config != "" {
		serve(config)
	}
	// The tests mostly wait, so more of them can run than there are cores.
	flag.Set("test.parallel", "12")
	// nats-server 2.10 starts one goroutine for the life of the process.
	goleak.VerifyTestMain(m, goleak.IgnoreTopFunction("github.com/nats-io/nats-server/v2/server.getAccessTime.func1.1"))
}

// giveUp turns a hang into a failure. No test depends on its value.
const giveUp = 90 * time.Second

const topicName, streamName = "t", "broadcast_t"

func begin(t *testing.T) context.Context {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), giveUp)
	t.Cleanup(cancel)
	return ctx
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

// wantError checks that err mentions text and matches every target.
func wantError(t testing.TB, err error, text string, targets ...error) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("error = %v, want one that mentions %q", err, text)
	}
	for _, target := range targets {
		if !errors.Is(err, target) {
			t.Fatalf("error = %v, want a match for %v", err, target)
		}
	}
}

func openOf[T any](ctx context.Context, t testing.TB, nc *nats.Conn, capacity int, opts ...cluster.Option) *cluster.Topic[T] {
	t.Helper()
	topic, err := cluster.Open[T](ctx, nc, topicName, capacity, opts...)
	must(t, err)
	t.Cleanup(topic.Close)
	return topic
}

var open = openOf[int]

func subscribe[T any](ctx context.Context, t testing.TB, topic *cluster.Topic[T]) *cluster.Receiver[T] {
	t.Helper()
	rx, err := topic.Subscribe(ctx)
	must(t, err)
	t.Cleanup(rx.Close)
	return rx
}

func subscribeAt[T any](ctx context.Context, t testing.TB, topic *cluster.Topic[T], position uint64) *cluster.Receiver[T] {
	t.Helper()
	rx, err := topic.SubscribeAt(ctx, position)
	must(t, err)
	t.Cleanup(rx.Close)
	return rx
}

// send sends from up to but not including to, each at the position of its value.
func send(ctx context.Context, t testing.TB, topic *cluster.Topic[int], from, to int) {
	t.Helper()
	for v := from; v < to; v++ {
		position, err := topic.Send(ctx, v)
		must(t, err)
		equal(t, "position of the send", position, uint64(v))
	}
}

// describe writes a result: "-3" stands for a lag of three, and "?5" for a decode
// error at position five.
func describe[T any](v T, err error) string {
	switch err := err.(type) {
	case nil:
		return fmt.Sprint(v)
	case *broadcast.LaggedError:
		return fmt.Sprint("-", err.Missed)
	case *cluster.DecodeError:
		return fmt.Sprint("?", err.Position)
	}
	return err.Error()
}

// expect receives up to position and compares the descriptions of the results.
func expect[T any](ctx context.Context, t testing.TB, rx *cluster.Receiver[T], position uint64, want string) {
	t.Helper()
	var got []string
	for at := rx.Position(); at < position; at = rx.Position() {
		v, err := rx.Recv(ctx)
		if rx.Position() == at {
			t.Fatalf("after %v: %v", got, err)
		}
		got = append(got, describe(v, err))
	}
	equal(t, "received", strings.Join(got, " "), want)
	equal(t, "position", rx.Position(), position)
}

// arrived waits until the message at position has reached topic's instance.
func arrived[T any](ctx context.Context, t testing.TB, topic *cluster.Topic[T], position uint64) {
	t.Helper()
	_, err := subscribeAt(ctx, t, topic, position).Recv(ctx)
	must(t, err)
}

// operator returns the server's API, as an operator's tools see it.
func operator(t testing.TB, nc *nats.Conn) jetstream.JetStream {
	t.Helper()
	js, err := jetstream.New(nc)
	must(t, err)
	return js
}

func streamOf(ctx context.Context, t testing.TB, nc *nats.Conn) jetstream.Stream {
	t.Helper()
	s, err := operator(t, nc).Stream(ctx, streamName)
	must(t, err)
	return s
}

// consumersOf returns the names of the consumers on the topic's stream.
func consumersOf(ctx context.Context, t testing.TB, nc *nats.Conn) (names []string) {
	t.Helper()
	list := streamOf(ctx, t, nc).ConsumerNames(ctx)
	for name := range list.Name() {
		names = append(names, name)
	}
	must(t, list.Err())
	return names
}

// briefly returns a context for a call that is expected to run out of time.
func briefly(ctx context.Context, t testing.TB, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(ctx, d)
	t.Cleanup(cancel)
	return ctx
}

// edit changes the topic's stream, as an operator would.
func edit(ctx context.Context, t testing.TB, nc *nats.Conn, change func(*jetstream.StreamConfig)) {
	t.Helper()
	cfg := streamOf(ctx, t, nc).CachedInfo().Config
	change(&cfg)
	_, err := operator(t, nc).UpdateStream(ctx, cfg)
	must(t, err)
}

// numbers returns from up to but not including to.
func numbers(from, to int) []int {
	vs := make([]int, to-from)
	for i := range vs {
		vs[i] = from + i
	}
	return vs
}

// sendBatch is send in one call.
func sendBatch(ctx context.Context, t testing.TB, topic *cluster.Topic[int], from, to int) {
	t.Helper()
	positions, err := topic.SendBatch(ctx, numbers(from, to))
	must(t, err)
	equal(t, "number of positions", len(positions), to-from)
	for i, position := range positions {
		if position != uint64(from+i) {
			t.Fatalf("%d was sent at position %d", from+i, position)
		}
	}
}

// quiet keeps the client from printing the errors that a test provokes.
var quiet = nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})

// keepStore creates another stream. A server that deletes an account's last one
// removes its directory in the background, which can make the next creation fail.
func keepStore(ctx context.Context, t testing.TB, nc *nats.Conn) {
	t.Helper()
	_, err := operator(t, nc).CreateStream(ctx, jetstream.StreamConfig{Name: "kept"})
	must(t, err)
}

// deleteConsumer deletes the topic's consumer once it has a pull to tell.
func deleteConsumer(ctx context.Context, t testing.TB, nc *nats.Conn) {
	t.Helper()
	name := consumersOf(ctx, t, nc)[0]
	poll(t, "a pull", func() bool {
		consumer, err := operator(t, nc).Consumer(ctx, streamName, name)
		must(t, err)
		return consumer.CachedInfo().NumWaiting > 0
	})
	must(t, operator(t, nc).DeleteConsumer(ctx, streamName, name))
}

func wantPanic(t testing.TB, text string, f func()) {
	t.Helper()
	defer func() { wantError(t, fmt.Errorf("%v", recover()), text) }()
	f()
}
