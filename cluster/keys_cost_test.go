package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"golang.org/x/sync/errgroup"
)

func sendSizes(ctx context.Context, t testing.TB, ts *cluster.Topics[[]byte], key string, n, size int) {
	t.Helper()
	for range n {
		_, err := ts.Send(ctx, key, make([]byte, size))
		must(t, err)
	}
}

// endOf returns the bookmark at the end of a key.
func endOf[T any](ctx context.Context, t testing.TB, ts *cluster.Topics[T], key string) broadcast.Bookmark {
	t.Helper()
	rx := subscribeLast(ctx, t, ts, key, 0)
	rx.Close()
	return rx.Bookmark()
}

// downloaded returns how many messages of size came over nc during f.
func downloaded(nc *nats.Conn, size int, f func()) int {
	before := nc.Stats().InBytes
	f()
	return int(nc.Stats().InBytes-before) / size
}

// together makes n calls at once. They have all begun before the server can answer any.
func together(t *testing.T, l *link, n int, call func() error) {
	t.Helper()
	release := l.delay(t)
	var begun atomic.Int64
	var g errgroup.Group
	for range n {
		g.Go(func() error {
			if begun.Add(1) == int64(n) {
				release()
			}
			return call()
		})
	}
	must(t, g.Wait())
}

func TestResumeThatMissedNothing(t *testing.T) {
	const size = 700_000
	ctx, srv, raw := beginLongKeys(t), startServer(t), cluster.WithCodec(rawCodec{})
	nc, l := connect(t, srv), newLink(t, srv)
	sender, rooms := openKeysOf[[]byte](ctx, t, nc, 4, raw), openKeysOf[[]byte](ctx, t, l.nc, 4, raw)
	sendSizes(ctx, t, sender, "k", 1, size)
	var b broadcast.Bookmark
	equal(t, "downloads of the sender", downloaded(nc, size, func() { b = endOf(ctx, t, sender, "k") }), 0)

	// The server tells a key's position only with its last message.
	receivers := make(chan *cluster.Receiver[[]byte], 300)
	equal(t, "downloads of an instance that is new to the key", downloaded(l.nc, size, func() {
		together(t, l, cap(receivers), func() error {
			rx, err := rooms.Resume(ctx, "k", b)
			receivers <- rx
			return err
		})
	}), 1)
	equal(t, "later downloads", downloaded(l.nc, size, func() {
		resume(ctx, t, rooms, "k", b).Close()
		for range cap(receivers) {
			(<-receivers).Close()
		}
		resume(ctx, t, rooms, "k", b) // which has no other receiver by now
	}), 0)
	equal(t, "reconnects", l.nc.Stats().Reconnects, 0)
}

func TestResumeCostsWhatItMissed(t *testing.T) {
	const kept, size = 512, 20_000
	ctx, srv, raw := beginLongKeys(t), startServer(t), cluster.WithCodec(rawCodec{})
	sender, random := openKeysOf[[]byte](ctx, t, connect(t, srv), kept, raw), rand.New(rand.NewPCG(1, 2))
	for i := range kept + 10 {
		_, err := sender.Send(ctx, "k", make([]byte, size+i))
		must(t, err)
		if random.IntN(40) == 0 { // so that the key's sequences are uneven
			sendSizes(ctx, t, sender, "other", random.IntN(150), 1)
		}
	}
	end := endOf(ctx, t, sender, "k")
	for _, missed := range []int{1, 2, 3, 8, 20, 100, 300} {
		nc := connect(t, srv)
		rooms, b := openKeysOf[[]byte](ctx, t, nc, kept, raw), end
		b.Position -= uint64(missed)
		got := downloaded(nc, size+kept+1000, func() {
			rx := resume(ctx, t, rooms, "k", b)
			equal(t, "Len", rx.Len(), missed)
			expectSizes(ctx, t, rx, numbers(size+int(b.Position), size+int(end.Position))...)
		})
		most := missed
		if missed > 8 {
			most += missed/8 + 20 // for the search
		}
		if got > most {
			t.Errorf("a resume that missed %d messages downloaded %d", missed, got)
		}
	}
}

// Each receiver starts before all the others.
func TestEveryStartInAKey(t *testing.T) {
	const kept, sent = 32, 40
	ctx, srv := beginKeys(t), startServer(t)
	nc := connect(t, srv)
	sender, random := openKeys(ctx, t, nc, kept), rand.New(rand.NewPCG(3, 4))
	for v := range sent {
		sendTo(ctx, t, sender, "k", v, v+1)
		sendTo(ctx, t, sender, fmt.Sprint(v), 0, random.IntN(4)*random.IntN(4))
	}
	var decodes atomic.Int64
	shared := openKeys(ctx, t, nc, kept, cluster.WithCodec(decimalCodec{func() { decodes.Add(1) }}))
	var receivers []*cluster.Receiver[int]
	for position := sent; position >= 0; position-- {
		fresh := openKeys(ctx, t, nc, kept)
		for _, rooms := range []*cluster.Topics[int]{fresh, shared} {
			rx := subscribeKeyAt(ctx, t, rooms, "k", uint64(position))
			equal(t, "Len", rx.Len(), sent-position)
			if gone := sent - kept - position; gone > 0 {
				equal(t, "lag", next(ctx, rx, 1), fmt.Sprint(-gone))
			}
			for v := max(position, sent-kept); v < sent; v++ {
				equal(t, "received", next(ctx, rx, 1), fmt.Sprint(v))
			}
			if rooms == shared {
				receivers = append(receivers, rx)
			}
		}
		fresh.Close()
	}
	before := decodes.Load()
	if before > 3*kept {
		t.Errorf("%d decodes for %d messages", before, kept)
	}
	sendTo(ctx, t, sender, "k", sent, sent+1)
	for _, rx := range receivers {
		expect(ctx, t, rx, sent+1, fmt.Sprint(sent))
	}
	if n := decodes.Load() - before; n > 2 { // a sweep can overtake the live copy
		t.Errorf("%d decodes for one live message", n)
	}
}

