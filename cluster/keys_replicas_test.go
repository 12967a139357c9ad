package cluster_test

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster"
)

// sweepPeriod is the least time between two sweeps of a stream without a max age.
const sweepPeriod = 5 * time.Second

// roles returns the stream's leader and followers, once all three answer direct gets.
func roles(t testing.TB, nodes []*server.Server) (leader, follower, other *server.Server) {
	t.Helper()
	i := leaderOf(t, nodes)
	poll(t, "all replicas to answer gets", func() bool {
		for _, node := range nodes {
			subs, err := node.Subsz(&server.SubszOptions{Subscriptions: true, Test: "$JS.API.DIRECT.GET." + streamName})
			must(t, err)
			if !bytes.Contains(fmt.Append(nil, subs.Subs), []byte("DIRECT.GET")) {
				return false
			}
		}
		return true
	})
	return nodes[i], nodes[(i+1)%3], nodes[(i+2)%3]
}

// A third of the gets go to the follower. If each of those waited for its timeout, the
// calls would take longer than a test may.
func TestKeysWhenAFollowerIsCutOff(t *testing.T) {
	ctx := beginLongKeys(t)
	ports := make(map[string]int)
	net := startNetwork(t, func(o *server.Options) {
		ports[o.ServerName] = freePort(t)
		o.JetStreamDomain, o.LeafNode.Host, o.LeafNode.Port = "hub", "127.0.0.1", ports[o.ServerName]
	})
	opts := []cluster.Option{cluster.WithReplicas(3), cluster.WithMaxAge(6 * time.Second)} // for frequent sweeps
	openKeys(ctx, t, connect(t, net.nodes[0]), 8, opts...).Close()
	leader, follower, other := roles(t, net.nodes)
	leaf := startWith(t, fmt.Sprintf(`leafnodes { remotes [{url: "nats://127.0.0.1:%d"}] }`, ports[other.Name()]))
	atLeaf, hub := viaHub(t, leaf)
	log, nc := new(recorder), connect(t, leader)
	opts = append(opts, log.option())
	instances := []*cluster.Topics[int]{openKeys(ctx, t, nc, 8, opts...), openKeys(ctx, t, atLeaf, 8, append(opts, hub)...)}

	// Until the leader has heard from both followers, the loss of one can be the loss of a quorum.
	poll(t, "both followers to be current", func() bool {
		place := streamOf(ctx, t, nc).CachedInfo().Cluster
		return place != nil && len(place.Replicas) == 2 && place.Replicas[0].Current && place.Replicas[1].Current
	})
	net.isolated.Store(follower)
	for i := 0; i < 60 || streamOf(ctx, t, nc).CachedInfo().State.FirstSeq == 1; i++ {
		key, sender, rooms := fmt.Sprint(i), instances[i%2], instances[1-i%2]
		sendTo(ctx, t, sender, key, 0, 3)
		rx := subscribeLast(ctx, t, rooms, key, 2)
		sendTo(ctx, t, sender, key, 3, 4)
		expect(ctx, t, rx, 4, "1 2 3")
	}
	log.expect(t) // so Health has been nil throughout, with no word of max_payload
}

