package cluster_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"golang.org/x/sync/errgroup"
)

// census describes each open receiver as label:backlog:lost.
func census(receivers func(func(broadcast.ReceiverInfo) bool)) string {
	var all []string
	for info := range receivers {
		all = append(all, fmt.Sprintf("%s:%d:%d", info.Label, info.Backlog, info.Lost))
	}
	slices.Sort(all)
	return fmt.Sprint(all)
}

func labelled(rx *cluster.Receiver[int], label string) *cluster.Receiver[int] {
	rx.SetLabel(label)
	return rx
}

// reached waits until the message at position has reached topic's instance, and leaves no receiver.
func reached(ctx context.Context, t *testing.T, topic *cluster.Topic[int], position uint64) {
	t.Helper()
	rx := subscribeAt(ctx, t, topic, position)
	defer rx.Close()
	_, err := rx.Recv(ctx)
	must(t, err)
}

func TestTotalsOfATopic(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	topic, other := open(ctx, t, nc, 4), open(ctx, t, nc, 4)
	idle, told := labelled(subscribe(ctx, t, topic), "idle"), labelled(subscribe(ctx, t, topic), "told")
	skipping := labelled(subscribe(ctx, t, topic), "skipping")
	send(ctx, t, topic, 0, 2)
	sendBatch(ctx, t, topic, 2, 5)
	send(ctx, t, other, 5, 7)
	reached(ctx, t, topic, 6)
	late := labelled(subscribeAt(ctx, t, topic, 0), "late")
	equal(t, "receivers", census(topic.Receivers()), "[idle:7:3 late:7:0 skipping:7:3 told:7:3]")
	equal(t, "totals", topic.Totals(), broadcast.Totals{Sent: 5, Lost: 9, Receivers: 4, MaxBacklog: 7})

	expect(ctx, t, told, 3, "-3") // which leaves the next message in hand, safe from an overwrite
	expect(ctx, t, late, 4, "-3 3")
	equal(t, "skipped", skipping.SkipToLast(1), 6)
	send(ctx, t, other, 7, 9)
	reached(ctx, t, topic, 8)
	equal(t, "receivers", census(topic.Receivers()), "[idle:9:5 late:5:1 skipping:3:3 told:6:4]")
	expect(ctx, t, told, 9, "3 -1 5 6 7 8")

	idle.Close()
	for range topic.Receivers() {
		late.Close() // the loop may call anything
		break
	}
	topic.Close()
	equal(t, "receivers", census(topic.Receivers()), "[skipping:3:3 told:0:4]")
	equal(t, "totals", topic.Totals(), broadcast.Totals{Sent: 5, Lost: 13, Receivers: 2, MaxBacklog: 3})
	equal(t, "totals of the other instance", other.Totals(), broadcast.Totals{Sent: 4})
}

func TestTotalsOfKeys(t *testing.T) {
	ctx, srv := beginKeys(t), startServer(t)
	l := newLink(t, srv)
	sender, rooms := openKeys(ctx, t, connect(t, srv), 4), openKeys(ctx, t, l.nc, 4)
	sendTo(ctx, t, rooms, "log", 0, 6)
	replaying := labelled(subscribeKeyAt(ctx, t, rooms, "log", 0), "log")
	expect(ctx, t, replaying, 3, "-2 2")
	away, witness := labelled(subscribeLast(ctx, t, rooms, "away", 0), "away"), subscribeLast(ctx, t, rooms, "away", 0)
	_, err := rooms.Send(ctx, string(make([]byte, 300)), 0)
	wantError(t, err, "limit")

	l.cut(ctx)
	sendTo(ctx, t, sender, "away", 0, 7)
	l.restore(srv)
	expect(ctx, t, witness, 7, "-3 3 4 5 6")
	equal(t, "receivers", census(rooms.Receivers()), "[:0:3 away:7:3 log:3:0]")

	consuming, cancel := context.WithCancel(ctx)
	<-away.Consume(consuming, func(int) { cancel() }, nil)
	equal(t, "totals", rooms.Totals(), broadcast.Totals{Sent: 6, Lost: 6, Receivers: 2, MaxBacklog: 3})
}

// Receivers are there from the start, so all that they miss is lost.
func TestLostIsWhatReceiversMissed(t *testing.T) {
	const sent, receivers = 2000, 4
	ctx := begin(t)
	topic := open(ctx, t, connect(t, startServer(t)), 2)
	var missed [receivers]uint64
	var g errgroup.Group
	for i := range receivers {
		rx, random := subscribe(ctx, t, topic), rand.New(rand.NewPCG(uint64(i), 0))
		g.Go(func() error {
			var before uint64
			for buf := make([]int, 3); rx.Position() < sent; {
				_, err := rx.RecvBatch(ctx, buf[:1+random.IntN(3)])
				if lag, ok := err.(*broadcast.LaggedError); ok {
					missed[i] += lag.Missed
				} else if err != nil {
					return err
				}
				now := topic.Totals().Lost
				if now < before {
					return fmt.Errorf("Lost fell from %d to %d", before, now)
				}
				before = now
			}
			return nil
		})
	}
	sendBatch(ctx, t, topic, 0, sent)
	must(t, g.Wait())
	var got []uint64
	for info := range topic.Receivers() {
		got = append(got, info.Lost)
	}
	equal(t, "total", topic.Totals().Lost, missed[0]+missed[1]+missed[2]+missed[3])
	equal(t, "lost", slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(missed[:])))
}

