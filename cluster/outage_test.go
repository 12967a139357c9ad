package cluster_test

import (
	"context"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"golang.org/x/sync/errgroup"
)

func TestRestartWithFileStorage(t *testing.T) {
	ctx, dir := begin(t), t.TempDir()
	srv := startServer(t, storeIn(dir))
	l := newLink(t, srv)
	topic := open(ctx, t, l.nc, 8)
	rx := subscribe(ctx, t, topic)
	send(ctx, t, topic, 0, 3)
	expect(ctx, t, rx, 2, "0 1")

	// An edit of the stream must not make it look like another after the restart.
	cfg := streamOf(ctx, t, l.nc).CachedInfo().Config
	cfg.Description = "edited"
	_, err := operator(t, l.nc).UpdateStream(ctx, cfg)
	must(t, err)

	stopServer(srv)
	l.cut(ctx)
	var g errgroup.Group
	g.Go(func() error {
		_, err := topic.Send(ctx, 3)
		return err
	})
	srv = startServer(t, storeIn(dir))
	l.restore(srv)
	must(t, g.Wait())
	send(ctx, t, topic, 4, 5)
	expect(ctx, t, rx, 5, "2 3 4")
	expect(ctx, t, subscribeAt(ctx, t, open(ctx, t, connect(t, srv), 8), 0), 5, "0 1 2 3 4")
}

func TestGapsFromAnOutage(t *testing.T) {
	for name, c := range map[string]struct {
		sent    int
		purge   uint64 // the position to purge up to
		deletes []uint64
		want    string
	}{
		"all retained":           {sent: 6, want: "2 3 4 5"},
		"longer than retention":  {sent: 50, want: "-40 42 43 44 45 46 47 48 49"},
		"partly purged":          {sent: 6, purge: 4, want: "-2 4 5"},
		"purged, none following": {sent: 6, purge: 6, want: "-4"},
		"interior deletes":       {sent: 8, deletes: []uint64{1, 3, 5, 6}, want: "2 -1 4 -2 7"},
		"deletes at the end":     {sent: 6, deletes: []uint64{4, 5}, want: "2 3 -2"},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, srv := begin(t), startServer(t)
			nc, l := connect(t, srv), newLink(t, srv)
			sender, topic := open(ctx, t, nc, 8), open(ctx, t, l.nc, 8)
			rx := subscribe(ctx, t, topic)
			send(ctx, t, sender, 0, 2)
			expect(ctx, t, rx, 2, "0 1")

			l.cut(ctx)
			send(ctx, t, sender, 2, c.sent)
			stream := streamOf(ctx, t, nc)
			if c.purge > 0 {
				must(t, stream.Purge(ctx, jetstream.WithPurgeSequence(c.purge+1)))
			}
			for _, position := range c.deletes {
				must(t, stream.DeleteMsg(ctx, position+1))
			}
			l.restore(srv)
			end := uint64(c.sent)
			expect(ctx, t, rx, end, c.want)

			_, err := sender.Send(ctx, 99)
			must(t, err)
			expect(ctx, t, rx, end+1, "99")
		})
	}
}

func TestSubscribeAtAroundGaps(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	send(ctx, t, open(ctx, t, nc, 8), 0, 7)
	for _, position := range []uint64{2, 3, 5} {
		must(t, streamOf(ctx, t, nc).DeleteMsg(ctx, position+1))
	}
	topic := open(ctx, t, nc, 8)
	arrived(ctx, t, topic, 6)
	for position, want := range []string{"0 1 -2 4 -1 6", "1 -2 4 -1 6", "-2 4 -1 6", "-1 4 -1 6", "4 -1 6", "-1 6", "6"} {
		expect(ctx, t, subscribeAt(ctx, t, topic, uint64(position)), 7, want)
	}
}

func TestRetriedSendIsStoredOnce(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	l := newLink(t, srv)
	sender := open(ctx, t, l.nc, 8)
	nc := connect(t, srv)
	rx := subscribe(ctx, t, open(ctx, t, nc, 8))
	attempts, err := nc.SubscribeSync("broadcast.t.*")
	must(t, err)
	must(t, nc.Flush())

	l.deafen()
	var position uint64
	var g errgroup.Group
	g.Go(func() (err error) {
		position, err = sender.Send(ctx, 0)
		return err
	})
	expect(ctx, t, rx, 1, "0") // stored, and the acknowledgement lost
	l.cut(ctx)
	l.restore(srv)
	must(t, g.Wait())
	equal(t, "position", position, 0)
	for range 2 {
		attempt, err := attempts.NextMsgWithContext(ctx)
		must(t, err)
		equal(t, "attempt", string(attempt.Data), "0")
	}
	send(ctx, t, sender, 1, 2)
	expect(ctx, t, rx, 2, "1")
}

