package cluster_test

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/broadcast/broadcast/cluster"
)

// publishRaw stores an empty message with headers that nats.go would not write.
func publishRaw(t *testing.T, srv *server.Server, subject, headers string) {
	t.Helper()
	conn, err := net.Dial("tcp", srv.Addr().String())
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(giveUp)))
	_, err = fmt.Fprintf(conn, "CONNECT {\"headers\":true,\"verbose\":false}\r\nSUB ack 1\r\nHPUB %s ack %d %[2]d\r\n%s\r\n",
		subject, len(headers), headers)
	must(t, err)
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		if strings.Contains(lines.Text(), `"seq"`) {
			return
		}
	}
	t.Fatalf("%q was not stored", headers)
}

func TestNoStoredMessageStopsAReader(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	nc := connect(t, srv, quiet)
	topic := open(ctx, t, nc, 64)
	rx, first := subscribe(ctx, t, topic), consumersOf(ctx, t, nc)
	subject := streamOf(ctx, t, nc).CachedInfo().Config.Subjects[0]

	var want []string
	for i, headers := range []string{
		"NATS/1.0\r\nStatus: 100\r\nNats-Last-Consumer: 99",
		"NATS/1.0\r\nStatus: 404",
		"NATS/1.0\r\nStatus: 503",
		"NATS/1.0\r\nStatus: shipped",
		"NATS/1.0 100 Idle Heartbeat",
		"NATS/1.0 408 Request Timeout\r\nNats-Pending-Messages: -9999",
		"NATS/1.0 409 Consumer Deleted",
		"NATS/1.0\r\nNats-Pin-Id: x",
		"NATS/1.0 4",
		"NATS/1.0\r\nno colon",
		"not a header block",
	} {
		publishRaw(t, srv, subject, headers+"\r\n\r\n")
		send(ctx, t, topic, 2*i+1, 2*i+2)
		want = append(want, fmt.Sprintf("?%d %d", 2*i, 2*i+1))
	}
	end := uint64(2 * len(want))
	expect(ctx, t, rx, end, strings.Join(want, " "))
	equal(t, "consumers", consumersOf(ctx, t, nc), first)
	expect(ctx, t, subscribeAt(ctx, t, open(ctx, t, nc, 64), 0), end, strings.Join(want, " "))
}

func TestCodecThatPanics(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	calls, log := 0, new(recorder)
	topic := open(ctx, t, nc, 8, log.option(), cluster.WithCodec(decimalCodec{func() {
		if calls++; calls == 2 || calls == 3 {
			panic("boom")
		}
	}}))
	send(ctx, t, topic, 0, 4)
	expect(ctx, t, subscribeAt(ctx, t, topic, 0), 4, "0 ?1 ?2 3")
	log.expect(t, "WARN topic has messages that do not decode.*position 1: the codec panicked: boom")
}
