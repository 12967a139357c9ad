package cluster_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster"
)

// viaHub connects to leaf, and returns the option for the hub's JetStream.
func viaHub(t testing.TB, leaf *server.Server) (*nats.Conn, cluster.Option) {
	nc := connect(t, leaf, quiet)
	js, err := jetstream.NewWithDomain(nc, "hub")
	must(t, err)
	return nc, cluster.WithJetStream(js)
}

// needStrictLink skips a test on a server that may take any size from a leaf node's link,
// as 2.10 and the early releases of 2.12 do.
func needStrictLink(t *testing.T) {
	if serverIs(2, 12, 0) {
		needServer(t, 2, 12, 15)
	}
	needServer(t, 2, 11, 0)
}

func TestAnotherStreamAcknowledges(t *testing.T) {
	for _, name := range []string{"audit", streamName} {
		t.Run(name, func(t *testing.T) {
			ctx := begin(t)
			hub, leaf, link := startLeaf(t, "", "jetstream { store_dir: $STORE, domain: leaf }")
			nc, option := viaHub(t, leaf)
			topic := open(ctx, t, nc, 64, option)
			rx := subscribe(ctx, t, topic)
			send(ctx, t, topic, 0, 3)

			// It is nearer, so it answers first, and with sequences that are taken.
			_, err := operator(t, nc).CreateStream(ctx, jetstream.StreamConfig{Name: name, Subjects: []string{"broadcast.>"}})
			must(t, err)
			send(ctx, t, topic, 3, 5)
			sendBatch(ctx, t, topic, 5, 8)
			expect(ctx, t, rx, 8, "0 1 2 3 4 5 6 7")

			// Now with sequences that are free, and alone.
			for range 10 {
				_, err := operator(t, nc).Publish(ctx, "broadcast.filler", nil)
				must(t, err)
			}
			link.target.Store(nil)
			link.drop()
			poll(t, "the link to go down", func() bool { return leaf.NumLeafNodes() == 0 })
			_, err = topic.Send(briefly(ctx, t, time.Second), 8)
			wantError(t, err, "", context.DeadlineExceeded)
			equal(t, "length", streamOf(ctx, t, connect(t, hub)).CachedInfo().State.LastSeq, 8)
		})
	}
}

func TestPlainSubscriberAnswers(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	nc := connect(t, srv)
	topic := open(ctx, t, nc, 64)
	_, err := nc.Subscribe("broadcast.>", func(msg *nats.Msg) { msg.Respond([]byte("thanks")) })
	must(t, err)
	send(ctx, t, topic, 0, 20)
	sendBatch(ctx, t, topic, 20, 500)

	must(t, operator(t, nc).DeleteStream(ctx, streamName)) // so that its answer is the only one
	_, err = topic.Send(ctx, 500)
	wantError(t, err, "deleted", cluster.ErrStreamLost)
}

func TestMessageTooLargeForTheHub(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for attempts to time out")
	}
	needStrictLink(t)
	ctx := begin(t)
	_, leaf, link := startLeaf(t, "max_payload: 16384", "")
	nc, option := viaHub(t, leaf)
	topic := openOf[[]byte](ctx, t, nc, 8, option, cluster.WithCodec(rawCodec{}))
	rx, links := subscribe(ctx, t, topic), link.accepted.Load()

	positions, err := topic.SendBatch(ctx, [][]byte{make([]byte, 1), make([]byte, 8000), make([]byte, 50_000), make([]byte, 2)})
	wantError(t, err, "check max_payload", nats.ErrMaxPayload)
	equal(t, "positions", positions, []uint64{0, 1})
	_, err = topic.Send(ctx, make([]byte, 60_000))
	wantError(t, err, "50000 did not get through", nats.ErrMaxPayload)
	_, err = topic.Send(ctx, make([]byte, 9000))
	must(t, err)
	expectSizes(ctx, t, rx, 1, 8000, 9000)
	if drops := link.accepted.Load() - links; drops > 2 {
		t.Errorf("the link was dropped %d times", drops)
	}
}

// expectSizes receives messages of these sizes, where -1 is one that is too large.
func expectSizes(ctx context.Context, t *testing.T, rx *cluster.Receiver[[]byte], want ...int) {
	t.Helper()
	var got []int
	for range want {
		v, err := rx.Recv(ctx)
		if _, undecoded := errors.AsType[*cluster.DecodeError](err); undecoded {
			wantError(t, err, "max_payload", nats.ErrMaxPayload)
			got = append(got, -1)
			continue
		}
		must(t, err)
		got = append(got, len(v))
	}
	equal(t, "sizes", got, want)
}

