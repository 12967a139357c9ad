package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
)

func ExampleOpenTopics() {
	nc, stop := local()
	defer stop()
	ctx := context.Background()
	rooms, err := cluster.OpenTopics[string](ctx, nc, "rooms", 64)
	if err != nil {
		log.Fatal(err)
	}
	defer rooms.Close()
	rx, err := rooms.Subscribe(ctx, "lobby")
	if err != nil {
		log.Fatal(err)
	}
	defer rx.Close()

	for _, room := range []string{"kitchen", "lobby"} {
		if _, err := rooms.Send(ctx, room, "hello, "+room); err != nil {
			log.Fatal(err)
		}
	}
	msg, err := rx.Recv(ctx)
	fmt.Println(msg, err, rx.Position(), rooms.Health())
	// Output: hello, lobby <nil> 1 <nil>
}

// chat opens topics whose lobby has had three messages.
func chat(ctx context.Context, nc *nats.Conn) *cluster.Topics[string] {
	rooms, err := cluster.OpenTopics[string](ctx, nc, "rooms", 64)
	if err != nil {
		log.Fatal(err)
	}
	for _, text := range []string{"one", "two", "three"} {
		if _, err := rooms.Send(ctx, "lobby", text); err != nil {
			log.Fatal(err)
		}
	}
	return rooms
}

// A client with no bookmark, or a stale one, starts from the last few messages.
func ExampleTopics_Resume() {
	nc, stop := local()
	defer stop()
	ctx := context.Background()
	rooms := chat(ctx, nc)
	defer rooms.Close()

	var saved broadcast.Bookmark
	for range 2 {
		rx, err := rooms.Resume(ctx, "lobby", saved)
		if errors.Is(err, broadcast.ErrStaleBookmark) {
			fmt.Println("starting afresh")
			rx, err = rooms.SubscribeLast(ctx, "lobby", 2)
		}
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(rx.Recv(ctx))
		saved = rx.Bookmark()
		rx.Close()
	}
	// Output:
	// starting afresh
	// two <nil>
	// three <nil>
}

func ExampleTopic_Resume() {
	nc, stop := local()
	defer stop()
	ctx := context.Background()
	topic := news(ctx, nc)
	defer topic.Close()
	rx, err := topic.SubscribeLast(ctx, 3)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(rx.Recv(ctx))
	saved := rx.Bookmark() // its text can go to a client, and come back to any instance
	rx.Close()

	if rx, err = topic.Resume(ctx, saved); err != nil {
		log.Fatal(err)
	}
	defer rx.Close()
	fmt.Println(rx.Recv(ctx))
	// Output:
	// one <nil>
	// two <nil>
}

// Reading a job's log from the start tells how much of it is gone.
func ExampleTopics_SubscribeAt() {
	nc, stop := local()
	defer stop()
	ctx := context.Background()
	logs, err := cluster.OpenTopics[string](ctx, nc, "logs", 2)
	if err != nil {
		log.Fatal(err)
	}
	defer logs.Close()
	for _, line := range []string{"fetch", "build", "test"} {
		if _, err := logs.Send(ctx, "job-7", line); err != nil {
			log.Fatal(err)
		}
	}

	rx, err := logs.SubscribeAt(ctx, "job-7", 0)
	if err != nil {
		log.Fatal(err)
	}
	defer rx.Close()
	for rx.Len() > 0 {
		line, err := rx.Recv(ctx)
		if lag, ok := errors.AsType[*broadcast.LaggedError](err); ok {
			line = fmt.Sprintf("(%d gone)", lag.Missed)
		} else if err != nil {
			log.Fatal(err)
		}
		fmt.Println(line)
	}
	// Output:
	// (1 gone)
	// build
	// test
}

// Len tells a key that has no value from one whose value has yet to arrive.
func ExampleTopics_SubscribeLast() {
	nc, stop := local()
	defer stop()
	ctx := context.Background()
	rooms := chat(ctx, nc)
	defer rooms.Close()

	for _, room := range []string{"lobby", "attic"} {
		rx, err := rooms.SubscribeLast(ctx, room, 1)
		if err != nil {
			log.Fatal(err)
		}
		if rx.Len() == 0 {
			fmt.Println("nothing in the", room)
		} else {
			fmt.Println(rx.Recv(ctx))
		}
		rx.Close()
	}
	// Output:
	// three <nil>
	// nothing in the attic
}

func ExampleTopics_Totals() {
	nc, stop := local()
	defer stop()
	ctx := context.Background()
	rooms := chat(ctx, nc)
	defer rooms.Close()
	rx, err := rooms.SubscribeLast(ctx, "lobby", 2)
	if err != nil {
		log.Fatal(err)
	}
	defer rx.Close()
	rx.SetLabel("lobby for ada")

	fmt.Printf("%+v\n", rooms.Totals())
	for info := range rooms.Receivers() {
		fmt.Printf("%+v\n", info)
	}
	// Output:
	// {Sent:3 Lost:0 Receivers:1 MaxBacklog:2}
	// {Label:lobby for ada Backlog:2 Lost:0}
}
