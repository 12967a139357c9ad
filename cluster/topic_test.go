package cluster_test

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"
)

// A decimalCodec calls its hook before each decode.
type decimalCodec struct{ hook func() }

func (decimalCodec) Marshal(v int) ([]byte, error) { return strconv.AppendInt(nil, int64(v), 10), nil }

func (c decimalCodec) Unmarshal(data []byte) (int, error) {
	c.hook()
	return strconv.Atoi(string(data))
}

// sendAll sends each values from every topic at once, calls sent after each,
// and returns the values by the positions that Send reported.
func sendAll(ctx context.Context, t *testing.T, topics []*cluster.Topic[int], each int, sent func(position uint64)) []int {
	t.Helper()
	order := make([]int, len(topics)*each)
	var g errgroup.Group
	for i, topic := range topics {
		g.Go(func() error {
			for v := i*each + 1; v <= (i+1)*each; v++ {
				position, err := topic.Send(ctx, v)
				if err != nil {
					return err
				}
				if position >= uint64(len(order)) || order[position] != 0 {
					return fmt.Errorf("%d was sent at position %d, which is taken or too high", v, position)
				}
				order[position] = v
				sent(position)
			}
			return nil
		})
	}
	must(t, g.Wait())
	return order
}

func expectOrder(ctx context.Context, t *testing.T, rx *cluster.Receiver[int], order []int) {
	t.Helper()
	expect(ctx, t, rx, uint64(len(order)), strings.Trim(fmt.Sprint(order), "[]"))
}

func TestInstancesSeeOneOrder(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	var topics []*cluster.Topic[int]
	var receivers []*cluster.Receiver[int]
	for i := range 3 {
		topics = append(topics, open(ctx, t, connect(t, srv), 1024))
		receivers = append(receivers, subscribe(ctx, t, topics[i]))
	}
	order := sendAll(ctx, t, topics, 200, func(uint64) {})
	for _, rx := range receivers {
		expectOrder(ctx, t, rx, order)
	}
}

func TestConcurrentOpensShareOneStream(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	topics := make([]*cluster.Topic[int], 8)
	var g errgroup.Group
	for i := range topics {
		nc := connect(t, srv)
		g.Go(func() (err error) {
			if topics[i], err = cluster.Open[int](ctx, nc, topicName, 8); err == nil {
				t.Cleanup(topics[i].Close)
			}
			return err
		})
	}
	must(t, g.Wait())
	for i, topic := range topics {
		send(ctx, t, topic, i, i+1)
	}
}

func TestManyReceiversCostOneConsumerAndOneDecode(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	var decodes atomic.Int64
	topic := open(ctx, t, nc, 8, cluster.WithCodec(decimalCodec{func() { decodes.Add(1) }}))
	subscriptions := nc.NumSubscriptions()

	receivers := make([]*cluster.Receiver[int], 10_000)
	var g errgroup.Group
	g.SetLimit(500)
	for i := range receivers {
		g.Go(func() (err error) {
			receivers[i], err = topic.Subscribe(ctx)
			return err
		})
	}
	must(t, g.Wait())
	send(ctx, t, topic, 0, 3)
	for _, rx := range receivers {
		expect(ctx, t, rx, 3, "0 1 2")
	}
	equal(t, "decodes", decodes.Load(), 3)
	equal(t, "consumers", len(consumersOf(ctx, t, nc)), 1)
	equal(t, "subscriptions", nc.NumSubscriptions(), subscriptions)
}

func TestOpenTwiceOnOneConnection(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	first, second := open(ctx, t, nc, 8), open(ctx, t, nc, 8)
	equal(t, "consumers", len(consumersOf(ctx, t, nc)), 2)
	rx := subscribe(ctx, t, second)
	send(ctx, t, first, 0, 1)
	first.Close()
	send(ctx, t, second, 1, 2)
	expect(ctx, t, rx, 2, "0 1")
	poll(t, "the first consumer to go", func() bool { return len(consumersOf(ctx, t, nc)) == 1 })
}

func TestSubscribeOnAnInstanceThatIsBehind(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	catchUp, release := context.WithCancel(ctx)
	defer release()
	ahead := open(ctx, t, connect(t, srv), 8)
	behind := open(ctx, t, connect(t, srv), 8, cluster.WithCodec(decimalCodec{func() { <-catchUp.Done() }}))

	send(ctx, t, ahead, 0, 20)
	resumed := subscribeAt(ctx, t, behind, 18)
	fresh := subscribe(ctx, t, behind)
	equal(t, "position", fresh.Position(), 20)
	_, err := behind.SubscribeAt(ctx, 21)
	wantError(t, err, "the next is 20", broadcast.ErrFuturePosition)

	send(ctx, t, ahead, 20, 22)
	release()
	arrived(ctx, t, behind, 21) // the ring has wrapped, but only over what neither asked for
	expect(ctx, t, resumed, 22, "18 19 20 21")
	expect(ctx, t, fresh, 22, "20 21")
}

