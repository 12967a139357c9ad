package cluster_test

import (
	"context"
	"log/slog"
	"os"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
)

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

// A memory stream with one replica comes back empty with its host, under the
// same name and creation time.
func TestHostOfAMemoryStreamRestarts(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for elections")
	}
	ctx := begin(t)
	options := make(map[string]*server.Options)
	nodes := startCluster(t, func(o *server.Options) { options[o.ServerName] = o.Clone() })
	memory := cluster.WithStorage(jetstream.MemoryStorage)
	open(ctx, t, connect(t, nodes[0]), 8, memory).Close()
	host := leaderOf(t, nodes)
	other := nodes[(host+1)%3]
	nc := connect(t, other)
	sender, idle := open(ctx, t, nc, 8, memory), open(ctx, t, nc, 8, memory)
	l := newLink(t, other)
	away := open(ctx, t, l.nc, 8, memory)
	rx, idleRx, awayRx := subscribe(ctx, t, sender), subscribe(ctx, t, idle), subscribe(ctx, t, away)
	send(ctx, t, sender, 0, 5)
	for _, rx := range []*cluster.Receiver[int]{rx, idleRx, awayRx} {
		expect(ctx, t, rx, 5, "0 1 2 3 4")
	}

	// A consumer that has merely lost touch proves nothing.
	l.cut(ctx)
	l.restore(other)
	send(ctx, t, sender, 5, 6)
	for _, rx := range []*cluster.Receiver[int]{rx, idleRx, awayRx} {
		expect(ctx, t, rx, 6, "5")
	}

	l.cut(ctx)
	stopServer(nodes[host])
	startServer(t, func(o *server.Options) {
		*o = *options[nodes[host].Name()]
		o.Routes = server.RoutesFromStr("nats://" + other.ClusterAddr().String())
	})
	_, err := sender.Send(ctx, 6)
	wantError(t, err, "rolled back", broadcast.ErrClosed, cluster.ErrStreamLost)
	expectLost(ctx, t, sender, rx, "rolled back")

	// The sender starts afresh, and soon nothing in the stream shows the rollback.
	_, err = open(ctx, t, nc, 8, memory).SendBatch(ctx, numbers(0, 100))
	must(t, err)
	l.restore(other)
	expectLost(ctx, t, idle, idleRx, "rolled back")
	expectLost(ctx, t, away, awayRx, "held it in memory")
}

// The feed is held up, so only the call itself can see the rollback.
func TestProofOfARollbackEndsTheTopic(t *testing.T) {
	for name, call := range map[string]func(context.Context, *cluster.Topic[int]) error{
		"Send":      func(ctx context.Context, topic *cluster.Topic[int]) error { _, err := topic.Send(ctx, 0); return err },
		"Subscribe": func(ctx context.Context, topic *cluster.Topic[int]) error { _, err := topic.Subscribe(ctx); return err },
		"SendBatch": func(ctx context.Context, topic *cluster.Topic[int]) error {
			_, err := topic.SendBatch(ctx, numbers(0, 100))
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			ctx := begin(t)
			dir, backup := twoEmptyStores(ctx, t)
			l := newLink(t, startServer(t, storeIn(dir)))
			topic, held := openToHoldUp(ctx, t, l)
			rx := subscribe(ctx, t, topic)
			send(ctx, t, topic, 0, 4)
			expect(ctx, t, rx, 4, "0 1 2 3")
			l.cut(ctx)
			<-held
			l.restore(startServer(t, storeIn(backup)))

			wantError(t, call(ctx, topic), "rolled back", broadcast.ErrClosed, cluster.ErrStreamLost)
			expectLost(ctx, t, topic, rx, "rolled back")
		})
	}
}

// The rollback stops short of the length that the Send began with.
func TestRollbackShowsInARetriedSend(t *testing.T) {
	ctx := begin(t)
	dir, backup := twoEmptyStores(ctx, t)
	srv, restored := startServer(t, storeIn(dir)), startServer(t, storeIn(backup))
	send(ctx, t, open(ctx, t, connect(t, restored), 8), 0, 1)
	l, other := newLink(t, srv), open(ctx, t, connect(t, srv), 8)
	topic, held := openToHoldUp(ctx, t, l)
	rx := subscribe(ctx, t, topic)
	send(ctx, t, other, 0, 1)
	expect(ctx, t, rx, 1, "0")

	lost, result := l.lose(jetstream.MsgIDHeader), make(chan error, 1)
	go func() { _, err := topic.Send(ctx, 99); result <- err }()
	<-lost
	send(ctx, t, other, 1, 4)
	expect(ctx, t, rx, 4, "1 2 3")
	l.cut(ctx)
	<-held
	l.restore(restored)
	wantError(t, <-result, "rolled back", cluster.ErrStreamLost) // and not position 1
	expectLost(ctx, t, topic, rx, "rolled back")
}

// openToHoldUp opens a topic whose logger holds the feed up for good, from the
// moment that it loses the connection.
func openToHoldUp(ctx context.Context, t *testing.T, l *link) (_ *cluster.Topic[int], held <-chan struct{}) {
	entered := make(chan struct{}, 8)
	return open(ctx, t, l.nc, 8, cluster.WithLogger(slog.New(slog.NewTextHandler(writerFunc(func() {
		entered <- struct{}{}
		<-ctx.Done()
	}), nil)))), entered
}

