package cluster_test

import (
	"context"
	"errors"
	"fmt"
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

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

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

// expect receives up to position and compares the results, in which "-3" stands
// for a lag of three and "?5" for a decode error at position five.
func expect[T any](ctx context.Context, t testing.TB, rx *cluster.Receiver[T], position uint64, want string) {
	t.Helper()
	var got []string
	for rx.Position() < position {
		v, err := rx.Recv(ctx)
		switch err := err.(type) {
		case nil:
			got = append(got, fmt.Sprint(v))
		case *broadcast.LaggedError:
			got = append(got, fmt.Sprint("-", err.Missed))
		case *cluster.DecodeError:
			got = append(got, fmt.Sprint("?", err.Position))
		default:
			t.Fatalf("after %v: %v", got, err)
		}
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
