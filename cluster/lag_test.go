package cluster_test

import (
	"context"
	"math"
	"testing"

	"github.com/broadcast/broadcast"
)

func TestSkipToLast(t *testing.T) {
	ctx := begin(t)
	topic := gappy(ctx, t)
	for _, c := range []struct {
		n       int
		skipped uint64
		want    string
	}{{-1, 8, ""}, {1, 7, "7"}, {3, 5, "?5 6 7"}, {5, 3, "-1 4 ?5 6 7"}, {math.MaxInt, 0, "0 1 -2 4 ?5 6 7"}} {
		rx := subscribeAt(ctx, t, topic, 0)
		equal(t, "skipped", rx.SkipToLast(c.n), c.skipped)
		equal(t, "ready", isReady(rx.Ready()), c.want != "")
		expect(ctx, t, rx, 8, c.want)
		equal(t, "skipped at the end", rx.SkipToLast(4), 0)
	}
	for n, want := range map[int]string{0: "", 2: "6 7", 4: "4 ?5 6 7"} {
		rx := subscribeAt(ctx, t, topic, 2)
		expect(ctx, t, rx, 4, "-2") // which leaves the next message in hand
		rx.SkipToLast(n)
		equal(t, "ready", isReady(rx.Ready()), want != "")
		expect(ctx, t, rx, 8, want)
	}

	c := &transcript{rx: subscribeAt(ctx, t, topic, 2)}
	c.after = func() { c.rx.SkipToLast(1) }
	done := c.consume(ctx)
	topic.Close()
	<-done
	equal(t, "calls of a consumer that skips in onLag", c.String(), "-2@4 7@8")
	equal(t, "skipped when closed", c.rx.SkipToLast(0), 0)
}

func TestSkipToLastDuringAReplay(t *testing.T) {
	ctx, nc := beginKeys(t), connect(t, startServer(t))
	sendTo(ctx, t, openKeys(ctx, t, nc, 8), "k", 0, 6)
	codec, release := stalledAt(t, 2)
	rooms := openKeys(ctx, t, nc, 8, codec)
	rx, witness := subscribeLast(ctx, t, rooms, "k", 8), subscribeLast(ctx, t, rooms, "k", 8)
	expect(ctx, t, witness, 2, "0 1")
	equal(t, "skipped", rx.SkipToLast(1), 5)
	ready := rx.Ready()
	equal(t, "ready", isReady(ready), false)
	release()
	<-ready
	equal(t, "received", describe(rx.TryRecv()), "5")
}

func TestSkipToLastIntoANewEpoch(t *testing.T) {
	ctx, nc := beginKeys(t), connect(t, startServer(t))
	rooms := openKeys(ctx, t, nc, 8)
	rx, witness := subscribeLast(ctx, t, rooms, "k", 0), subscribeLast(ctx, t, rooms, "k", 0)
	for life := range 3 {
		if life > 0 {
			purgeKey(ctx, t, nc, "k")
		}
		sendTo(ctx, t, rooms, "k", 0, 2)
		equal(t, "received", next(ctx, witness, 2), "0 1")
	}
	equal(t, "skipped", rx.SkipToLast(1), 5)
	equal(t, "bookmark", rx.Bookmark(), broadcast.Bookmark{Epoch: witness.Bookmark().Epoch, Position: 1})
	expect(ctx, t, rx, 2, "1")
}

// lagged returns a context that AfterLag cancels, and its stop.
func lagged(t *testing.T, rx interface{ AfterLag(func()) func() bool }) (context.Context, func() bool) {
	ctx, cancel := context.WithCancel(context.Background())
	t.Cleanup(cancel)
	return ctx, rx.AfterLag(cancel)
}

func TestAfterLag(t *testing.T) {
	ctx := begin(t)
	topic := open(ctx, t, connect(t, startServer(t)), 2)
	stuck, reading, closed := subscribe(ctx, t, topic), subscribe(ctx, t, topic), subscribe(ctx, t, topic)
	cutOff, stopFired := lagged(t, stuck)
	stopped, stop := lagged(t, stuck)
	_, stopReading := lagged(t, reading)
	_, stopClosed := lagged(t, closed)
	wantPanic(t, "nil function", func() { stuck.AfterLag(nil) })
	closed.Close()
	equal(t, "stop after Close", stopClosed(), false)

	send(ctx, t, topic, 0, 2)
	expect(ctx, t, reading, 2, "0 1")
	equal(t, "stop when exactly full", stop(), true)
	equal(t, "stop again", stop(), false)
	send(ctx, t, topic, 2, 3)
	<-cutOff.Done()
	equal(t, "stop after the call", stopFired(), false)
	equal(t, "stop of one that kept up", stopReading(), true)
	must(t, stopped.Err())

	pending, _ := lagged(t, stuck)
	<-pending.Done()
	tooEarly, _ := lagged(t, subscribeAt(ctx, t, topic, 0))
	<-tooEarly.Done()
	expect(ctx, t, stuck, 1, "-1")
	_, stop = lagged(t, stuck)
	equal(t, "stop once the lag is told", stop(), true)
}

func TestAfterLagForMessagesThatNeverArrived(t *testing.T) {
	ctx, srv := beginKeys(t), startServer(t)
	nc, l := connect(t, srv), newLink(t, srv)
	sender, rooms := openKeys(ctx, t, nc, 4), openKeys(ctx, t, l.nc, 4)
	cutOff, _ := lagged(t, subscribeLast(ctx, t, rooms, "k", 0))
	l.cut(ctx)
	sendTo(ctx, t, sender, "k", 0, 5)
	l.restore(srv)
	<-cutOff.Done()
}

// The ring overwrites entries that the receiver would discard anyway.
func TestAfterLagOfAReceiverThatIsAhead(t *testing.T) {
	ctx, nc := beginKeys(t), connect(t, startServer(t))
	codec, release := stalledAt(t, 0)
	rooms := openKeys(ctx, t, nc, 2, codec)
	behind := subscribeLast(ctx, t, rooms, "k", 0)
	sendTo(ctx, t, rooms, "k", 0, 6)
	ahead := subscribeLast(ctx, t, rooms, "k", 0)
	_, stop := lagged(t, ahead)
	cutOff, _ := lagged(t, behind)
	release()
	<-cutOff.Done()
	sendTo(ctx, t, rooms, "k", 6, 7)
	expect(ctx, t, ahead, 7, "6")
	equal(t, "stop", stop(), true)
}
