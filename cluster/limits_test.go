package cluster_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster"
)

func TestLimitsOnConsumersAndPulls(t *testing.T) {
	type settings = jetstream.StreamConfig
	account := func(limits string) string {
		return fmt.Sprintf("accounts { A { jetstream {%s}, users [{user: a, password: a}] } }\nno_auth_user: a", limits)
	}
	for name, c := range map[string]struct {
		server, account string
		stream          func(*settings)
	}{
		"max_request_batch":      {server: "max_request_batch: 100"},
		"max_request_batch of 1": {server: "max_request_batch: 1"},
		"inactive_threshold":     {stream: func(s *settings) { s.ConsumerLimits.InactiveThreshold = 10 * time.Second }},
		"max_consumers":          {account: "max_consumers: 1"},
		"no memory":              {account: "max_mem: 0, max_file: 1GB"},
		"max_ack_pending": {
			server: "max_ack_pending: 2", account: "max_ack_pending: 2",
			stream: func(s *settings) { s.ConsumerLimits.MaxAckPending = 5 },
		},
	} {
		t.Run(name, func(t *testing.T) {
			ctx := begin(t)
			nc := connect(t, startWith(t, fmt.Sprintf("jetstream { store_dir: $STORE, limits {%s} }\n%s", c.server, account(c.account))))
			creator := open(ctx, t, nc, 2048)
			sendBatch(ctx, t, creator, 0, 600)
			creator.Close()
			poll(t, "the consumer to go", func() bool { return len(consumersOf(ctx, t, nc)) == 0 })
			if c.stream != nil {
				edit(ctx, t, nc, c.stream)
			}

			topic := open(ctx, t, nc, 2048)
			first := consumersOf(ctx, t, nc)
			sendBatch(ctx, t, topic, 600, 1200)
			expectOrder(ctx, t, subscribeAt(ctx, t, topic, 0), numbers(0, 1200))
			equal(t, "consumers", consumersOf(ctx, t, nc), first)
		})
	}
}

func TestAccountWithOnlyAReplicatedTier(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for elections")
	}
	ctx, nodes := begin(t), startCluster(t)
	for _, node := range nodes {
		must(t, node.GlobalAccount().UpdateJetStreamLimits(map[string]server.JetStreamAccountLimits{
			"R3": {MaxMemory: -1, MaxStore: -1, MaxStreams: -1, MaxConsumers: -1},
		}))
	}
	nc := connect(t, nodes[0])
	topic := open(ctx, t, nc, 8, cluster.WithReplicas(3))
	send(ctx, t, topic, 0, 3)
	expect(ctx, t, subscribeAt(ctx, t, topic, 0), 3, "0 1 2")

	_, err := operator(t, nc).CreateConsumer(ctx, streamName, jetstream.ConsumerConfig{Replicas: 1})
	wantError(t, err, "tiered limit") // so the limits were in force
}

func TestBacklogLargerThanMaxPending(t *testing.T) {
	ctx := begin(t)
	srv := startServer(t, func(o *server.Options) { o.MaxPayload, o.MaxPending = 256<<10, 512<<10 })
	const messages, size = 100, 100_000
	sender := openOf[[]byte](ctx, t, connect(t, srv, quiet), 128, cluster.WithCodec(rawCodec{}))
	sender.Close()
	js := operator(t, connect(t, srv))
	subject := streamOf(ctx, t, js.Conn()).CachedInfo().Config.Subjects[0]
	for range messages {
		_, err := js.Publish(ctx, subject, make([]byte, size))
		must(t, err)
	}
	rx := subscribeAt(ctx, t, openOf[[]byte](ctx, t, connect(t, srv, quiet), 128, cluster.WithCodec(rawCodec{})), 0)
	for range messages {
		v, err := rx.Recv(ctx)
		must(t, err)
		equal(t, "size", len(v), size)
	}
}

// This test and the next do not run in parallel: among a dozen others, under the
// race detector, such a message takes long enough to pass for a stall.
func TestMessageLargerThanAPull(t *testing.T) {
	ctx := briefly(t.Context(), t, giveUp)
	nc := connect(t, startServer(t, func(o *server.Options) { o.MaxPayload = 10 << 20 }))
	topic := openOf[[]byte](ctx, t, nc, 8, cluster.WithCodec(rawCodec{}))
	rx, first := subscribe(ctx, t, topic), consumersOf(ctx, t, nc)
	for _, size := range []int{1, 9 << 20, 2} {
		_, err := topic.Send(ctx, make([]byte, size))
		must(t, err)
		v, err := rx.Recv(ctx)
		must(t, err)
		equal(t, "size", len(v), size)
	}
	equal(t, "consumers", consumersOf(ctx, t, nc), first)
}

