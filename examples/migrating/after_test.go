package migrating_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/broadcast/broadcast"
)

// The bodies of these examples are the "after" code of docs/migrating.md.

func Example_chanSliceAfter() {
	tx := broadcast.New[int](2)
	rx := tx.Subscribe()
	defer rx.Close()
	for i := range 3 {
		tx.Send(i) // drops the oldest, where select with default drops the newest
	}
	tx.Close()
	for v, err := range rx.All(context.Background()) {
		fmt.Println(v, err)
	}
	// Output:
	// 0 broadcast: receiver lagged by 1
	// 1 <nil>
	// 2 <nil>
}

func Example_callbacksAfter() {
	tx := broadcast.New[string](16)
	done := tx.Subscribe().Consume(context.Background(), func(user string) {
		defer func() {
			if p := recover(); p != nil {
				fmt.Println("panic:", p)
			}
		}()
		welcome(user)
	}, nil)
	tx.SendBatch([]string{"", "guest"})
	tx.Close()
	<-done
	// Output:
	// panic: no name
	// welcome, guest
}

func Example_watcherAfter() {
	ctx := context.Background()
	tx := broadcast.New[string](16)
	defer tx.Close()
	rx, events := tx.Subscribe(), make(chan string, 1)
	done := rx.Forward(ctx, events, broadcast.ForwardOptions{DropWhenFull: true, Close: true})
	tx.SendWait(ctx, "added")
	tx.SendWait(ctx, "dropped")
	rx.Unsubscribe()
	<-done
	for event := range events {
		fmt.Println(event)
	}
	// Output: added
}

func Example_feedAfter() {
	ctx := context.Background()
	tx := broadcast.New[string](16)
	defer tx.Close()
	blocks := make(chan string, 8)
	tx.Subscribe().Forward(ctx, blocks, broadcast.ForwardOptions{})
	tx.SendWait(ctx, "block")
	fmt.Println(tx.Flush(ctx), len(blocks))
	// Output: <nil> 1
}

func Example_slowClientAfter() {
	tx, rx := broadcast.Channel[string](2)
	defer rx.Close()
	conn, _ := net.Pipe() // nobody reads
	rx.AfterLag(func() { conn.Close() })
	go tx.SendBatch([]string{"a", "b", "c"})
	fmt.Println(io.WriteString(conn, "stuck"))
	// Output: 0 io: read/write on closed pipe
}

func Example_latestAfter() {
	ctx := context.Background()
	tx := broadcast.New[string](1, broadcast.WithHistory())
	tx.Send("v1")
	rx := tx.SubscribeLast(1) // starts with the current value
	defer rx.Close()
	fmt.Println(rx.Recv(ctx))

	tx.Send("v2")
	tx.Send("v3")
	tx.Close()
	for config, err := range rx.All(ctx) {
		if err == nil { // a lag only means that a newer value follows
			fmt.Println(config)
		}
	}
	// Output:
	// v1 <nil>
	// v3
}

func Example_shutdownAfter() {
	tx := broadcast.New[string](16)
	tx.Subscribe().Consume(context.Background(), func(event string) {
		if event == "order" {
			tx.Send("invoice")
		}
	}, nil)
	tx.Send("order")

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	for sent := uint64(0); sent != tx.Totals().Sent && ctx.Err() == nil; {
		sent = tx.Totals().Sent
		tx.Flush(ctx) // again, if callbacks sent follow-ups
	}
	tx.Close()
	fmt.Println(tx.Flush(ctx), tx.Totals().Sent)
	// Output: <nil> 2
}

func Example_keysAfter() {
	bus := broadcast.NewTopics[string, string](16)
	defer bus.Close()
	users, audit := bus.Subscribe("users"), bus.NewInbox(16)
	defer users.Close()
	defer audit.Close()
	audit.Add("users", "orders")
	audit.Match(func(key, _ string) bool { return strings.HasPrefix(key, "admin.") })
	bus.Send("logs", "unheard") // ErrNoReceivers
	bus.Send("admin.login", "root")
	bus.Send("users", "u1")
	fmt.Println(users.TryRecv())
	fmt.Println(audit.TryRecv())
	// Output:
	// u1 <nil>
	// {admin.login root} <nil>
}

// welcome is a callback that panics on bad input.
func welcome(user string) {
	if user == "" {
		panic("no name")
	}
	fmt.Println("welcome,", user)
}
