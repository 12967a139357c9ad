package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"golang.org/x/sync/errgroup"
)

func TestSendBatch(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	topic := open(ctx, t, nc, 4096)
	subscriptions, sent := nc.NumSubscriptions(), 0
	for _, n := range []int{0, 1, 2, 1024, 1025} {
		sendBatch(ctx, t, topic, sent, sent+n)
		sent += n
	}
	expectOrder(ctx, t, subscribeAt(ctx, t, topic, 0), numbers(0, sent))
	equal(t, "subscriptions", nc.NumSubscriptions(), subscriptions)

	topic.Close()
	_, err := topic.SendBatch(ctx, nil)
	wantError(t, err, "", broadcast.ErrClosed)
}

func TestSendBatchStopsAtABadValue(t *testing.T) {
	for want, bad := range map[string]any{
		"value 200: encode":                   math.NaN(),
		"value 200: nats: maximum payload":    strings.Repeat("a", 5000),
		"message size exceeds maximum":        strings.Repeat("a", 1500),
		"and the stream's max_bytes is 10000": strings.Repeat("a", 9990),
	} {
		t.Run(want, func(t *testing.T) {
			ctx := begin(t)
			nc := connect(t, startServer(t, func(o *server.Options) { o.MaxPayload = 4096 }))
			topic := openOf[any](ctx, t, nc, 8, cluster.WithMaxBytes(10_000))
			if strings.Contains(want, "message size") {
				edit(ctx, t, nc, func(c *jetstream.StreamConfig) { c.MaxMsgSize = 1000 })
				subscribe(ctx, t, topic) // which learns of the limit
			}
			vs := slices.Repeat([]any{"fine"}, 300)
			vs[200] = bad
			positions, err := topic.SendBatch(ctx, vs)
			wantError(t, err, want)
			equal(t, "positions", len(positions), 200)
			equal(t, "length", subscribe(ctx, t, topic).Position(), 200)
		})
	}
}

func TestRetriedBatchIsStoredOnce(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	l := newLink(t, srv)
	sender, watcher := open(ctx, t, l.nc, 512), open(ctx, t, connect(t, srv), 512)
	rx := subscribe(ctx, t, watcher)
	l.deafen()
	var positions []uint64
	var g errgroup.Group
	g.Go(func() (err error) {
		positions, err = sender.SendBatch(ctx, numbers(0, 600))
		return err
	})
	expectOrder(ctx, t, rx, numbers(0, 256)) // with no answer to any of them
	l.cut(ctx)
	l.restore(srv)
	must(t, g.Wait())
	for i, position := range positions {
		equal(t, "position", position, uint64(i))
	}
	equal(t, "length", subscribe(ctx, t, watcher).Position(), 600)
}

func TestBatchesKeepTheirOrderInASmallIngestQueue(t *testing.T) {
	needServer(t, 2, 11, 0)
	for name, c := range map[string]struct{ queue, batches, length int }{
		"one":  {500, 1, 6000},
		"many": {2500, 30, 300},
	} {
		t.Run(name, func(t *testing.T) {
			ctx := begin(t)
			srv := startWith(t, fmt.Sprintf("jetstream { store_dir: $STORE, max_buffered_msgs: %d }", c.queue))
			topic := open(ctx, t, connect(t, srv), 16384)
			var g errgroup.Group
			for range c.batches {
				g.Go(func() error {
					positions, err := topic.SendBatch(ctx, numbers(0, c.length))
					if err == nil && !slices.IsSorted(positions) {
						return errors.New("a batch was stored out of order")
					}
					return err
				})
			}
			must(t, g.Wait())
			equal(t, "length", subscribe(ctx, t, topic).Position(), uint64(c.batches*c.length))
		})
	}
}

func TestConcurrentBatchesShareABound(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	nc, l := connect(t, srv), newLink(t, srv)
	topic := open(ctx, t, l.nc, 4096)
	release := l.delay(t)
	var g errgroup.Group
	for range 12 {
		g.Go(func() error { _, err := topic.SendBatch(ctx, numbers(0, 256)); return err })
	}
	length := func() uint64 { return streamOf(ctx, t, nc).CachedInfo().State.LastSeq }
	poll(t, "the first flights", func() bool { return length() >= 2048 })
	_, err := topic.Send(briefly(ctx, t, 300*time.Millisecond), 0)
	wantError(t, err, "waiting for earlier sends", context.DeadlineExceeded)
	equal(t, "stored with no answer", length(), 2048)
	release()
	must(t, g.Wait())
	equal(t, "length", length(), 12*256)
}

// A countingCodec calls its hook with the number of each encode.
type countingCodec struct {
	rawCodec
	encodes *atomic.Int64
	hook    func(n int64)
}

func (c countingCodec) Marshal(v []byte) ([]byte, error) {
	c.hook(c.encodes.Add(1))
	return v, nil
}

func TestSendBatchEncodesOnlySoFarAhead(t *testing.T) {
	for name, c := range map[string]struct{ size, length, ahead int }{
		"small": {1, 3000, 1024},
		"large": {512 << 10, 20, 8},
	} {
		t.Run(name, func(t *testing.T) {
			ctx, nc := begin(t), connect(t, startServer(t))
			topic := openOf[[]byte](ctx, t, nc, 4096, cluster.WithCodec(countingCodec{encodes: new(atomic.Int64), hook: func(n int64) {
				if n%int64(c.ahead) == 1 {
					equal(t, "stored", streamOf(ctx, t, nc).CachedInfo().State.LastSeq, uint64(n-1))
				}
			}}))
			positions, err := topic.SendBatch(ctx, slices.Repeat([][]byte{make([]byte, c.size)}, c.length))
			must(t, err)
			equal(t, "positions", len(positions), c.length)
		})
	}
}

func TestCancelledBatchReturnsWhatIsStored(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	batch, cancel := context.WithCancel(ctx)
	defer cancel()
	topic := openOf[[]byte](ctx, t, nc, 128, cluster.WithCodec(countingCodec{encodes: new(atomic.Int64), hook: func(n int64) {
		if n == 300 {
			cancel()
		}
	}}))
	positions, err := topic.SendBatch(batch, make([][]byte, 1000))
	wantError(t, err, "value 256", context.Canceled)
	equal(t, "positions", len(positions), 256)
	equal(t, "length", subscribe(ctx, t, topic).Position(), 256)
}