// The server ends such a pull without a word.
func TestMessagesThatFillAPullExactly(t *testing.T) {
	const pullBytes = 8 << 20
	ctx := briefly(t.Context(), t, giveUp)
	nc := connect(t, startServer(t, func(o *server.Options) { o.MaxPayload = 10 << 20 }))
	topic := openOf[[]byte](ctx, t, nc, 8, cluster.WithCodec(rawCodec{}))
	rx, first := subscribe(ctx, t, topic), consumersOf(ctx, t, nc)
	deliver := func(size int) {
		_, err := operator(t, nc).Publish(ctx, streamOf(ctx, t, nc).CachedInfo().Config.Subjects[0], make([]byte, size))
		must(t, err)
		v, err := rx.Recv(ctx)
		must(t, err)
		equal(t, "size", len(v), size)
	}
	deliver(0)

	// A consumer whose name is as long shows what a delivery adds to the payload.
	twin, err := operator(t, nc).CreateConsumer(ctx, streamName, jetstream.ConsumerConfig{Name: strings.Repeat("a", len(first[0]))})
	must(t, err)
	empty, err := twin.Next(jetstream.FetchContext(ctx))
	must(t, err)
	must(t, operator(t, nc).DeleteConsumer(ctx, streamName, twin.CachedInfo().Name))
	overhead := len(empty.Subject()) + len(empty.Reply())

	deliver(pullBytes - 2*overhead)
	deliver(1)
	equal(t, "consumers", consumersOf(ctx, t, nc), first)
}

func TestMaxAge(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	nc, l := connect(t, srv), newLink(t, srv)
	const age = 100 * time.Millisecond
	sender, topic := open(ctx, t, nc, 8, cluster.WithMaxAge(age)), open(ctx, t, l.nc, 8, cluster.WithMaxAge(age))
	_, err := cluster.Open[int](ctx, nc, topicName, 8)
	wantError(t, err, "max_age is 100ms, want 0s", cluster.ErrIncompatible)

	rx := subscribe(ctx, t, topic)
	l.cut(ctx)
	send(ctx, t, sender, 0, 3)
	poll(t, "the messages to expire", func() bool { return streamOf(ctx, t, nc).CachedInfo().State.Msgs == 0 })
	l.restore(srv)
	expect(ctx, t, rx, 3, "-3")

	last, err := sender.SubscribeLast(ctx, 3) // the sender's own copy may still have them
	must(t, err)
	equal(t, "position of the last three", last.Position(), 3)
}

func TestMaxBytes(t *testing.T) {
	ctx := begin(t)
	nc := connect(t, startWith(t, `jetstream { store_dir: $STORE }
		accounts { A { jetstream { max_bytes_required: true }, users [{user: a, password: a}] } }
		no_auth_user: a`))
	_, err := cluster.Open[string](ctx, nc, topicName, 64)
	wantError(t, err, "max bytes")
	sender := openOf[string](ctx, t, nc, 64, cluster.WithMaxBytes(2500))
	_, err = cluster.Open[string](ctx, nc, topicName, 64, cluster.WithMaxBytes(9000))
	wantError(t, err, "max_bytes is 2500, want 9000", cluster.ErrIncompatible)

	long := strings.Repeat("a", 1000)
	_, err = sender.SendBatch(ctx, slices.Repeat([]string{long}, 5))
	must(t, err)
	_, err = sender.Send(ctx, strings.Repeat("a", 2450)) // would empty the stream, itself included
	wantError(t, err, "max_bytes is 2500", nats.ErrMaxPayload)
	rx := subscribeAt(ctx, t, openOf[string](ctx, t, nc, 64, cluster.WithMaxBytes(2500)), 0)
	expect(ctx, t, rx, 5, "-3 "+long+" "+long)

	// The largest value that Send accepts is kept.
	for size := 2450; ; size-- {
		if _, err := sender.Send(ctx, strings.Repeat("a", size)); err == nil {
			break
		}
	}
	equal(t, "messages", streamOf(ctx, t, nc).CachedInfo().State.Msgs, 1)
}