func TestTopicWhenAFollowerIsCutOff(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a cluster")
	}
	ctx, net, log := begin(t), startNetwork(t), new(recorder)
	nc := connect(t, net.nodes[0])
	var topics []*cluster.Topic[int]
	for range 6 {
		topics = append(topics, open(ctx, t, nc, 8, cluster.WithReplicas(3)))
	}
	onLeader := func() bool {
		stream, n := streamOf(ctx, t, nc), 0
		for consumer := range stream.ListConsumers(ctx).Info() {
			if consumer.Cluster != nil && consumer.Cluster.Leader == stream.CachedInfo().Cluster.Leader {
				n++
			}
		}
		return n == len(topics)
	}
	poll(t, "the consumers to be on the leader", onLeader)
	old := net.nodes[leaderOf(t, net.nodes)]
	_, err := nc.RequestWithContext(ctx, "$JS.API.STREAM.LEADER.STEPDOWN."+streamName, nil)
	must(t, err)
	poll(t, "another leader", func() bool { return net.nodes[leaderOf(t, net.nodes)] != old })
	poll(t, "the consumers to follow", onLeader)
	for _, topic := range topics {
		topic.Close()
	}

	nc, topics = connect(t, net.nodes[leaderOf(t, net.nodes)]), nil
	for range 6 {
		topics = append(topics, open(ctx, t, nc, 8, cluster.WithReplicas(3), log.option()))
	}
	poll(t, "the new consumers to be on the leader", onLeader)
	net.isolated.Store(old)
	for i, topic := range topics {
		send(ctx, t, topic, i, i+1)
	}
	for _, topic := range topics {
		expect(ctx, t, subscribeAt(ctx, t, topic, 0), 6, "0 1 2 3 4 5")
	}
	log.expect(t)
}

// The live copy comes after the key's end was read, and before the Resume has placed
// its receiver. No request can find it, since all later answers are lost.
func TestMessageSentDuringAResumeNeedsNoRequest(t *testing.T) {
	ctx, srv := beginKeys(t), startServer(t)
	s, sender := newSieve(t, srv), openKeys(ctx, t, connect(t, srv), 8)
	sendTo(ctx, t, sender, "k", 0, 1)
	b := subscribeLast(ctx, t, sender, "k", 0).Bookmark()
	rooms := openKeys(ctx, t, s.nc, 8)
	witness := subscribeLast(ctx, t, rooms, "witness", 0)

	var end []byte // of the get's answer
	var sending sync.WaitGroup
	defer sending.Wait()
	s.hook.Store(new(func(frame []byte) []byte {
		switch {
		case end == nil && bytes.Contains(frame, []byte("204 EOB")):
			end = frame
			sending.Go(func() {
				for _, key := range []string{"k", "witness"} {
					if _, err := sender.Send(ctx, key, 1); err != nil {
						t.Error(err)
					}
				}
			})
			return nil
		case bytes.Contains(frame, []byte(".live.k ")), end == nil:
			return frame
		case bytes.Contains(frame, []byte(".live.witness ")):
			sending.Go(func() { // once the instance has dealt with both
				witness.Recv(ctx)
				sender.Send(ctx, "witness", 2)
			})
			s.hook.Store(new(func([]byte) []byte { frame := end; end = nil; return frame }))
			return frame
		}
		return nil
	}))
	expect(ctx, t, resume(ctx, t, rooms, "k", b), 2, "1")
}

// The leader's server hears of each subscription only after the message. If those were
// left to the sweeps, each round would take a period.
func TestSubscriptionThatReachesTheLeaderLate(t *testing.T) {
	const rounds = 5
	ctx, net, replicas := beginLongKeys(t), startNetwork(t), cluster.WithReplicas(3)
	openKeys(ctx, t, connect(t, net.nodes[0]), 8, replicas).Close()
	leader, follower, _ := roles(t, net.nodes)
	sender, rooms := openKeys(ctx, t, connect(t, leader), 8, replicas), openKeys(ctx, t, connect(t, follower), 8, replicas)
	ctx = briefly(ctx, t, (rounds-1)*sweepPeriod)
	for round := range rounds {
		key := fmt.Sprint(round)
		sendTo(ctx, t, sender, key, 0, 1)
		var rx *cluster.Receiver[int]
		net.holding(follower, func() {
			rx = subscribeLast(ctx, t, rooms, key, 0)
			sendTo(ctx, t, sender, key, 1, 2)
		})
		expect(ctx, t, rx, 2, "1")
	}
}