type writerFunc func()

func (f writerFunc) Write(p []byte) (int, error) {
	f()
	return len(p), nil
}

// The last message read is gone, so only its predecessors can give it away.
func TestRollbackShowsInTheTimesOfEarlierMessages(t *testing.T) {
	ctx := begin(t)
	dir, backup := twoEmptyStores(ctx, t)
	l := newLink(t, startServer(t, storeIn(dir)))
	topic := open(ctx, t, l.nc, 8)
	rx := subscribe(ctx, t, topic)
	send(ctx, t, topic, 0, 4)
	expect(ctx, t, rx, 4, "0 1 2 3")

	l.cut(ctx)
	srv := startServer(t, storeIn(backup))
	nc := connect(t, srv)
	send(ctx, t, open(ctx, t, nc, 8), 0, 6)
	must(t, streamOf(ctx, t, nc).DeleteMsg(ctx, 4))
	l.restore(srv)
	expectLost(ctx, t, topic, rx, "written again")
}

// Together the waiting values would push out every position that has been read.
func TestWaitingSendsDoNotCoverARollback(t *testing.T) {
	ctx := begin(t)
	dir, backup := twoEmptyStores(ctx, t)
	srv, restored := startServer(t, storeIn(dir)), startServer(t, storeIn(backup))
	var links []*link
	var topics []*cluster.Topic[int]
	var receivers []*cluster.Receiver[int]
	for i := range 4 {
		links = append(links, newLink(t, srv))
		topics = append(topics, open(ctx, t, links[i].nc, 8))
		receivers = append(receivers, subscribe(ctx, t, topics[i]))
	}
	send(ctx, t, topics[0], 0, 4)
	results := make(chan error, len(topics))
	for i, topic := range topics {
		expect(ctx, t, receivers[i], 4, "0 1 2 3")
		links[i].cut(ctx)
		go func() { _, err := topic.SendBatch(ctx, numbers(0, 500)); results <- err }()
	}
	for _, l := range links {
		l.restore(restored)
	}
	for i, topic := range topics {
		expectLost(ctx, t, topic, receivers[i], "rolled back")
		wantError(t, <-results, "rolled back", cluster.ErrStreamLost)
	}
	equal(t, "messages written to the older store", streamOf(ctx, t, connect(t, restored)).CachedInfo().State.LastSeq, 0)
}

// The instance has read nothing that it could compare, but its receiver would pass
// over the new messages before its position.
func TestRollbackOfPositionsThatWereNeverRead(t *testing.T) {
	for name, c := range map[string]struct {
		maxAge time.Duration
		remove func(context.Context, jetstream.Stream) error
	}{
		"aged out": {3 * time.Second, func(context.Context, jetstream.Stream) error { return nil }},
		"purged":   {0, func(ctx context.Context, s jetstream.Stream) error { return s.Purge(ctx) }},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, option := begin(t), cluster.WithMaxAge(c.maxAge)
			dir, backup := twoEmptyStores(ctx, t, option)
			srv := startServer(t, storeIn(dir))
			nc, l := connect(t, srv), newLink(t, srv)
			send(ctx, t, open(ctx, t, nc, 8, option), 0, 4)
			must(t, c.remove(ctx, streamOf(ctx, t, nc)))
			awaitEmpty(ctx, t, nc)
			topic := open(ctx, t, l.nc, 8, option)
			rx := subscribe(ctx, t, topic)

			l.cut(ctx)
			srv = startServer(t, storeIn(backup))
			nc = connect(t, srv)
			writer := open(ctx, t, nc, 8, option)
			edit(ctx, t, nc, func(c *jetstream.StreamConfig) { c.MaxAge = 0 }) // so that a slow machine still finds them
			send(ctx, t, writer, 0, 6)
			l.restore(srv)
			expectLost(ctx, t, topic, rx, "written again")
		})
	}
}

func TestRollbackOfPositionsThatWereOnlyHeardOf(t *testing.T) {
	ctx := begin(t)
	dir, backup := twoEmptyStores(ctx, t)
	srv := startServer(t, storeIn(dir))
	l := newLink(t, srv)
	blocked, release := context.WithCancel(ctx)
	defer release()
	topic := open(ctx, t, l.nc, 8, cluster.WithCodec(decimalCodec{func() { <-blocked.Done() }}))
	send(ctx, t, topic, 0, 4)
	rx := subscribe(ctx, t, topic)

	l.cut(ctx)
	awaitHealth(t, topic, "not connected")
	release()
	srv = startServer(t, storeIn(backup))
	send(ctx, t, open(ctx, t, connect(t, srv), 8), 0, 6)
	l.restore(srv)
	expectLost(ctx, t, topic, rx, "written again")
}

// twoEmptyStores returns a store with an empty topic, and a backup of it.
func twoEmptyStores(ctx context.Context, t *testing.T, opts ...cluster.Option) (dir, backup string) {
	dir, backup = t.TempDir(), t.TempDir()
	srv := startServer(t, storeIn(dir))
	open(ctx, t, connect(t, srv), 8, opts...).Close()
	stopServer(srv)
	must(t, os.CopyFS(backup, os.DirFS(dir)))
	return dir, backup
}
