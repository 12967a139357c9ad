package cluster_test

import (
	"context"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster"
	"golang.org/x/sync/errgroup"
)

// freePort returns a loopback port for a server that others must know in advance.
func freePort(t testing.TB) int {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port
}

func TestBehindALeafNode(t *testing.T) {
	ctx, port := begin(t), freePort(t)
	leaf := startWith(t, fmt.Sprintf(`leafnodes { reconnect: "100ms", remotes [{url: "nats://127.0.0.1:%d"}] }`, port))
	nc := connect(t, leaf)
	js, err := jetstream.NewWithDomain(nc, "hub")
	must(t, err)

	_, err = cluster.Open[int](briefly(ctx, t, 2*time.Second), nc, topicName, 8, cluster.WithJetStream(js))
	wantError(t, err, "hub is down", context.DeadlineExceeded, jetstream.ErrJetStreamNotEnabled)

	var topic *cluster.Topic[int]
	var g errgroup.Group
	g.Go(func() (err error) {
		topic, err = cluster.Open[int](ctx, nc, topicName, 8, cluster.WithJetStream(js))
		return err
	})
	hub := startWith(t, fmt.Sprintf(`jetstream { store_dir: $STORE, domain: hub }
		leafnodes { listen: "127.0.0.1:%d" }`, port))
	must(t, g.Wait())
	defer topic.Close()

	atHub := open(ctx, t, connect(t, hub), 8)
	equal(t, "ID", topic.ID(), atHub.ID())
	send(ctx, t, atHub, 0, 1)
	send(ctx, t, topic, 1, 2)
	sendBatch(ctx, t, topic, 2, 4)
	expect(ctx, t, subscribeAt(ctx, t, topic, 0), 4, "0 1 2 3")

	stopServer(hub)
	awaitHealth(t, topic, "hub is down")
}

func TestInAnotherAccount(t *testing.T) {
	ctx := begin(t)
	srv := startWith(t, `jetstream { store_dir: $STORE }
		accounts {
			HOST {
				jetstream: enabled, users [{user: host, password: host}]
				exports [{service: "$JS.API.>", response_type: stream}, {service: "broadcast.>"}]
			}
			GUEST {
				users [{user: guest, password: guest}]
				imports [
					{service {account: HOST, subject: "$JS.API.>"}, to: "host.api.>"}
					{service {account: HOST, subject: "broadcast.>"}}
				]
			}
		}`)
	nc := connect(t, srv, nats.UserInfo("guest", "guest"), nats.CustomInboxPrefix("_guest"))
	js, err := jetstream.NewWithAPIPrefix(nc, "host.api")
	must(t, err)
	guest := open(ctx, t, nc, 2048, cluster.WithJetStream(js))
	host := open(ctx, t, connect(t, srv, nats.UserInfo("host", "host")), 2048)
	send(ctx, t, host, 0, 1)
	send(ctx, t, guest, 1, 2)
	sendBatch(ctx, t, guest, 2, 1200)
	expectOrder(ctx, t, subscribeAt(ctx, t, guest, 0), numbers(0, 1200))
}
