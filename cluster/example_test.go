package cluster_test

import (
	"context"
	"fmt"
	"log"
	"math"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster"
	"github.com/broadcast/broadcast/cluster/embedded"
)

func Example() {
	srv, err := embedded.Start("")
	if err != nil {
		log.Fatal(err)
	}
	defer srv.Close()
	nc, err := nats.Connect(srv.URL(), nats.MaxReconnects(-1))
	if err != nil {
		log.Fatal(err)
	}
	defer nc.Close()

	ctx := context.Background()
	topic, err := cluster.Open[string](ctx, nc, "news", 1024)
	if err != nil {
		log.Fatal(err)
	}
	defer topic.Close()
	rx, err := topic.Subscribe(ctx)
	if err != nil {
		log.Fatal(err)
	}
	defer rx.Close()

	if _, err := topic.Send(ctx, "hello"); err != nil {
		log.Fatal(err)
	}
	msg, err := rx.Recv(ctx)
	fmt.Println(msg, err, rx.Position())
	// Output: hello <nil> 1
}

// local connects to a server in this process, for the examples below.
func local() (nc *nats.Conn, stop func()) {
	srv, err := embedded.Start("")
	if err != nil {
		log.Fatal(err)
	}
	if nc, err = nats.Connect(srv.URL()); err != nil {
		log.Fatal(err)
	}
	return nc, func() {
		nc.Close()
		srv.Close()
	}
}

// news opens a topic that has had three messages.
func news(ctx context.Context, nc *nats.Conn) *cluster.Topic[string] {
	topic, err := cluster.Open[string](ctx, nc, "news", 1024)
	if err != nil {
		log.Fatal(err)
	}
	if _, err := topic.SendBatch(ctx, []string{"one", "two", "three"}); err != nil {
		log.Fatal(err)
	}
	return topic
}

func ExampleTopic_SendBatch() {
	nc, stop := local()
	defer stop()
	ctx := context.Background()
	topic, err := cluster.Open[float64](ctx, nc, "prices", 1024, cluster.WithMaxAge(time.Hour), cluster.WithMaxBytes(1<<20))
	if err != nil {
		log.Fatal(err)
	}
	defer topic.Close()

	prices := []float64{1.5, 2.5, math.NaN(), 3.5}
	positions, err := topic.SendBatch(ctx, prices)
	fmt.Println("stored", prices[:len(positions)], "at", positions)
	fmt.Println(err)
	// Output:
	// stored [1.5 2.5] at [0 1]
	// cluster: send to "prices": value 2: encode: json: unsupported value: NaN
}

func ExampleReceiver_Consume() {
	nc, stop := local()
	defer stop()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	topic := news(ctx, nc)
	defer topic.Close()

	rx, err := topic.SubscribeLast(ctx, 2)
	if err != nil {
		log.Fatal(err)
	}
	<-rx.Consume(ctx, func(msg string) {
		if fmt.Println(msg); msg == "three" {
			cancel()
		}
	}, func(missed uint64) { fmt.Println("missed", missed) })
	fmt.Println(rx.Err())
	// Output:
	// two
	// three
	// context canceled
}

// A client that returns presents the ID and the position that it saved.
func ExampleTopic_ID() {
	nc, stop := local()
	defer stop()
	ctx := context.Background()
	topic := news(ctx, nc)
	defer topic.Close()

	resume := func(id string, position uint64) (*cluster.Receiver[string], error) {
		if id != topic.ID() {
			return topic.Subscribe(ctx) // and send the client a fresh snapshot
		}
		return topic.SubscribeAt(ctx, position)
	}
	for _, id := range []string{topic.ID(), "of an earlier stream"} {
		rx, err := resume(id, 1)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(rx.Position())
		rx.Close()
	}
	// Output:
	// 1
	// 3
}

// A readiness probe takes an instance out of service while it cannot receive.
func ExampleTopic_Health() {
	nc, stop := local()
	defer stop()
	topic := news(context.Background(), nc)

	ready := func(w http.ResponseWriter, _ *http.Request) {
		if err := topic.Health(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		}
	}
	for range 2 {
		w := httptest.NewRecorder()
		ready(w, nil)
		fmt.Println(w.Code)
		topic.Close()
	}
	// Output:
	// 200
	// 503
}
