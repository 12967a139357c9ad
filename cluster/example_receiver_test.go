package cluster_test

import (
	"context"
	"fmt"
	"log"

	"github.com/broadcast/broadcast/cluster"
)

// prices returns a topic that keeps two messages, and a receiver of it.
func prices(ctx context.Context) (topic *cluster.Topic[int], rx *cluster.Receiver[int], stop func()) {
	nc, disconnect := local()
	topic, err := cluster.Open[int](ctx, nc, "prices", 2)
	if err != nil {
		log.Fatal(err)
	}
	if rx, err = topic.Subscribe(ctx); err != nil {
		log.Fatal(err)
	}
	return topic, rx, func() {
		rx.Close()
		topic.Close()
		disconnect()
	}
}

// A client that has stopped reading is cut off, and the figures show why.
func ExampleReceiver_AfterLag() {
	ctx := context.Background()
	topic, rx, stop := prices(ctx)
	defer stop()
	client, cutOff := context.WithCancel(ctx)
	defer rx.AfterLag(cutOff)()

	if _, err := topic.SendBatch(ctx, []int{100, 101, 102}); err != nil {
		log.Fatal(err)
	}
	<-client.Done()
	fmt.Println("lost:", topic.Totals().Lost)
	// Output: lost: 1
}

// A display wants only the latest value.
func ExampleReceiver_SkipToLast() {
	nc, stop := local()
	defer stop()
	ctx := context.Background()
	topic := news(ctx, nc)
	defer topic.Close()
	rx, err := topic.SubscribeAt(ctx, 0)
	if err != nil {
		log.Fatal(err)
	}
	defer rx.Close()

	fmt.Println("skipped", rx.SkipToLast(1))
	fmt.Println(rx.Recv(ctx))
	// Output:
	// skipped 2
	// three <nil>
}

func ExampleReceiver_AfterDone() {
	ctx := context.Background()
	topic, rx, stop := prices(ctx)
	defer stop()
	rx.Consume(ctx, func(price int) { fmt.Println(price) }, nil)
	farewell := make(chan string)
	rx.AfterDone(func() { farewell <- fmt.Sprint("ended: ", rx.Err()) })

	topic.Close()
	<-rx.Done()
	fmt.Println(<-farewell)
	// Output: ended: broadcast: closed
}

func ExampleTopic_Receivers() {
	topic, rx, stop := prices(context.Background())
	defer stop()
	rx.SetLabel("ticker")

	for info := range topic.Receivers() {
		fmt.Println(info.Label, "is", info.Backlog, "behind")
	}
	fmt.Println(topic.Totals().Receivers, "open")
	// Output:
	// ticker is 0 behind
	// 1 open
}
