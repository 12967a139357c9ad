package broadcast_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/broadcast/broadcast"
)

func Example() {
	tx := broadcast.New[string](16)
	var wg sync.WaitGroup
	for range 2 {
		rx := tx.Subscribe()
		wg.Go(func() {
			defer rx.Close()
			for msg, err := range rx.All(context.Background()) {
				fmt.Println(msg, err)
			}
		})
	}
	tx.Send("hello")
	tx.Close()
	wg.Wait()
	// Output:
	// hello <nil>
	// hello <nil>
}

// A receiver that falls behind is told by how much, and carries on.
func ExampleReceiver_Recv() {
	tx, rx := broadcast.Channel[int](2)
	defer rx.Close()
	for i := range 5 {
		tx.Send(i)
	}
	tx.Close()

	for {
		v, err := rx.Recv(context.Background())
		switch lag, lagged := errors.AsType[*broadcast.LaggedError](err); {
		case err == nil:
			fmt.Println("got", v)
		case errors.Is(err, broadcast.ErrClosed), !lagged: // a close's cause can be a lag
			fmt.Println(err)
			return
		default:
			fmt.Println("missed", lag.Missed)
		}
	}
	// Output:
	// missed 3
	// got 3
	// got 4
	// broadcast: closed
}

// A connection waits for a message and for its heartbeat at once.
func ExampleReceiver_Ready() {
	tx, rx := broadcast.Channel[string](16)
	defer rx.Close()
	go func() {
		tx.Send("news")
		tx.Close()
	}()

	heartbeat := time.NewTicker(time.Minute)
	defer heartbeat.Stop()
	for {
		select {
		case <-heartbeat.C:
			fmt.Println("ping")
		case <-rx.Ready():
			msg, err := rx.TryRecv()
			if errors.Is(err, broadcast.ErrClosed) {
				return
			}
			fmt.Println(msg, err)
		}
	}
	// Output: news <nil>
}

// A log writer takes what has piled up and writes it in one go.
func ExampleReceiver_RecvBatch() {
	tx, rx := broadcast.Channel[string](16)
	defer tx.Close()
	defer rx.Close()
	tx.SendBatch([]string{"begin", "insert", "commit"})

	buf := make([]string, 8)
	n, err := rx.RecvBatch(context.Background(), buf)
	fmt.Println(buf[:n], err)
	// Output: [begin insert commit] <nil>
}

// A client reconnects and continues where it left off.
func ExampleSender_SubscribeAt() {
	tx, rx := broadcast.Channel[string](16, broadcast.WithHistory())
	defer tx.Close()
	tx.Send("seen")
	rx.TryRecv()
	position := rx.Position()
	rx.Close()

	tx.Send("sent while away")

	rx, err := tx.SubscribeAt(position)
	if err != nil {
		fmt.Println(err)
		return
	}
	defer rx.Close()
	fmt.Println(rx.TryRecv())
	// Output: sent while away <nil>
}

// Receivers learn why the feed ended.
func ExampleSender_CloseWithError() {
	errUpstream := errors.New("upstream hung up")
	tx, rx := broadcast.Channel[int](16)
	defer rx.Close()
	tx.CloseWithError(errUpstream)

	_, err := rx.Recv(context.Background())
	fmt.Println(errors.Is(err, broadcast.ErrClosed), errors.Is(err, errUpstream))
	// Output: true true
}

// A producer stops when its audience has left.
func ExampleSender_NoReceivers() {
	tx, rx := broadcast.Channel[int](16)
	defer tx.Close()
	go rx.Close()

	<-tx.NoReceivers()
	fmt.Println(tx.Send(1))
	// Output: 0 broadcast: no receivers
}
