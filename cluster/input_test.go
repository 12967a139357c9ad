package cluster_test

import (
	"context"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
)

func TestOpenRejectsBadArguments(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	nc := connect(t, srv)
	for _, c := range []struct {
		name     string
		capacity int
		opt      cluster.Option
		want     string
	}{
		{"", 1, nil, "empty"},
		{"a.b", 1, nil, "'.'"},
		{"a*", 1, nil, "'*'"},
		{">", 1, nil, "'>'"},
		{"a b", 1, nil, "' '"},
		{"a\n", 1, nil, `'\n'`},
		{"a/b", 1, nil, "'/'"},
		{"é", 1, nil, "'é'"},
		{strings.Repeat("a", 129), 1, nil, "longer than 128"},
		{"a", 0, nil, "capacity 0"},
		{"a", broadcast.MaxCapacity + 1, nil, "capacity 16777217"},
		{"a", 1, cluster.WithReplicas(0), "replica count 0"},
		{"a", 1, cluster.WithReplicas(6), "replica count 6"},
		{"a", 1, cluster.WithReplicas(3), "non-clustered"},
		{"a", 1, cluster.WithStorage(7), "storage type 7"},
		{"a", 1, cluster.WithMaxAge(-time.Second), "max age -1s"},
		{"a", 1, cluster.WithMaxAge(99 * time.Millisecond), "max age 99ms"},
		{"a", 1, cluster.WithMaxBytes(-1), "max bytes -1"},
		{"a", 1, cluster.WithJetStream(nil), "nil JetStream"},
		{"a", 1, cluster.WithJetStream(operator(t, connect(t, srv))), "another connection"},
		{"a", 1, cluster.WithCodec[int](nil), "nil codec"},
		{"a", 1, cluster.WithCodec(rawCodec{}), "rawCodec is not for"},
	} {
		_, err := cluster.Open[int](ctx, nc, c.name, c.capacity, c.opt)
		wantError(t, err, c.want)
	}
	_, err := cluster.Open[int](ctx, nil, "a", 1)
	wantError(t, err, "nil connection")
	account, err := operator(t, nc).AccountInfo(ctx)
	must(t, err)
	equal(t, "streams", account.Streams, 0)

	topic, err := cluster.Open[int](ctx, nc, "Az09_-"+strings.Repeat("a", 122), 1)
	must(t, err)
	defer topic.Close()
	send(ctx, t, topic, 0, 1)

	nc.Close()
	_, err = cluster.Open[int](ctx, nc, "a", 1)
	wantError(t, err, "", nats.ErrConnectionClosed)
}

func TestOpenWithoutJetStream(t *testing.T) {
	ctx := begin(t)
	nc := connect(t, startServer(t, func(o *server.Options) { o.JetStream = false }))
	_, err := cluster.Open[int](briefly(ctx, t, 2*time.Second), nc, topicName, 1)
	wantError(t, err, "not enabled, or out of reach", jetstream.ErrJetStreamNotEnabled, context.DeadlineExceeded)
}

func TestNilArguments(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	topic := open(ctx, t, nc, 1)
	var none context.Context
	_, openErr := cluster.Open[int](none, nc, topicName, 1)
	_, sendErr := topic.Send(none, 0)
	_, subscribeErr := topic.Subscribe(none)
	_, subscribeAtErr := topic.SubscribeAt(none, 0)
	_, recvErr := subscribe(ctx, t, topic).Recv(none)
	_, sendBatchErr := topic.SendBatch(none, nil)
	_, subscribeLastErr := topic.SubscribeLast(none, 1)
	_, recvBatchErr := subscribe(ctx, t, topic).RecvBatch(none, make([]int, 1))
	for _, err := range []error{openErr, sendErr, subscribeErr, subscribeAtErr, recvErr, sendBatchErr, subscribeLastErr, recvBatchErr} {
		wantError(t, err, "nil context")
	}

	panics := func(constructor string, f func()) { wantPanic(t, "get one from "+constructor, f) }
	panics("Open", (*cluster.Topic[int])(nil).Close)
	panics("Open", func() { new(cluster.Topic[int]).Send(ctx, 0) })
	panics("Open", func() { new(cluster.Topic[int]).Health() })
	panics("Open", func() { new(cluster.Topic[int]).ID() })
	panics("Topic.Subscribe", (*cluster.Receiver[int])(nil).Close)
	panics("Topic.Subscribe", func() { new(cluster.Receiver[int]).Recv(ctx) })
}