func TestSendGivesUpInsideTheWindow(t *testing.T) {
	ctx := begin(t)
	srv := startServer(t, func(o *server.Options) { o.JetStreamLimits.Duplicates = 200 * time.Millisecond })
	l := newLink(t, srv)
	topic := open(ctx, t, l.nc, 8)
	l.cut(ctx)
	_, err := topic.Send(ctx, 7)
	wantError(t, err, "not connected", context.DeadlineExceeded)
	must(t, ctx.Err())

	// Nothing was left in the client's buffer, to be stored after the window.
	l.restore(srv)
	equal(t, "position", subscribe(ctx, t, topic).Position(), 0)
}

func TestCloseEndsCallsDuringAnOutage(t *testing.T) {
	ctx := begin(t)
	l := newLink(t, startServer(t))
	topic := open(ctx, t, l.nc, 8)
	rx := subscribe(ctx, t, topic)
	l.cut(ctx)
	errs := make(chan error, 4)
	go func() { _, err := topic.Send(ctx, 0); errs <- err }()
	go func() { _, err := topic.Subscribe(ctx); errs <- err }()
	go func() { _, err := topic.SubscribeAt(ctx, 5); errs <- err }()
	go func() { _, err := rx.Recv(ctx); errs <- err }()

	brief, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
	defer cancel()
	_, err := topic.Subscribe(brief)
	wantError(t, err, "", context.DeadlineExceeded)
	topic.Close()
	for range cap(errs) {
		wantError(t, <-errs, "", broadcast.ErrClosed)
	}
}

func TestDeletedConsumerIsReplaced(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	topic := open(ctx, t, nc, 8)
	rx := subscribe(ctx, t, topic)
	send(ctx, t, topic, 0, 2)
	must(t, operator(t, nc).DeleteConsumer(ctx, streamName, consumersOf(ctx, t, nc)[0]))
	send(ctx, t, topic, 2, 4)
	expect(ctx, t, rx, 4, "0 1 2 3")
}

func TestMessageLostInTransitIsFetchedAgain(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	topic := open(ctx, t, nc, 8)
	rx := subscribe(ctx, t, topic)

	// The server alternates between pulls, so a second one diverts a message.
	consumer, err := operator(t, nc).Consumer(ctx, streamName, consumersOf(ctx, t, nc)[0])
	must(t, err)
	diverted, err := consumer.Fetch(1, jetstream.FetchContext(ctx))
	must(t, err)
	poll(t, "both pulls", func() bool {
		info, err := consumer.Info(ctx)
		must(t, err)
		return info.NumWaiting == 2
	})
	send(ctx, t, topic, 0, 4)
	if <-diverted.Messages() == nil {
		t.Fatal("no message was diverted:", diverted.Error())
	}
	expect(ctx, t, rx, 4, "0 1 2 3")
}

func TestStalledConsumerIsReplaced(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for the feed to give up on the consumer")
	}
	needServer(t, 2, 11, 0)
	ctx, nc := begin(t), connect(t, startServer(t))
	topic := open(ctx, t, nc, 8)
	rx := subscribe(ctx, t, topic)
	_, err := operator(t, nc).PauseConsumer(ctx, streamName, consumersOf(ctx, t, nc)[0], time.Now().Add(time.Hour))
	must(t, err)
	fetches, err := nc.SubscribeSync("$JS.API.STREAM.MSG.GET.>")
	must(t, err)
	send(ctx, t, topic, 0, 2)
	expect(ctx, t, rx, 2, "0 1")
	n, _, err := fetches.Pending()
	must(t, err)
	equal(t, "messages fetched beside the consumer", n, 0)
}

func TestLeaderLossDuringSends(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for elections")
	}
	ctx, nodes := begin(t), startCluster(t)
	var topics []*cluster.Topic[int]
	var receivers []*cluster.Receiver[int]
	for i, node := range nodes {
		topics = append(topics, open(ctx, t, connect(t, node), 1024, cluster.WithReplicas(3)))
		receivers = append(receivers, subscribe(ctx, t, topics[i]))
	}
	leader := leaderOf(t, nodes)
	order := sendAll(ctx, t, topics, 200, func(position uint64) {
		if position == 150 {
			stopServer(nodes[leader])
		}
	})
	for _, rx := range receivers {
		expectOrder(ctx, t, rx, order)
	}
	// No retry left a second copy, and the former leader's client has moved on.
	equal(t, "length", subscribe(ctx, t, topics[leader]).Position(), 600)
	_, err := topics[leader].SubscribeAt(ctx, 601)
	wantError(t, err, "", broadcast.ErrFuturePosition)
}