func TestMessageTooLargeForTheLeaf(t *testing.T) {
	needServer(t, 2, 11, 0)
	const limit = 16384
	ctx, raw := begin(t), cluster.WithCodec(rawCodec{})
	hub, leaf, link := startLeaf(t, "", "max_payload: 16384")
	nc, option := viaHub(t, leaf)
	topic := openOf[[]byte](ctx, t, nc, 16, option, raw)
	rx, links := subscribe(ctx, t, topic), link.accepted.Load()
	atHub := connect(t, hub)
	subject := streamOf(ctx, t, atHub).CachedInfo().Config.Subjects[0]
	publish := func(size int, h nats.Header) {
		_, err := operator(t, atHub).PublishMsg(ctx, &nats.Msg{Subject: subject, Header: h, Data: make([]byte, size)})
		must(t, err)
	}
	header, headerSize := nats.Header{"A": {"b"}}, len("NATS/1.0\r\nA: b\r\n\r\n")

	publish(1, nil)
	publish(50_000, nil)
	publish(limit, nil)
	publish(limit+1, nil)
	publish(limit-headerSize, header)
	publish(limit-headerSize+1, header)
	want := []int{1, -1, limit, -1, limit - headerSize, -1}
	expectSizes(ctx, t, rx, want...)
	publish(2, nil)
	expectSizes(ctx, t, rx, 2)
	expectSizes(ctx, t, subscribeAt(ctx, t, openOf[[]byte](ctx, t, nc, 16, option, raw), 0), append(want, 2)...)
	equal(t, "drops of the link", link.accepted.Load()-links, 0)
}

func TestDeletedLastMessageBehindALeaf(t *testing.T) {
	ctx := begin(t)
	hub, leaf, _ := startLeaf(t, "", "")
	atHub := connect(t, hub)
	send(ctx, t, open(ctx, t, atHub, 8), 0, 4)
	must(t, streamOf(ctx, t, atHub).DeleteMsg(ctx, 2))
	must(t, streamOf(ctx, t, atHub).DeleteMsg(ctx, 4))
	nc, option := viaHub(t, leaf)
	expect(ctx, t, subscribeAt(ctx, t, open(ctx, t, nc, 8, option), 0), 4, "0 -1 2 -1")
}

func TestKeysBehindALeaf(t *testing.T) {
	ctx, raw := beginKeys(t), cluster.WithCodec(rawCodec{})
	_, leaf, link := startLeaf(t, "max_payload: 16384", "max_payload: 16384")
	nc, option := viaHub(t, leaf)
	rooms := openKeysOf[[]byte](ctx, t, nc, 8, option, raw)
	key := string(make([]byte, 256))
	rx, links := subscribeLast(ctx, t, rooms, key, 0), link.accepted.Load()

	// The largest value that Send accepts comes back, with all that the server adds.
	size := 16384
	for ; ; size-- {
		_, err := rooms.Send(ctx, key, make([]byte, size))
		if err == nil {
			break
		}
		wantError(t, err, "the server's limit is 16384", nats.ErrMaxPayload)
	}
	expectSizes(ctx, t, rx, size)
	expectSizes(ctx, t, subscribeLast(ctx, t, openKeysOf[[]byte](ctx, t, nc, 8, option, raw), key, 8), size)
	equal(t, "drops of the link", link.accepted.Load()-links, 0)
}

func TestKeyWithAMessageTooLargeForTheLeaf(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for requests to time out")
	}
	needStrictLink(t)
	ctx, raw := beginKeys(t), cluster.WithCodec(rawCodec{})
	hub, leaf, link := startLeaf(t, "", "max_payload: 16384")
	atHub := openKeysOf[[]byte](ctx, t, connect(t, hub), 8, raw)
	nc, option := viaHub(t, leaf)
	rooms := openKeysOf[[]byte](ctx, t, nc, 8, option, raw)
	subscribeLast(ctx, t, rooms, "large", 0)
	links := link.accepted.Load()

	_, err := atHub.Send(ctx, "large", make([]byte, 50_000))
	must(t, err)
	wantError(t, awaitHealth(t, rooms, "this server's max_payload is 16384"), "", nats.ErrMaxPayload)
	small := subscribeLast(ctx, t, rooms, "small", 0)
	_, err = atHub.Send(ctx, "small", make([]byte, 1))
	must(t, err)
	expectSizes(ctx, t, small, 1)
	if drops := link.accepted.Load() - links; drops > 3 {
		t.Errorf("the link was dropped %d times", drops)
	}
}
