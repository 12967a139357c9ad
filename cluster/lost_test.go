package cluster_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
)

// expectLost checks that rx gets nothing more, and that the topic has ended.
func expectLost(ctx context.Context, t *testing.T, topic *cluster.Topic[int], rx *cluster.Receiver[int], why string) {
	t.Helper()
	position := rx.Position()
	_, recvErr := rx.Recv(ctx)
	_, sendErr := topic.Send(ctx, 0)
	_, subscribeErr := topic.Subscribe(ctx)
	for _, err := range []error{recvErr, sendErr, subscribeErr} {
		wantError(t, err, why, broadcast.ErrClosed, cluster.ErrStreamLost)
	}
	equal(t, "position", rx.Position(), position)
}

func TestDeletedStream(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	topic := open(ctx, t, nc, 8)
	rx := subscribe(ctx, t, topic)
	send(ctx, t, topic, 0, 2)
	arrived(ctx, t, topic, 1)
	must(t, operator(t, nc).DeleteStream(ctx, streamName))

	_, err := topic.Send(ctx, 2)
	wantError(t, err, "deleted", broadcast.ErrClosed, cluster.ErrStreamLost)
	expect(ctx, t, rx, 2, "0 1")
	expectLost(ctx, t, topic, rx, "deleted")
	_, err = operator(t, nc).Stream(ctx, streamName)
	wantError(t, err, "", jetstream.ErrStreamNotFound)
}

func TestDeletedStreamInACluster(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for the feed to believe the cluster")
	}
	ctx := begin(t)
	nc := connect(t, startCluster(t)[0])
	topic := open(ctx, t, nc, 8, cluster.WithReplicas(3))
	_, err := cluster.Open[int](ctx, nc, topicName, 8)
	wantError(t, err, "replicas is 3, want 1", cluster.ErrIncompatible)
	rx := subscribe(ctx, t, topic)
	must(t, operator(t, nc).DeleteStream(ctx, streamName))
	expectLost(ctx, t, topic, rx, "deleted")
}

func TestStreamRecreatedDuringAnOutage(t *testing.T) {
	for name, c := range map[string]struct {
		length     int
		sameConfig bool
	}{
		"empty":                      {0, false},
		"same length":                {3, false},
		"grown past":                 {6, false},
		"wrapped past":               {30, false},
		"from the old configuration": {30, true},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, srv := begin(t), startServer(t)
			nc, l := connect(t, srv), newLink(t, srv)
			topic := open(ctx, t, l.nc, 8)
			rx := subscribe(ctx, t, topic)
			send(ctx, t, topic, 0, 3)
			expect(ctx, t, rx, 3, "0 1 2")

			l.cut(ctx)
			keepStore(ctx, t, nc)
			cfg := streamOf(ctx, t, nc).CachedInfo().Config
			must(t, operator(t, nc).DeleteStream(ctx, streamName))
			if c.sameConfig {
				_, err := operator(t, nc).CreateStream(ctx, cfg)
				must(t, err)
			}
			successor := open(ctx, t, nc, 8)
			if changed := successor.ID() != topic.ID(); changed != (!c.sameConfig || serverIs(2, 14, 6)) {
				t.Errorf("ID went from %s to %s", topic.ID(), successor.ID())
			}
			send(ctx, t, successor, 0, c.length)
			l.restore(srv)
			if !c.sameConfig {
				_, err := topic.Send(ctx, 3) // races with the discovery
				wantError(t, err, "created again", cluster.ErrStreamLost)
			}
			expectLost(ctx, t, topic, rx, "created again")
			send(ctx, t, successor, c.length, c.length+1) // the old topic wrote nothing there
		})
	}
}

func TestRestartWithMemoryStorage(t *testing.T) {
	ctx, dir := begin(t), t.TempDir()
	srv := startServer(t, storeIn(dir))
	l := newLink(t, srv)
	topic := open(ctx, t, l.nc, 8, cluster.WithStorage(jetstream.MemoryStorage))
	rx := subscribe(ctx, t, topic)
	stopServer(srv)
	l.cut(ctx)
	l.restore(startServer(t, storeIn(dir)))
	expectLost(ctx, t, topic, rx, "deleted")
}

// While a stream has no leader, any replica answers for it, even one that is
// just setting up its copy and has yet to be given the creation time.
func TestAnswersWithoutALeaderProveNothing(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	nc := connect(t, srv)
	var stale atomic.Int64 // how many more answers come from such a replica
	js := editAnswers(ctx, t, connect(t, srv), nc, func(info *jetstream.StreamInfo) {
		if stale.Add(-1) >= 0 {
			info.Cluster.Leader, info.Created = "", time.Now()
		}
	})
	direct := open(ctx, t, nc, 8)
	send(ctx, t, direct, 0, 1)

	stale.Store(1)
	topic := open(ctx, t, js.Conn(), 8, cluster.WithJetStream(js))
	equal(t, "ID", topic.ID(), direct.ID())
	arrived(ctx, t, topic, 0)
	stale.Store(1)
	equal(t, "length", subscribe(ctx, t, topic).Position(), 1)
}

// Servers before 2.14.6 report another creation time after this.
func TestRestartEditRestartIsNoLoss(t *testing.T) {
	for name, c := range map[string]struct {
		away          bool // whether the instance misses the time between the restarts
		before, after int  // the stream's length
	}{
		"present, and the stream wraps": {false, 3, 30},
		"away":                          {true, 3, 5},
		"away from an empty stream":     {true, 0, 2},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, dir := begin(t), t.TempDir()
			srv := startServer(t, storeIn(dir))
			l := newLink(t, srv)
			topic := open(ctx, t, l.nc, 8)
			send(ctx, t, topic, 0, c.before)
			created := streamOf(ctx, t, l.nc).CachedInfo().Created

			l.cut(ctx)
			stopServer(srv)
			srv = startServer(t, storeIn(dir))
			edit(ctx, t, connect(t, srv), func(c *jetstream.StreamConfig) { c.Description = "edited" })
			if !c.away {
				l.restore(srv)
				subscribe(ctx, t, topic)
				l.cut(ctx)
			}
			stopServer(srv)
			srv = startServer(t, storeIn(dir))
			nc := connect(t, srv)
			equal(t, "creation time kept", streamOf(ctx, t, nc).CachedInfo().Created.Equal(created), serverIs(2, 14, 6))

			later := open(ctx, t, nc, 8)
			equal(t, "ID", later.ID(), topic.ID())
			send(ctx, t, later, c.before, c.after)
			l.restore(srv)
			send(ctx, t, topic, c.after, c.after+1)
			arrived(ctx, t, topic, uint64(c.after))
			must(t, topic.Health())
		})
	}
}
