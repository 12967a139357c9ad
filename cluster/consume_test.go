package cluster_test

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
)

// A transcript is a consumer's calls, each with the position during it.
type transcript struct {
	rx    *cluster.Receiver[int]
	calls []string
	after func() // each call
}

func (c *transcript) consume(ctx context.Context) <-chan struct{} {
	note := func(call string) {
		c.calls = append(c.calls, fmt.Sprint(call, "@", c.rx.Position()))
		if c.after != nil {
			c.after()
		}
	}
	return c.rx.Consume(ctx, func(v int) { note(fmt.Sprint(v)) }, func(missed uint64) { note(fmt.Sprint("-", missed)) })
}

func (c *transcript) String() string { return strings.Join(c.calls, " ") }

func TestConsume(t *testing.T) {
	ctx := begin(t)
	topic := gappy(ctx, t)
	whole := &transcript{rx: subscribeAt(ctx, t, topic, 0)}
	inGap := &transcript{rx: subscribeAt(ctx, t, topic, 3)}
	afterLag := &transcript{rx: subscribeAt(ctx, t, topic, 2)}
	expect(ctx, t, afterLag.rx, 4, "-2") // which leaves the next message in hand
	withoutOnLag, sum := subscribeAt(ctx, t, topic, 0), 0
	must(t, whole.rx.Err())

	done := []<-chan struct{}{whole.consume(ctx), inGap.consume(ctx), withoutOnLag.Consume(ctx, func(v int) { sum += v }, nil)}
	topic.Close()
	for _, ended := range append(done, afterLag.consume(ctx)) {
		<-ended
	}
	equal(t, "from the start", whole.String(), "0@1 1@2 -2@4 4@5 -1@6 6@7 7@8")
	equal(t, "from inside a gap", inGap.String(), "-1@4 4@5 -1@6 6@7 7@8")
	equal(t, "after a lag", afterLag.String(), "4@5 -1@6 6@7 7@8")
	equal(t, "sum", sum, 18)
	if err := whole.rx.Err(); err != broadcast.ErrClosed {
		t.Errorf("Err = %v, want plain ErrClosed", err)
	}
}

func TestConsumeEndsFromInsideOnLag(t *testing.T) {
	ctx := begin(t)
	topic := gappy(ctx, t)
	for _, want := range []error{context.Canceled, broadcast.ErrClosed} {
		consuming, cancel := context.WithCancel(ctx)
		defer cancel()
		c := &transcript{rx: subscribeAt(ctx, t, topic, 2), after: cancel}
		if want == broadcast.ErrClosed {
			c.after = c.rx.Close
		}
		<-c.consume(consuming)
		equal(t, "calls", c.String(), "-2@4")
		wantError(t, c.rx.Err(), "", want)
		equal(t, "Len", c.rx.Len(), 0)
	}
}

func TestConsumeCountsALocalLagAndGivesTheCause(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	topic := open(ctx, t, nc, 4)
	entered, proceed := make(chan struct{}), make(chan struct{})
	c := &transcript{rx: subscribe(ctx, t, topic), after: sync.OnceFunc(func() {
		close(entered)
		<-proceed
	})}
	done := c.consume(ctx)
	send(ctx, t, topic, 0, 1)
	<-entered
	send(ctx, t, topic, 1, 10)
	arrived(ctx, t, topic, 9)
	close(proceed)
	must(t, operator(t, nc).DeleteStream(ctx, streamName))
	<-done
	equal(t, "calls", c.String(), "0@1 -5@6 6@7 7@8 8@9 9@10")
	wantError(t, c.rx.Err(), "deleted", broadcast.ErrClosed, cluster.ErrStreamLost)
}

func TestConsumeMisuse(t *testing.T) {
	ctx := begin(t)
	rx := subscribe(ctx, t, open(ctx, t, connect(t, startServer(t)), 4))
	var none context.Context
	wantPanic(t, "nil context or function", func() { rx.Consume(none, func(int) {}, nil) })
	wantPanic(t, "nil context or function", func() { rx.Consume(ctx, nil, nil) })
	rx.Consume(ctx, func(int) {}, nil)
	wantPanic(t, "taken over", func() { rx.Consume(ctx, func(int) {}, nil) })
}

// It counts goroutines, so it must not run in parallel.
func TestIdleConsumersOwnNoGoroutine(t *testing.T) {
	ctx := t.Context()
	topic := open(ctx, t, connect(t, startServer(t)), 4)
	before := runtime.NumGoroutine()
	var delivered sync.WaitGroup
	for range 1000 {
		delivered.Add(1)
		subscribeAt(ctx, t, topic, 0).Consume(ctx, func(int) { delivered.Done() }, nil)
	}
	send(ctx, t, topic, 0, 1)
	delivered.Wait()
	poll(t, "the goroutines to be few", func() bool { return runtime.NumGoroutine() < before+100 })
}
