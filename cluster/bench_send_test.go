package cluster_test

import (
	"crypto/rand"
	"encoding/json"
	"strconv"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster"
)

// BenchmarkSend compares Send and SendBatch with the client's own two ways to
// publish. Those carry no message id, and so cannot be retried safely, except in
// the variant that shows what the ids cost the server. An open topic reads the
// stream meanwhile, whoever writes to it.
func BenchmarkSend(b *testing.B) {
	b.Run("file", func(b *testing.B) { compareSends(b, startServer(b)) })
	b.Run("memory", func(b *testing.B) { compareSends(b, startServer(b), cluster.WithStorage(jetstream.MemoryStorage)) })
	b.Run("replicas=3", func(b *testing.B) { compareSends(b, startCluster(b)[0], cluster.WithReplicas(3)) })
}

func compareSends(b *testing.B, srv *server.Server, opts ...cluster.Option) {
	const messages = 1000
	ctx, nc := b.Context(), connect(b, srv)
	topic, js := openOf[event](ctx, b, nc, 4096, opts...), operator(b, nc)
	subject := streamOf(ctx, b, nc).CachedInfo().Config.Subjects[0]
	events := make([]event, messages)
	for seq := range events {
		events[seq] = newEvent(seq)
	}

	var length uint64
	timed := func(send func()) func() time.Duration {
		return func() time.Duration {
			start := time.Now()
			send()
			elapsed := time.Since(start)
			length += messages
			equal(b, "length", streamOf(ctx, b, nc).CachedInfo().State.LastSeq, length)
			arrived(ctx, b, topic, length-1)
			return elapsed
		}
	}
	each := func(send func(event) error) func() time.Duration {
		return timed(func() {
			for _, e := range events {
				if err := send(e); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
	seconds := inTurns(b,
		each(func(e event) error {
			_, err := topic.Send(ctx, e)
			return err
		}),
		each(func(e event) error {
			data, err := json.Marshal(e)
			if err == nil {
				_, err = js.Publish(ctx, subject, data)
			}
			return err
		}),
		timed(func() {
			_, err := topic.SendBatch(ctx, events)
			must(b, err)
		}),
		timed(func() { publish(ctx, b, js, subject, messages) }),
		timed(func() {
			prefix := rand.Text() + "."
			publish(ctx, b, js, subject, messages, func(seq int) jetstream.PublishOpt {
				return jetstream.WithMsgID(prefix + strconv.Itoa(seq))
			})
		}),
	)
	for i, name := range []string{"Send", "Publish", "SendBatch", "PublishAsync", "PublishAsync+ids"} {
		b.ReportMetric(messages/median(seconds[i]), name+"-msgs/s")
	}
	b.ReportMetric(speedup(seconds[0], seconds[1]), "Send/Publish")
	b.ReportMetric(speedup(seconds[2], seconds[0]), "SendBatch/Send")
	b.ReportMetric(speedup(seconds[2], seconds[3]), "SendBatch/PublishAsync")
	b.ReportMetric(speedup(seconds[2], seconds[4]), "SendBatch/PublishAsync+ids")
}
