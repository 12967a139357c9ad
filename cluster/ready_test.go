package cluster_test

import (
	"context"
	"strings"
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
)

func isReady(ch <-chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}

// gappy returns a topic on which "0 1 -2 4 ?5 6 7" has arrived.
func gappy(ctx context.Context, t *testing.T) *cluster.Topic[int] {
	t.Helper()
	nc := connect(t, startServer(t))
	sender := open(ctx, t, nc, 8)
	send(ctx, t, sender, 0, 5)
	_, err := openOf[string](ctx, t, nc, 8).Send(ctx, "not a number")
	must(t, err)
	send(ctx, t, sender, 6, 8)
	for _, position := range []uint64{2, 3} {
		must(t, streamOf(ctx, t, nc).DeleteMsg(ctx, position+1))
	}
	topic := open(ctx, t, nc, 8)
	arrived(ctx, t, topic, 7)
	return topic
}

func TestTryRecvReadyAndLen(t *testing.T) {
	ctx := begin(t)
	topic := gappy(ctx, t)
	rx := subscribeAt(ctx, t, topic, 0)
	var got []string
	for isReady(rx.Ready()) {
		equal(t, "Len", rx.Len(), 8-int(rx.Position()))
		got = append(got, describe(rx.TryRecv()))
	}
	equal(t, "received", strings.Join(got, " "), "0 1 -2 4 ?5 6 7")
	_, err := rx.TryRecv()
	wantError(t, err, "", broadcast.ErrEmpty)

	ready := rx.Ready()
	sendBatch(ctx, t, topic, 8, 28)
	<-ready
	poll(t, "Len to exceed the capacity", func() bool { return rx.Len() == 20 })
	rx.Close()
	equal(t, "Len when closed", rx.Len(), 0)
	<-rx.Ready()
	_, err = rx.TryRecv()
	wantError(t, err, "", broadcast.ErrClosed)
}

func TestRecvBatch(t *testing.T) {
	ctx := begin(t)
	topic := gappy(ctx, t)
	for size, want := range map[int]string{1: "[0] [1] -2 [4] ?5 [6] [7]", 9: "[0 1] -2 [4] ?5 [6 7]"} {
		rx, buf := subscribeAt(ctx, t, topic, 0), make([]int, size)
		var got []string
		for rx.Position() < 8 {
			n, err := rx.RecvBatch(ctx, buf)
			equal(t, "messages xor an error", n > 0, err == nil)
			got = append(got, describe(buf[:n], err))
		}
		equal(t, "received", strings.Join(got, " "), want)
		equal(t, "with no buffer", describe(rx.RecvBatch(ctx, nil)), "0")
	}

	rx, buf := subscribeAt(ctx, t, topic, 6), make([]int, 9)
	topic.Close()
	equal(t, "draining", describe(rx.RecvBatch(ctx, buf)), "2")
	_, err := rx.RecvBatch(ctx, buf)
	wantError(t, err, "", broadcast.ErrClosed)
}

func TestReadyOnAnInstanceThatIsBehind(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	step := make(chan struct{}, 8)
	defer close(step)
	topic := open(ctx, t, nc, 8, cluster.WithCodec(decimalCodec{func() { <-step }}))
	send(ctx, t, topic, 0, 2)
	rx, closing := subscribe(ctx, t, topic), subscribe(ctx, t, topic)
	send(ctx, t, topic, 2, 5)
	ready, closingReady, lastReady := rx.Ready(), closing.Ready(), subscribe(ctx, t, topic).Ready()

	for position := range uint64(2) {
		step <- struct{}{}
		arrived(ctx, t, topic, position)
		equal(t, "ready for an earlier message", isReady(ready) || isReady(rx.Ready()), false)
		equal(t, "Len", rx.Len(), 0)
	}
	closing.Close()
	<-closingReady
	step <- struct{}{}
	<-ready
	equal(t, "received", describe(rx.TryRecv()), "2")
	equal(t, "ready again", isReady(rx.Ready()) || isReady(lastReady), false)
	topic.Close()
	<-lastReady
}

func TestSubscribeLast(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	sender := open(ctx, t, nc, 4)
	last := func(topic *cluster.Topic[int], n int) *cluster.Receiver[int] {
		rx, err := topic.SubscribeLast(ctx, n)
		must(t, err)
		return rx
	}
	equal(t, "position on an empty topic", last(sender, 3).Position(), 0)
	send(ctx, t, sender, 0, 2)
	expect(ctx, t, last(sender, 3), 2, "0 1")
	send(ctx, t, sender, 2, 10)
	for n, want := range map[int]string{-1: "", 0: "", 1: "9", 3: "7 8 9", 1 << 30: "6 7 8 9"} {
		expect(ctx, t, last(open(ctx, t, nc, 4), n), 10, want)
	}
}