func TestStaleResumesShareTheirRequests(t *testing.T) {
	const calls = 2000
	ctx, srv := beginLongKeys(t), startServer(t)
	l := newLink(t, srv)
	rooms := openKeys(ctx, t, l.nc, 4)
	sendTo(ctx, t, rooms, "used", 0, 1)
	for _, key := range []string{"used", "empty"} {
		before := l.nc.Stats().OutMsgs
		together(t, l, calls, func() error {
			if _, err := rooms.Resume(ctx, key, broadcast.Bookmark{Epoch: 1}); !errors.Is(err, broadcast.ErrStaleBookmark) {
				return fmt.Errorf("error = %v", err)
			}
			return nil
		})
		if n := l.nc.Stats().OutMsgs - before; n > calls/20 {
			t.Errorf("%d resumes of the %s key made %d requests", calls, key, n)
		}
	}
}

func TestReplayUnderASmallMaxPending(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ keys, each, size int }{
		"one key":        {1, 6, 600_000},
		"several keys":   {6, 2, 600_000},
		"small messages": {16, 16, 30_000},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, raw := beginLongKeys(t), cluster.WithCodec(rawCodec{})
			srv := startServer(t, func(o *server.Options) { o.MaxPending = 1 << 20 })
			sender := openKeysOf[[]byte](ctx, t, connect(t, srv), 16, raw)
			for key := range c.keys {
				sendSizes(ctx, t, sender, fmt.Sprint(key), c.each, c.size)
			}
			rooms := openKeysOf[[]byte](ctx, t, connect(t, srv, quiet), 16, raw)
			var g errgroup.Group
			for key := range c.keys {
				g.Go(func() error {
					rx, err := rooms.SubscribeLast(ctx, fmt.Sprint(key), 16)
					for i := 0; i < c.each && err == nil; i++ {
						_, err = rx.Recv(ctx)
					}
					return err
				})
			}
			must(t, g.Wait())
		})
	}
}

// A stallingCodec decodes a message to its size, once it is let.
type stallingCodec struct{ let <-chan struct{} }

func (stallingCodec) Marshal(size int) ([]byte, error) { return make([]byte, size), nil }

func (c stallingCodec) Unmarshal(data []byte) (int, error) {
	<-c.let
	return len(data), nil
}

func liveHeap() int {
	runtime.GC()
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

// It measures the heap, so it must not run in parallel.
func TestStalledCodecHoldsLittle(t *testing.T) {
	needServer(t, 2, 12, 2)
	const sent, size = 300, 100_000
	ctx, srv := briefly(t.Context(), t, giveUp), startServer(t)
	stalled, release := context.WithCancel(ctx)
	defer release()
	nc, opts := connect(t, srv), []cluster.Option{cluster.WithStorage(jetstream.MemoryStorage), cluster.WithCodec(stallingCodec{stalled.Done()})}
	rooms := openKeys(ctx, t, nc, 4, opts...)
	rx, before := subscribeLast(ctx, t, rooms, "k", 0), liveHeap()
	for v := range sent {
		_, err := rooms.Send(ctx, "k", size+v)
		must(t, err)
	}
	if held := liveHeap() - before; held > sent*size/4 {
		t.Errorf("%d bytes are held of %d", held, sent*size)
	}

	release()
	for rx.Position() < sent {
		v, err := rx.Recv(ctx)
		if _, lagged := err.(*broadcast.LaggedError); !lagged {
			must(t, err)
			equal(t, "message", v, size+int(rx.Position())-1)
		}
	}
}

// A key starts again and again behind a stalled codec, until the instance cannot keep
// even the ends of each life.
func TestStalledCodecLeavesNoSilentGap(t *testing.T) {
	for name, c := range map[string]struct {
		lives int
		ended bool
	}{"few lives": {3, false}, "many lives": {8, true}} {
		t.Run(name, func(t *testing.T) {
			const each, size = 4, 200_000
			ctx, nc := beginKeys(t), connect(t, startServer(t))
			stalled, release := context.WithCancel(ctx)
			defer release()
			rooms := openKeys(ctx, t, nc, each, cluster.WithCodec(stallingCodec{stalled.Done()}))
			rx := subscribeLast(ctx, t, rooms, "k", 0)
			for life := range c.lives {
				if life > 0 {
					purgeKey(ctx, t, nc, "k")
				}
				for range each {
					_, err := rooms.Send(ctx, "k", size)
					must(t, err)
				}
			}
			release()
			// Each life is counted in full, or the receiver ends.
			for counted := 0; counted < c.lives*each; {
				_, err := rx.Recv(ctx)
				if lag, ok := err.(*broadcast.LaggedError); ok {
					counted += int(lag.Missed)
				} else if counted++; err != nil && c.ended {
					wantError(t, err, "cannot count", broadcast.ErrStaleBookmark)
					return
				} else {
					must(t, err)
				}
			}
			equal(t, "ended", false, c.ended)
		})
	}
}
