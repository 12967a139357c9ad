package cluster_test

import (
	"context"
	"fmt"
	"log"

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
