package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"golang.org/x/sync/errgroup"
)

func TestKeyFillsAGapInTransit(t *testing.T) {
	ctx, srv := beginKeys(t), startServer(t)
	s := newSieve(t, srv)
	sender := openKeys(ctx, t, connect(t, srv), 4)
	sendTo(ctx, t, sender, "k", 0, 1)
	rx := subscribeLast(ctx, t, openKeys(ctx, t, s.nc, 4), "k", 0)
	s.lose(t, 2, func() { sendTo(ctx, t, sender, "k", 1, 3) })
	sendTo(ctx, t, sender, "k", 3, 4)
	expect(ctx, t, rx, 4, "1 2 3")
}

func TestLostLastMessagesArrive(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a sweep")
	}
	const keys = 1100 // more than one request takes
	ctx, srv := beginKeys(t), startServer(t)
	s, nc := newSieve(t, srv), connect(t, srv)
	sender, rooms := openKeys(ctx, t, nc, 4), openKeys(ctx, t, s.nc, 4)
	receivers := make([]*cluster.Receiver[int], keys)
	var g errgroup.Group
	g.SetLimit(32)
	for i := range receivers {
		g.Go(func() (err error) {
			receivers[i], err = rooms.Subscribe(ctx, fmt.Sprint(i))
			return err
		})
	}
	must(t, g.Wait())
	must(t, s.nc.Flush())
	began := time.Now()
	s.lose(t, keys/10+2, func() {
		for i := 0; i < keys; i += 10 {
			sendTo(ctx, t, sender, fmt.Sprint(i), 0, 1)
		}
		publishRaw(t, srv, subjectOf(ctx, t, nc, "1"), "NATS/1.0\r\nno colon\r\n\r\n")
		publishRaw(t, srv, subjectOf(ctx, t, nc, "2"), "NATS/1.0\r\nStatus: 404\r\n\r\n")
	})
	brief := time.Since(began) < 3*time.Second // a loss that lasts most of a sweep's period rightly fails Health
	for i := 0; i < keys; i += 10 {
		expect(ctx, t, receivers[i], 1, "0")
	}
	expect(ctx, t, receivers[1], 1, "?0")
	expect(ctx, t, receivers[2], 1, "?0")
	if t.Log("brief:", brief); brief {
		must(t, rooms.Health())
	}
	sendTo(ctx, t, sender, "0", 1, 2)
	expect(ctx, t, receivers[0], 2, "1")
	awaitHealth(t, rooms, "") // which the next sweep clears
}

func TestKeysThroughAnOutage(t *testing.T) {
	ctx, srv, log := beginKeys(t), startServer(t), new(recorder)
	nc, l := connect(t, srv), newLink(t, srv)
	sender, rooms := openKeys(ctx, t, nc, 4), openKeys(ctx, t, l.nc, 4, log.option())
	rx := make(map[string]*cluster.Receiver[int])
	for _, key := range []string{"quiet", "some", "many", "gone", "again"} {
		rx[key] = subscribeLast(ctx, t, rooms, key, 0)
		sendTo(ctx, t, sender, key, 0, 1)
		expect(ctx, t, rx[key], 1, "0")
	}

	l.cut(ctx)
	awaitHealth(t, rooms, "not connected")
	sendTo(ctx, t, sender, "some", 1, 3)
	sendTo(ctx, t, sender, "many", 1, 10)
	for _, key := range []string{"gone", "again"} {
		sendTo(ctx, t, sender, key, 1, 3)
		purgeKey(ctx, t, nc, key)
	}
	sendTo(ctx, t, sender, "again", 0, 2)
	l.restore(srv)

	expect(ctx, t, rx["some"], 3, "1 2")
	expect(ctx, t, rx["many"], 10, "-5 6 7 8 9")
	for _, key := range []string{"gone", "again"} {
		_, err := rx[key].Recv(ctx)
		wantError(t, err, "cannot count what it has missed", broadcast.ErrClosed, broadcast.ErrStaleBookmark)
	}
	expect(ctx, t, subscribeLast(ctx, t, rooms, "again", 4), 2, "0 1")
	sendTo(ctx, t, rooms, "quiet", 1, 2)
	expect(ctx, t, rx["quiet"], 2, "1")
	log.expect(t, "not connected", recovered)
}

