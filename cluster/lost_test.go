package cluster_test

import (
	"context"
	"os"
	"testing"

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
			cfg := streamOf(ctx, t, nc).CachedInfo().Config
			must(t, operator(t, nc).DeleteStream(ctx, streamName))
			if c.sameConfig {
				_, err := operator(t, nc).CreateStream(ctx, cfg)
				must(t, err)
			}
			successor := open(ctx, t, nc, 8)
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

func TestServerRestoredFromABackup(t *testing.T) {
	for name, c := range map[string]struct {
		length int
		send   bool
		why    string
	}{
		"shorter":     {3, false, "rolled back to an earlier position"},
		"grown again": {6, false, "rolled back and written again"},
		"sent to":     {3, true, "rolled back"},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, dir, backup := begin(t), t.TempDir(), t.TempDir()
			srv := startServer(t, storeIn(dir))
			l := newLink(t, srv)
			topic := open(ctx, t, l.nc, 8)
			rx := subscribe(ctx, t, topic)
			send(ctx, t, topic, 0, 2)

			l.cut(ctx)
			stopServer(srv)
			must(t, os.CopyFS(backup, os.DirFS(dir)))
			srv = startServer(t, storeIn(dir))
			l.restore(srv)
			send(ctx, t, topic, 2, 4)
			expect(ctx, t, rx, 4, "0 1 2 3")

			l.cut(ctx)
			srv = startServer(t, storeIn(backup))
			send(ctx, t, open(ctx, t, connect(t, srv), 8), 2, c.length)
			l.restore(srv)
			if c.send {
				_, err := topic.Send(ctx, 4) // must not be given position 3 a second time
				wantError(t, err, c.why, cluster.ErrStreamLost)
			}
			expectLost(ctx, t, topic, rx, c.why)
		})
	}
}
