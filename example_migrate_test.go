package broadcast_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/broadcast/broadcast"
)

// The bodies of these examples are the code of docs/migrating.md.

func Example_chanSliceAfter() {
	tx := broadcast.New[int](2)
	rx := tx.Subscribe()
	defer rx.Close()

	for i := range 3 {
		tx.Send(i)
	}
	tx.Close()
	for {
		v, err := rx.Recv(context.Background())
		switch {
		case errors.Is(err, broadcast.ErrClosed):
			return
		case errors.Is(err, broadcast.ErrLagged):
			fmt.Println(err)
		case err != nil:
			return // the context is done
		default:
			fmt.Println(v)
		}
	}
	// Output:
	// broadcast: receiver lagged by 1
	// 1
	// 2
}

func Example_callbacksAfter() {
	tx := broadcast.New[string](16)
	ctx, off := context.WithCancel(context.Background())
	defer off()
	done := tx.Subscribe().Consume(ctx,
		func(user string) { fmt.Println("welcome,", user) },
		func(missed uint64) { fmt.Println("missed", missed) })

	tx.Send("guest")
	tx.Close()
	<-done
	// Output: welcome, guest
}

func Example_watcherAfter() {
	tx := broadcast.New[string](16)
	defer tx.Close()
	watch := func(ctx context.Context) (events <-chan string, stop func()) {
		rx := tx.Subscribe()
		return rx.Chan(ctx, nil), rx.Unsubscribe
	}

	events, stop := watch(context.Background())
	tx.Send("added")
	stop()
	tx.Send("deleted")
	for event := range events {
		fmt.Println(event)
	}
	// Output: added
}

func Example_feedAfter() {
	ctx := context.Background()
	tx := broadcast.New[string](16)
	defer tx.Close()
	send := func(block string) error {
		if _, err := tx.SendWait(ctx, block); err != nil {
			return err
		}
		return tx.Flush(ctx)
	}

	tx.Subscribe().Consume(ctx, func(block string) { fmt.Println("stored", block) }, nil)
	fmt.Println("sent:", send("block 1"))
	// Output:
	// stored block 1
	// sent: <nil>
}

func Example_slowClientAfter() {
	tx := broadcast.New[string](2)
	defer tx.Close()

	conn, client := net.Pipe()
	rx := tx.Subscribe()
	defer rx.Close()
	rx.AfterLag(func() { conn.Close() })

	go func() {
		tx.Send("tick\n")
		client.Read(make([]byte, 1)) // reads one byte, and stalls
		for range 3 {
			tx.Send("tick\n")
		}
	}()
	for line, err := range rx.All(context.Background()) {
		if err == nil {
			_, err = io.WriteString(conn, line)
		}
		if err != nil {
			fmt.Println("cut off:", err)
			break
		}
	}
	// Output: cut off: io: read/write on closed pipe
}

func Example_topicsAfter() {
	rooms := broadcast.NewTopics[string, string](16)
	defer rooms.Close()

	rx := rooms.Subscribe("go")
	rooms.Send("rust", "unheard") // ErrNoReceivers
	rooms.Send("go", "hello")
	fmt.Println(rx.Recv(context.Background()))
	rx.Close()
	fmt.Println(rooms.Len(), "rooms")
	// Output:
	// hello <nil>
	// 0 rooms
}

func Example_filterAfter() {
	type change struct{ table, row string }
	tx, rx := broadcast.Channel[change](16)
	defer rx.Close()

	tx.SendBatch([]change{{"users", "u1"}, {"logs", "l1"}, {"orders", "o1"}})
	tx.Close()
	for c, err := range rx.All(context.Background()) {
		if err != nil {
			fmt.Println(err)
		} else if c.table == "users" || c.table == "orders" {
			fmt.Println(c.row)
		}
	}
	// Output:
	// u1
	// o1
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

func Example_signalAfter() {
	changed, rx := broadcast.Channel[struct{}](1)
	defer rx.Close()

	changed.Send(struct{}{})
	changed.Send(struct{}{})
	changed.Close() // ends the loop
	for _, err := range rx.All(context.Background()) {
		if err == nil { // many signals, one reload
			fmt.Println("reload")
		}
	}
	// Output: reload
}

func Example_shutdownAfter() {
	tx := broadcast.New[string](16)
	tx.Subscribe().Consume(context.Background(), func(entry string) { fmt.Println("saved", entry) }, nil)
	tx.Send("last entry")

	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	tx.Close()
	fmt.Println("stopped:", tx.Flush(ctx))
	// Output:
	// saved last entry
	// stopped: <nil>
}