func TestDone(t *testing.T) {
	ctx := begin(t)
	topic := gappy(ctx, t)
	plain, called := subscribe(ctx, t, topic), make(chan struct{})
	plain.AfterDone(func() { close(called) })
	equal(t, "stopped", plain.AfterDone(func() { t.Error("a stopped function ran") })(), true)
	wantPanic(t, "nil function", func() { plain.AfterDone(nil) })

	// The message in hand makes Consume change its local receiver, which is not the end.
	consumed := subscribeAt(ctx, t, topic, 2)
	expect(ctx, t, consumed, 4, "-2")
	early, entered, proceed := consumed.Done(), make(chan struct{}), make(chan struct{})
	done := consumed.Consume(ctx, func(int) { close(entered); <-proceed }, nil)
	<-entered
	consumed.Close()
	equal(t, "done during a call", isReady(early) || isReady(done), false)
	close(proceed)
	<-done
	equal(t, "done with Consume", isReady(early), true)
	wantError(t, consumed.Err(), "", broadcast.ErrClosed)

	asked := subscribe(ctx, t, topic) // only after Consume
	done = asked.Consume(ctx, func(int) {}, nil)
	after := make(chan error)
	asked.AfterDone(func() { after <- asked.Err() })
	equal(t, "done while idle", isReady(asked.Done()), false)

	topic.Close()
	wantError(t, <-after, "", broadcast.ErrClosed)
	equal(t, "done after AfterDone", isReady(done) && isReady(asked.Done()), true)
	equal(t, "done at the topic's end", isReady(plain.Done()), false)
	plain.Close()
	equal(t, "done after Close", isReady(plain.Done()), true)
	<-called
	must(t, plain.Err())
	<-plain.Consume(ctx, func(int) { t.Error("a closed receiver got a message") }, nil)
	wantError(t, plain.Err(), "", broadcast.ErrClosed)
}

// stalledAt returns a codec that decodes n messages, and the rest only after release.
func stalledAt(t *testing.T, n int) (codec cluster.Option, release func()) {
	stalled, release := context.WithCancel(t.Context())
	var mu sync.Mutex
	return cluster.WithCodec(decimalCodec{func() {
		mu.Lock()
		defer mu.Unlock()
		if n--; n < 0 {
			<-stalled.Done()
		}
	}}), release
}

func TestSubscriptionKnowsItsBacklog(t *testing.T) {
	check := func(ctx context.Context, t *testing.T, release func(), receivers ...*cluster.Receiver[int]) {
		for _, rx := range receivers {
			equal(t, "Len", rx.Len(), 3)
			_, err := rx.TryRecv()
			wantError(t, err, "", broadcast.ErrEmpty)
		}
		release()
		for _, rx := range receivers {
			expect(ctx, t, rx, 5, "2 3 4")
			equal(t, "Len", rx.Len(), 0)
		}
	}
	t.Run("topic", func(t *testing.T) {
		ctx, nc := begin(t), connect(t, startServer(t))
		codec, release := stalledAt(t, 0)
		sender := open(ctx, t, nc, 8)
		send(ctx, t, sender, 0, 2)
		b, topic := subscribe(ctx, t, sender).Bookmark(), open(ctx, t, nc, 8, codec)
		send(ctx, t, sender, 2, 5) // of which the instance has not heard
		resumed, err := topic.Resume(ctx, b)
		must(t, err)
		last, err := topic.SubscribeLast(ctx, 3)
		must(t, err)
		check(ctx, t, release, resumed, last, subscribeAt(ctx, t, topic, 2))
	})
	t.Run("key", func(t *testing.T) {
		ctx, nc := beginKeys(t), connect(t, startServer(t))
		codec, release := stalledAt(t, 0)
		sender, rooms := openKeys(ctx, t, nc, 8), openKeys(ctx, t, nc, 8, codec)
		sendTo(ctx, t, sender, "k", 0, 2)
		b := endOf(ctx, t, sender, "k")
		sendTo(ctx, t, sender, "k", 2, 5)
		equal(t, "Len of a key with no value", subscribeLast(ctx, t, rooms, "new", 1).Len(), 0)
		check(ctx, t, release, resume(ctx, t, rooms, "k", b), subscribeLast(ctx, t, rooms, "k", 3), subscribeKeyAt(ctx, t, rooms, "k", 2))
	})
	t.Run("that will not come", func(t *testing.T) {
		ctx, nc := begin(t), connect(t, startServer(t))
		codec, _ := stalledAt(t, 1)
		send(ctx, t, open(ctx, t, nc, 8), 0, 5)
		topic := open(ctx, t, nc, 8, codec)
		rx := subscribeAt(ctx, t, topic, 0)
		<-rx.Ready()
		topic.Close()
		equal(t, "Len", rx.Len(), 1)
	})
}

func TestKeySubscribeAt(t *testing.T) {
	ctx, nc := beginKeys(t), connect(t, startServer(t))
	rooms := openKeys(ctx, t, nc, 4)
	_, err := rooms.SubscribeAt(ctx, "k", 1)
	wantError(t, err, "at 1, where the next is 0", broadcast.ErrFuturePosition)
	equal(t, "length", streamOf(ctx, t, nc).CachedInfo().State.LastSeq, 0)
	first := subscribeKeyAt(ctx, t, rooms, "k", 0)
	resume(ctx, t, rooms, "k", first.Bookmark())

	sendTo(ctx, t, rooms, "k", 0, 6)
	expect(ctx, t, subscribeKeyAt(ctx, t, openKeys(ctx, t, nc, 4), "k", 0), 6, "-2 2 3 4 5")
	_, err = rooms.SubscribeAt(ctx, "k", 7)
	wantError(t, err, "", broadcast.ErrFuturePosition)
	atEnd := subscribeKeyAt(ctx, t, rooms, "k", 6)
	sendTo(ctx, t, rooms, "k", 6, 7)
	expect(ctx, t, atEnd, 7, "6")
}