func TestKeyThatAgesOutDuringAnOutage(t *testing.T) {
	for name, sent := range map[string]bool{"with messages unseen": true, "with nothing sent": false} {
		t.Run(name, func(t *testing.T) {
			ctx, srv, age := beginKeys(t), startServer(t), cluster.WithMaxAge(300*time.Millisecond)
			nc, l := connect(t, srv), newLink(t, srv)
			sender, rooms := openKeys(ctx, t, nc, 4, age), openKeys(ctx, t, l.nc, 4, age)
			rx := subscribeLast(ctx, t, rooms, "k", 0)
			l.cut(ctx)
			if sent {
				sendTo(ctx, t, sender, "k", 0, 1)
			}
			awaitEmpty(ctx, t, nc)
			awaitHealth(t, rooms, "not connected")
			l.restore(srv)
			awaitHealth(t, rooms, "")
			sendTo(ctx, t, sender, "k", 0, 1)
			if _, err := rx.Recv(ctx); sent {
				wantError(t, err, "cannot count", broadcast.ErrStaleBookmark)
			} else {
				must(t, err)
			}
		})
	}
}

// The answer is lost, and by the next attempt the message is no longer the last.
func TestRetriedSendToAKeyIsStoredOnce(t *testing.T) {
	for name, others := range map[string]int{"still the last": 0, "overtaken": 2, "pushed out": 10} {
		t.Run(name, func(t *testing.T) {
			ctx, srv := beginKeys(t), startServer(t)
			l := newLink(t, srv)
			sender, other := openKeys(ctx, t, l.nc, 4), openKeys(ctx, t, connect(t, srv), 4)
			rx := subscribeLast(ctx, t, other, "k", 0)
			sendTo(ctx, t, sender, "k", 0, 1)
			l.deafen()
			var position uint64
			var g errgroup.Group
			g.Go(func() (err error) {
				position, err = sender.Send(ctx, "k", 1)
				return err
			})
			expect(ctx, t, rx, 2, "0 1")
			sendTo(ctx, t, other, "k", 2, 2+others)
			l.cut(ctx)
			l.restore(srv)
			must(t, g.Wait())
			equal(t, "position", position, 1)
			sendTo(ctx, t, sender, "k", 2+others, 3+others)
		})
	}
}

func TestKeysAfterARollback(t *testing.T) {
	for name, c := range map[string]struct{ same, other int }{
		"shorter":                {2, 0},
		"as long":                {4, 0},
		"longer":                 {6, 0},
		"grown by the other key": {1, 9},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, dir, backup := beginKeys(t), t.TempDir(), t.TempDir()
			srv := startServer(t, storeIn(dir))
			sendTo(ctx, t, openKeys(ctx, t, connect(t, srv), 8), "k", 0, 1)
			stopServer(srv)
			must(t, os.CopyFS(backup, os.DirFS(dir)))
			l := newLink(t, startServer(t, storeIn(dir)))
			rooms := openKeys(ctx, t, l.nc, 8)
			rx := subscribeLast(ctx, t, rooms, "k", 0)
			sendTo(ctx, t, rooms, "k", 1, 4)
			expect(ctx, t, rx, 4, "1 2 3")

			l.cut(ctx)
			srv = startServer(t, storeIn(backup))
			writer := openKeys(ctx, t, connect(t, srv), 8)
			sendTo(ctx, t, writer, "k", 1, c.same)
			sendTo(ctx, t, writer, "other", 0, c.other)
			l.restore(srv)
			_, err := rx.Recv(ctx)
			wantError(t, err, "rolled back", broadcast.ErrClosed, cluster.ErrStreamLost)
			wantError(t, rooms.Health(), "rolled back", cluster.ErrStreamLost)
		})
	}
}

func TestKeysEnd(t *testing.T) {
	for name, c := range map[string]struct {
		end  func(context.Context, *testing.T, *nats.Conn)
		want error
	}{
		"connection closed": {func(_ context.Context, _ *testing.T, nc *nats.Conn) { nc.Close() }, nats.ErrConnectionClosed},
		"stream deleted": {func(ctx context.Context, t *testing.T, nc *nats.Conn) {
			must(t, operator(t, nc).DeleteStream(ctx, streamName))
		}, cluster.ErrStreamLost},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, nc := beginKeys(t), connect(t, startServer(t))
			rooms := openKeys(ctx, t, nc, 8)
			rx := subscribeLast(ctx, t, rooms, "k", 0)
			c.end(ctx, t, nc)
			_, sendErr := rooms.Send(ctx, "k", 0)
			_, recvErr := rx.Recv(ctx)
			for _, err := range []error{sendErr, recvErr, rooms.Health()} {
				wantError(t, err, "", broadcast.ErrClosed, c.want)
			}
		})
	}
}

