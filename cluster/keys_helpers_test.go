package cluster_test

import (
	"context"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
)

func beginKeys(t *testing.T) context.Context {
	needServer(t, 2, 12, 2)
	return begin(t)
}

// beginLongKeys is beginKeys for a test that is slow, and in which the engine plays no part.
func beginLongKeys(t *testing.T) context.Context {
	if testing.Short() {
		t.Skip("waits for servers, or moves much data")
	}
	return beginKeys(t)
}

func openKeysOf[T any](ctx context.Context, t testing.TB, nc *nats.Conn, capacity int, opts ...cluster.Option) *cluster.Topics[T] {
	t.Helper()
	ts, err := cluster.OpenTopics[T](ctx, nc, topicName, capacity, opts...)
	must(t, err)
	t.Cleanup(ts.Close)
	return ts
}

var openKeys = openKeysOf[int]

func subscribeLast[T any](ctx context.Context, t testing.TB, ts *cluster.Topics[T], key string, n int) *cluster.Receiver[T] {
	t.Helper()
	rx, err := ts.SubscribeLast(ctx, key, n)
	must(t, err)
	t.Cleanup(rx.Close)
	return rx
}

func subscribeKeyAt[T any](ctx context.Context, t testing.TB, ts *cluster.Topics[T], key string, position uint64) *cluster.Receiver[T] {
	t.Helper()
	rx, err := ts.SubscribeAt(ctx, key, position)
	must(t, err)
	t.Cleanup(rx.Close)
	return rx
}

func resume[T any](ctx context.Context, t testing.TB, ts *cluster.Topics[T], key string, b broadcast.Bookmark) *cluster.Receiver[T] {
	t.Helper()
	rx, err := ts.Resume(ctx, key, b)
	must(t, err)
	t.Cleanup(rx.Close)
	equal(t, "bookmark", rx.Bookmark(), b)
	return rx
}

func wantStale[T any](ctx context.Context, t testing.TB, ts *cluster.Topics[T], key string, b broadcast.Bookmark) {
	t.Helper()
	_, err := ts.Resume(ctx, key, b)
	wantError(t, err, "", broadcast.ErrStaleBookmark)
}

// sendTo sends from up to but not including to, each at the position of its value.
func sendTo(ctx context.Context, t testing.TB, ts *cluster.Topics[int], key string, from, to int) {
	t.Helper()
	for v := from; v < to; v++ {
		position, err := ts.Send(ctx, key, v)
		must(t, err)
		equal(t, "position of the send", position, uint64(v))
	}
}

// subjectOf returns the stream's subject for a key that needs no escaping.
func subjectOf(ctx context.Context, t testing.TB, nc *nats.Conn, key string) string {
	t.Helper()
	return strings.TrimSuffix(streamOf(ctx, t, nc).CachedInfo().Config.Subjects[0], ">") + key
}

func purgeKey(ctx context.Context, t testing.TB, nc *nats.Conn, key string) {
	t.Helper()
	must(t, streamOf(ctx, t, nc).Purge(ctx, jetstream.WithPurgeSubject(subjectOf(ctx, t, nc, key))))
}

func awaitEmpty(ctx context.Context, t testing.TB, nc *nats.Conn) {
	t.Helper()
	poll(t, "an empty stream", func() bool { return streamOf(ctx, t, nc).CachedInfo().State.Msgs == 0 })
}

// next describes the next n results of rx.
func next[T any](ctx context.Context, rx *cluster.Receiver[T], n int) string {
	var got []string
	for range n {
		got = append(got, describe(rx.Recv(ctx)))
	}
	return strings.Join(got, " ")
}