func TestSubscribeExcludesEarlierSendsUnderContention(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	a, b := open(ctx, t, connect(t, srv), 8), open(ctx, t, connect(t, srv), 8)
	var g errgroup.Group
	for range 8 {
		g.Go(func() error {
			for range 40 {
				before, err := a.Send(ctx, 0)
				if err != nil {
					return err
				}
				rx, err := b.Subscribe(ctx)
				if err != nil {
					return err
				}
				rx.Close()
				after, err := a.Send(ctx, 0)
				if err != nil {
					return err
				}
				if p := rx.Position(); p <= before || p > after {
					return fmt.Errorf("subscribed at %d, between sends at %d and %d", p, before, after)
				}
			}
			return nil
		})
	}
	must(t, g.Wait())
}

func TestSubscribeAtOnANewInstance(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	send(ctx, t, open(ctx, t, connect(t, srv), 3), 0, 10) // rounds up to 4
	for position, want := range map[uint64]string{0: "-6 6 7 8 9", 5: "-1 6 7 8 9", 6: "6 7 8 9", 9: "9"} {
		topic := open(ctx, t, connect(t, srv), 4)
		expect(ctx, t, subscribeAt(ctx, t, topic, position), 10, want)
	}
}

func TestMemoryStorage(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	topic := open(ctx, t, nc, 8, cluster.WithStorage(jetstream.MemoryStorage), nil)
	equal(t, "storage", streamOf(ctx, t, nc).CachedInfo().Config.Storage, jetstream.MemoryStorage)
	send(ctx, t, topic, 0, 2)
	expect(ctx, t, subscribeAt(ctx, t, topic, 0), 2, "0 1")
}

type rawCodec struct{}

func (rawCodec) Marshal(v []byte) ([]byte, error)      { return v, nil }
func (rawCodec) Unmarshal(data []byte) ([]byte, error) { return data, nil }

func TestEmptyMessagesAndABacklogOfSeveralPulls(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	sizes := append(slices.Repeat([]int{1_000_000}, 20), 0, 1)
	sender := openOf[[]byte](ctx, t, nc, 32, cluster.WithCodec(rawCodec{}))
	for _, size := range sizes {
		_, err := sender.Send(ctx, make([]byte, size))
		must(t, err)
	}
	rx := subscribeAt(ctx, t, openOf[[]byte](ctx, t, nc, 32, cluster.WithCodec(rawCodec{})), 0)
	for _, size := range sizes {
		v, err := rx.Recv(ctx)
		must(t, err)
		equal(t, "size", len(v), size)
	}
}

func TestCloseDrainsReceiversAndKeepsTheStream(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	topic := open(ctx, t, nc, 8)
	rx := subscribe(ctx, t, topic)
	send(ctx, t, topic, 0, 2)
	arrived(ctx, t, topic, 1)
	topic.Close()
	topic.Close()

	expect(ctx, t, rx, 2, "0 1")
	_, recvErr := rx.Recv(ctx)
	_, sendErr := topic.Send(ctx, 2)
	_, subscribeErr := topic.Subscribe(ctx)
	_, subscribeAtErr := topic.SubscribeAt(ctx, 0)
	for i, err := range []error{recvErr, sendErr, subscribeErr, subscribeAtErr} {
		if err != broadcast.ErrClosed {
			t.Errorf("call %d: error = %v, want plain ErrClosed", i, err)
		}
	}
	expect(ctx, t, subscribeAt(ctx, t, open(ctx, t, nc, 8), 0), 2, "0 1")
}

func TestClosedConnectionEndsTheTopic(t *testing.T) {
	for name, end := range map[string]func(*nats.Conn){
		"Close": (*nats.Conn).Close,
		"Drain": func(nc *nats.Conn) { nc.Drain() },
	} {
		t.Run(name, func(t *testing.T) {
			ctx, nc := begin(t), connect(t, startServer(t))
			topic := open(ctx, t, nc, 8)
			rx := subscribe(ctx, t, topic)
			end(nc)
			_, err := topic.Send(ctx, 0)
			wantError(t, err, `"t"`, broadcast.ErrClosed, nats.ErrConnectionClosed)
			_, err = rx.Recv(ctx)
			wantError(t, err, `"t"`, broadcast.ErrClosed, nats.ErrConnectionClosed)
		})
	}
}

// The check in TestMain runs when every connection is closed. This one shows
// that Close alone is enough, so it must not run in parallel.
func TestCloseLeavesNothingOnTheConnection(t *testing.T) {
	ctx, nc := t.Context(), connect(t, startServer(t))
	open(ctx, t, nc, 8).Close() // the stream and the reply subscription now exist
	before := goleak.IgnoreCurrent()
	for i := range 5 {
		topic := open(ctx, t, nc, 8)
		send(ctx, t, topic, i, i+1)
		arrived(ctx, t, topic, uint64(i))
		topic.Close()
	}
	poll(t, "the consumers to go", func() bool { return len(consumersOf(ctx, t, nc)) == 0 })
	poll(t, "only the reply subscription to remain", func() bool { return nc.NumSubscriptions() == 1 })
	goleak.VerifyNone(t, before)
}