func TestKeysHealthOfAQuietFailure(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a sweep")
	}
	t.Parallel()
	t.Run("republishing turned off", func(t *testing.T) {
		ctx, nc := beginKeys(t), connect(t, startServer(t))
		rooms := openKeys(ctx, t, nc, 8)
		edit(ctx, t, nc, func(c *jetstream.StreamConfig) { c.RePublish = nil })
		awaitHealth(t, rooms, "republish")
		_, err := cluster.OpenTopics[int](ctx, nc, topicName, 8)
		wantError(t, err, "republish is", cluster.ErrIncompatible)
	})
	t.Run("blocked codec", func(t *testing.T) {
		ctx, nc := beginKeys(t), connect(t, startServer(t))
		blocked, release := context.WithCancel(ctx)
		defer release()
		rooms := openKeys(ctx, t, nc, 8, cluster.WithCodec(decimalCodec{func() { <-blocked.Done() }}))
		rx := subscribeLast(ctx, t, rooms, "k", 0)
		sendTo(ctx, t, rooms, "k", 0, 2)
		awaitHealth(t, rooms, "codec")
		release()
		expect(ctx, t, rx, 2, "0 1")
		awaitHealth(t, rooms, "")
	})
}

// The socket thaws only when the test ends, so a call that waits for it hangs.
func TestKeyCallsReturnWhileTheSocketIsStuck(t *testing.T) {
	ctx := beginKeys(t)
	l := newLink(t, startServer(t))
	rooms := openKeys(ctx, t, l.nc, 8)
	rx, other := subscribeLast(ctx, t, rooms, "k", 0), subscribeLast(ctx, t, rooms, "other", 0)
	stuck, _ := l.freeze(t)
	waiting := make(chan error, 1)
	go func() { _, err := rooms.Send(ctx, "k", 0); waiting <- err }()
	<-stuck

	other.Close()
	for _, key := range []string{"k", "new"} {
		_, sendErr := rooms.Send(briefly(ctx, t, 50*time.Millisecond), key, 0)
		_, subscribeErr := rooms.Subscribe(briefly(ctx, t, 50*time.Millisecond), key)
		if !errors.Is(sendErr, context.DeadlineExceeded) || !errors.Is(subscribeErr, context.DeadlineExceeded) {
			t.Errorf("errors on %q = %v and %v", key, sendErr, subscribeErr)
		}
	}
	rooms.Close()
	wantError(t, <-waiting, "", broadcast.ErrClosed)
	_, err := rx.Recv(ctx)
	wantError(t, err, "", broadcast.ErrClosed)
}

func TestKeysWhenTheLeaderIsCutOff(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for elections")
	}
	ctx, net, replicas := beginKeys(t), startNetwork(t), cluster.WithReplicas(3)
	openKeys(ctx, t, connect(t, net.nodes[0]), 8, replicas).Close()
	leader := leaderOf(t, net.nodes)
	old, other := net.nodes[leader], net.nodes[(leader+1)%3]
	majority, cutOff := openKeys(ctx, t, connect(t, other), 8, replicas), openKeys(ctx, t, connect(t, old), 8, replicas)
	near, far := subscribeLast(ctx, t, majority, "k", 0), subscribeLast(ctx, t, cutOff, "k", 0)
	sendTo(ctx, t, cutOff, "k", 0, 1)

	net.isolated.Store(old)
	sendTo(ctx, t, majority, "k", 1, 3)
	expect(ctx, t, near, 3, "0 1 2")
	_, err := cutOff.Resume(briefly(ctx, t, time.Second), "k", near.Bookmark())
	wantError(t, err, "", context.DeadlineExceeded) // and not ErrStaleBookmark
	awaitHealth(t, cutOff, "not receiving")

	var g errgroup.Group
	g.Go(func() error { _, err := cutOff.Send(ctx, "k", 3); return err })
	net.heal()
	must(t, g.Wait())
	expect(ctx, t, far, 4, "0 1 2 3")
	expect(ctx, t, near, 4, "3")
	awaitHealth(t, cutOff, "")
}