func TestReplicaThatIsFarBehind(t *testing.T) {
	ctx, net, replicas := beginLongKeys(t), startNetwork(t), cluster.WithReplicas(3)
	openKeys(ctx, t, connect(t, net.nodes[0]), 8, replicas).Close()
	leader, follower, _ := roles(t, net.nodes)
	net.starved.Store(follower) // so it has none of the keys
	sender := openKeys(ctx, t, connect(t, leader), 8, replicas)
	l := newLink(t, leader)
	var instances []*cluster.Topics[int]
	var receivers []*cluster.Receiver[int]
	for range 12 { // each sweep draws a responder
		instances = append(instances, openKeys(ctx, t, l.nc, 8, replicas))
		receivers = append(receivers, subscribeLast(ctx, t, instances[len(instances)-1], "quiet", 0))
	}

	l.cut(ctx)
	for _, rooms := range instances {
		awaitHealth(t, rooms, "not connected")
	}
	sendTo(ctx, t, sender, "busy", 0, 5)
	l.restore(leader)
	for _, rooms := range instances {
		awaitHealth(t, rooms, "")
	}
	sendTo(ctx, t, sender, "quiet", 0, 1)
	for i, rx := range receivers {
		expect(ctx, t, rx, 1, "0")
		resume(ctx, t, instances[i], "quiet", rx.Bookmark())
		expect(ctx, t, subscribeLast(ctx, t, instances[i], "busy", 4), 5, "1 2 3 4")
	}
}

func TestQuietKeyOfAStreamThatIsFarFromFull(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a key to age out")
	}
	ctx, srv := beginKeys(t), startServer(t)
	nc, l := connect(t, srv), newLink(t, srv)
	opts := []cluster.Option{cluster.WithMaxAge(5 * time.Second), cluster.WithMaxBytes(8 << 20)}
	sender, rooms := openKeys(ctx, t, nc, 2, opts...), openKeys(ctx, t, l.nc, 2, opts...)
	rx := subscribeLast(ctx, t, rooms, "quiet", 0)
	awaitEmpty(ctx, t, nc)

	l.cut(ctx)
	awaitHealth(t, rooms, "not connected")
	sendTo(ctx, t, sender, "busy", 0, 5) // so the stream has nothing from before
	l.restore(srv)
	awaitHealth(t, rooms, "")
	sendTo(ctx, t, sender, "quiet", 0, 1)
	equal(t, "received", next(ctx, rx, 1), "0")
}

func TestQuietKeyOfAFullStream(t *testing.T) {
	ctx, srv := beginKeys(t), startServer(t)
	l := newLink(t, srv)
	opts := []cluster.Option{cluster.WithMaxAge(time.Hour), cluster.WithMaxBytes(2 << 20), cluster.WithCodec(rawCodec{})}
	sender, rooms := openKeysOf[[]byte](ctx, t, connect(t, srv), 64, opts...), openKeysOf[[]byte](ctx, t, l.nc, 64, opts...)
	rx := subscribeLast(ctx, t, rooms, "quiet", 0)
	l.cut(ctx)
	sendSizes(ctx, t, sender, "quiet", 1, 1)
	sendSizes(ctx, t, sender, "busy", 8, 300_000)
	l.restore(srv)
	_, err := rx.Recv(ctx)
	wantError(t, err, "cannot count what it has missed")
}

func addMirror(ctx context.Context, t *testing.T, nc *nats.Conn, cfg jetstream.StreamConfig) {
	t.Helper()
	cfg.Name, cfg.AllowDirect, cfg.MirrorDirect = "backup", true, true
	_, err := operator(t, nc).CreateStream(ctx, cfg)
	must(t, err)
	poll(t, "the mirror to answer", func() bool {
		msg, err := nc.RequestWithContext(ctx, "$JS.API.DIRECT.GET."+streamName, []byte(`{"last_by_subj":">"}`))
		return err == nil && msg.Header.Get("Nats-Stream") == cfg.Name
	})
}