func TestSendRejectsBadValues(t *testing.T) {
	ctx := begin(t)
	nc := connect(t, startServer(t, func(o *server.Options) { o.MaxPayload = 4096 }))
	topic := openOf[any](ctx, t, nc, 8)
	_, err := topic.Send(ctx, strings.Repeat("a", 5000))
	wantError(t, err, "5002 bytes plus headers, and the server's limit is 4096", nats.ErrMaxPayload)
	_, err = topic.Send(ctx, math.NaN())
	wantError(t, err, "encode: json: unsupported value")

	cfg := streamOf(ctx, t, nc).CachedInfo().Config
	cfg.MaxMsgSize = 200
	_, err = operator(t, nc).UpdateStream(ctx, cfg)
	must(t, err)
	_, err = topic.Send(ctx, strings.Repeat("a", 300))
	wantError(t, err, "message size exceeds maximum")

	_, err = topic.Send(ctx, "fine")
	must(t, err)
	expect(ctx, t, subscribeAt(ctx, t, topic, 0), 1, "fine")
}

func TestOpenLeavesAnIncompatibleStreamAlone(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	js := operator(t, nc)
	keepStore(ctx, t, nc)
	type settings = jetstream.StreamConfig
	for want, change := range map[string]func(*settings){
		"is not a topic":                    func(c *settings) { c.Metadata = nil },
		`format version "2"`:                func(c *settings) { c.Metadata["broadcast.format"] = "2" },
		"capacity (max_msgs) is 64, want 4": func(c *settings) { c.MaxMsgs = 64 },
		"capacity (max_msgs) is 2, want 4":  func(c *settings) { c.MaxMsgs = 2 },
		"storage is Memory, want File":      func(c *settings) { c.Storage = jetstream.MemoryStorage },
		"retention is WorkQueue":            func(c *settings) { c.Retention = jetstream.WorkQueuePolicy },
		"discard is DiscardNew":             func(c *settings) { c.Discard = jetstream.DiscardNew },
		"max_age is 1h0m0s":                 func(c *settings) { c.MaxAge = time.Hour },
		"max_bytes is 4096":                 func(c *settings) { c.MaxBytes = 4096 },
		"max_msgs_per_subject is 1":         func(c *settings) { c.MaxMsgsPerSubject = 1 },
		"allow_direct is true":              func(c *settings) { c.AllowDirect = true },
		`"other"`:                           func(c *settings) { c.Subjects = append(c.Subjects, "other") },
		`["broadcast.t.*"]`:                 func(c *settings) { c.Subjects = []string{"broadcast.t.*"} },
	} {
		cfg := settings{
			Name: streamName, Subjects: []string{"broadcast.t.X"}, MaxMsgs: 4,
			Metadata: map[string]string{"broadcast.format": "1"},
		}
		change(&cfg)
		_, err := js.CreateStream(ctx, cfg)
		must(t, err)
		_, err = js.Publish(ctx, "broadcast.t.X", []byte("precious"))
		must(t, err)
		before := streamOf(ctx, t, nc).CachedInfo()

		_, err = cluster.Open[int](ctx, nc, topicName, 4)
		wantError(t, err, want, cluster.ErrIncompatible)
		after := streamOf(ctx, t, nc).CachedInfo()
		equal(t, "settings", after.Config, before.Config)
		equal(t, "state", after.State, before.State)
		must(t, js.DeleteStream(ctx, streamName))
	}
}
