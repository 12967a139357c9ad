package cluster_test

import (
	"context"
	"encoding/json"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster"
)

// A leader that is cut off goes on answering after the others have replaced it.
func TestLeaderCutOffWithAnInstance(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for elections")
	}
	ctx, net, replicas := begin(t), startNetwork(t), cluster.WithReplicas(3)
	open(ctx, t, connect(t, net.nodes[0]), 8, replicas).Close()
	leader := leaderOf(t, net.nodes)
	old, other := net.nodes[leader], net.nodes[(leader+1)%3]
	majority, cutOff := open(ctx, t, connect(t, other), 8, replicas), open(ctx, t, connect(t, old), 8, replicas)
	rx := subscribe(ctx, t, cutOff)
	send(ctx, t, majority, 0, 1)
	expect(ctx, t, rx, 1, "0")

	net.isolated.Store(old)
	send(ctx, t, majority, 1, 3)
	_, err := cutOff.SubscribeAt(briefly(ctx, t, time.Second), 3)
	wantError(t, err, "", context.DeadlineExceeded) // and not ErrFuturePosition
	_, err = cutOff.Subscribe(briefly(ctx, t, time.Second))
	wantError(t, err, "", context.DeadlineExceeded) // and not a receiver at 1
	awaitHealth(t, cutOff, "not receiving")

	net.heal()
	expect(ctx, t, rx, 3, "1 2")
	equal(t, "position", subscribe(ctx, t, cutOff).Position(), 3)
	awaitHealth(t, cutOff, "")
}

// A real leader steps down in the end, and then any check shows it. This one never
// does, and its consumer keeps sending heartbeats.
func TestHealthWhileALeaderHasNoFollowers(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for the feed's next look")
	}
	ctx, srv := begin(t), startServer(t)
	open(ctx, t, connect(t, srv), 8).Close()
	var silence atomic.Int64
	silence.Store(int64(time.Second))
	js := editAnswers(ctx, t, connect(t, srv), connect(t, srv), func(info *jetstream.StreamInfo) {
		info.Cluster.Replicas = []*jetstream.PeerInfo{
			{Name: "n1", Current: true, Active: time.Duration(silence.Load())},
			{Name: "n2", Offline: true},
		}
	})
	topic := open(ctx, t, js.Conn(), 8, cluster.WithJetStream(js))
	silence.Store(int64(4 * time.Second))
	awaitHealth(t, topic, "lost touch with most of its replicas")
	silence.Store(int64(time.Second))
	awaitHealth(t, topic, "")
}

// editAnswers returns a JetStream on nc whose requests go through relay. To it, the
// stream is in a cluster and has a leader, and change edits that description.
func editAnswers(ctx context.Context, t *testing.T, nc, relay *nats.Conn, change func(*jetstream.StreamInfo)) jetstream.JetStream {
	_, err := relay.Subscribe("mock.>", func(request *nats.Msg) {
		subject := jetstream.DefaultAPIPrefix + strings.TrimPrefix(request.Subject, "mock.")
		if !strings.Contains(subject, "STREAM.INFO") {
			relay.PublishRequest(subject, request.Reply, request.Data)
		} else if stream, err := operator(t, relay).Stream(ctx, streamName); err == nil {
			info := stream.CachedInfo()
			info.Cluster = &jetstream.ClusterInfo{Name: "mock", Leader: "n0"}
			change(info)
			answer, _ := json.Marshal(info)
			request.Respond(answer)
		}
	})
	must(t, err)
	must(t, relay.Flush())
	js, err := jetstream.NewWithAPIPrefix(nc, "mock")
	must(t, err)
	return js
}