// useKeys sends to, replays and resumes keys, on instances that must ask for everything.
func useKeys(ctx context.Context, t *testing.T, rounds int, instance func() *cluster.Topics[int]) {
	t.Helper()
	steady := instance()
	rx := subscribeLast(ctx, t, steady, "k", 0)
	for v := 0; v < 4*rounds; v += 4 {
		before := rx.Bookmark()
		for i := range 2 {
			sender := instance()
			sendTo(ctx, t, sender, "k", v+2*i, v+2*i+2)
			sender.Close()
		}
		want, rooms := fmt.Sprint(v, v+1, v+2, v+3), instance()
		expect(ctx, t, rx, uint64(v+4), want)
		expect(ctx, t, subscribeLast(ctx, t, rooms, "k", 2), uint64(v+4), fmt.Sprint(v+2, v+3))
		expect(ctx, t, resume(ctx, t, rooms, "k", before), uint64(v+4), want)
		must(t, rooms.Health())
		rooms.Close()
	}
	must(t, steady.Health())
}

func TestKeysBesideAMirror(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(c *jetstream.StreamConfig, other string){
		"whole":           func(*jetstream.StreamConfig, string) {},
		"that keeps less": func(c *jetstream.StreamConfig, _ string) { c.MaxMsgsPerSubject = 1 },
		"of another key":  func(c *jetstream.StreamConfig, other string) { c.Mirror.FilterSubject = other },
	} {
		t.Run(name, func(t *testing.T) {
			ctx, srv := beginLongKeys(t), startWith(t, permitting(releasedKeyPermissions))
			nc, admin, l := connect(t, srv), connect(t, srv, nats.UserInfo("admin", "admin")), newLink(t, srv)
			sender := openKeys(ctx, t, nc, 8)
			sendTo(ctx, t, sender, "other", 0, 1)
			cfg := jetstream.StreamConfig{Mirror: &jetstream.StreamSource{Name: streamName}}
			change(&cfg, subjectOf(ctx, t, admin, "other"))
			addMirror(ctx, t, admin, cfg)
			useKeys(ctx, t, 8, func() *cluster.Topics[int] { return openKeys(ctx, t, nc, 8) })

			var receivers []*cluster.Receiver[int]
			for range 8 {
				receivers = append(receivers, subscribeLast(ctx, t, openKeys(ctx, t, l.nc, 8), "away", 0))
			}
			l.cut(ctx)
			sendTo(ctx, t, sender, "away", 0, 3)
			l.restore(srv)
			for _, rx := range receivers {
				expect(ctx, t, rx, 3, "0 1 2")
			}
			must(t, nc.LastError())
		})
	}
}

// A server gives a get to a responder in its own cluster before any beyond a gateway.
// Here a relay plays that part, and sends every get to the mirror.
func TestKeysWhenOnlyAMirrorAnswers(t *testing.T) {
	ctx, srv := beginKeys(t), startServer(t)
	nc, relay := connect(t, srv), connect(t, srv)
	sender := openKeys(ctx, t, nc, 8)
	sendTo(ctx, t, sender, "other", 0, 1)
	addMirror(ctx, t, nc, jetstream.StreamConfig{Mirror: &jetstream.StreamSource{Name: streamName}})
	_, err := relay.Subscribe("near.>", func(request *nats.Msg) {
		subject := "$JS.API." + request.Subject[len("near."):]
		if subject == "$JS.API.DIRECT.GET."+streamName {
			subject = "$JS.API.DIRECT.GET.backup"
		}
		relay.PublishRequest(subject, request.Reply, request.Data)
	})
	must(t, err)
	must(t, relay.Flush())
	l := newLink(t, srv)
	js, err := jetstream.NewWithAPIPrefix(l.nc, "near")
	must(t, err)
	instance := func() *cluster.Topics[int] { return openKeys(ctx, t, l.nc, 8, cluster.WithJetStream(js)) }
	useKeys(ctx, t, 2, instance)

	rooms := instance()
	quiet, away := subscribeLast(ctx, t, rooms, "quiet", 0), subscribeLast(ctx, t, rooms, "away", 0)
	l.cut(ctx)
	sendTo(ctx, t, sender, "away", 0, 3)
	l.restore(srv)
	expect(ctx, t, away, 3, "0 1 2")
	sendTo(ctx, t, sender, "quiet", 0, 1)
	expect(ctx, t, quiet, 1, "0")
}
