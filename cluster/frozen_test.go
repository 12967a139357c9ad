package cluster_test

import (
	"context"
	"errors"
	"runtime"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
)

// The socket thaws only when the test ends, so a call that waits for it hangs.
func TestCallsReturnWhileTheSocketIsStuck(t *testing.T) {
	ctx := begin(t)
	l := newLink(t, startServer(t))
	topic := open(ctx, t, l.nc, 8)
	rx := subscribe(ctx, t, topic)
	stuck, _ := l.freeze(t)
	waiting := make(chan error, 1)
	go func() { _, err := topic.Send(ctx, 0); waiting <- err }()
	<-stuck

	for name, call := range map[string]func(context.Context) error{
		"Send":          func(ctx context.Context) error { _, err := topic.Send(ctx, 0); return err },
		"SendBatch":     func(ctx context.Context) error { _, err := topic.SendBatch(ctx, []int{0, 1}); return err },
		"Subscribe":     func(ctx context.Context) error { _, err := topic.Subscribe(ctx); return err },
		"SubscribeAt":   func(ctx context.Context) error { _, err := topic.SubscribeAt(ctx, 9); return err },
		"SubscribeLast": func(ctx context.Context) error { _, err := topic.SubscribeLast(ctx, 1); return err },
		"Open":          func(ctx context.Context) error { _, err := cluster.Open[int](ctx, l.nc, "u", 8); return err },
	} {
		if err := call(briefly(ctx, t, 50*time.Millisecond)); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%s: error = %v", name, err)
		}
	}
	if !testing.Short() {
		awaitHealth(t, topic, "from the server")
	}
	topic.Close()
	wantError(t, <-waiting, "", broadcast.ErrClosed)
	_, err := rx.Recv(ctx)
	wantError(t, err, "", broadcast.ErrClosed)
}

// It counts goroutines, so it must not run in parallel.
func TestAbandonedSendsLeaveLittleBehind(t *testing.T) {
	ctx := t.Context()
	l := newLink(t, startServer(t))
	topic := openOf[[]byte](ctx, t, l.nc, 8, cluster.WithCodec(rawCodec{}), cluster.WithStorage(jetstream.MemoryStorage))
	rx := subscribe(ctx, t, topic)
	stuck, thaw := l.freeze(t)
	first, giveUp := context.WithCancel(ctx)
	go func() { <-stuck; giveUp() }()
	_, err := topic.Send(first, []byte("first"))
	wantError(t, err, "", context.Canceled)

	before, buf := runtime.NumGoroutine(), []byte("abandoned")
	for range 500 {
		_, err := topic.Send(briefly(ctx, t, 200*time.Microsecond), buf)
		wantError(t, err, "", context.DeadlineExceeded)
		buf[0]++ // the race detector would see a goroutine that still has it
	}
	poll(t, "the goroutines to be few", func() bool { return runtime.NumGoroutine() < before+100 })

	// What had not reached the socket is not sent late.
	thaw()
	_, err = topic.Send(ctx, []byte("last"))
	must(t, err)
	for _, want := range []string{"first", "last"} {
		v, err := rx.Recv(ctx)
		must(t, err)
		equal(t, "message", string(v), want)
	}
}

func TestCloseDoesNotWaitForTheCodec(t *testing.T) {
	ctx, entered := begin(t), make(chan struct{})
	topic := open(ctx, t, connect(t, startServer(t)), 8, cluster.WithCodec(decimalCodec{func() {
		close(entered)
		<-ctx.Done()
	}}))
	send(ctx, t, topic, 0, 1)
	<-entered
	topic.Close()
	must(t, ctx.Err())
}
