package broadcast_test

import (
	"context"
	"fmt"
	"sync"

	"github.com/broadcast/broadcast"
)

// The bodies of these examples are the code of docs/migrating.md.

func Example_chanSliceBefore() {
	var mu sync.Mutex
	var subscribers []chan string

	ch := make(chan string, 16)
	mu.Lock()
	subscribers = append(subscribers, ch)
	mu.Unlock()

	mu.Lock()
	for _, sub := range subscribers {
		select {
		case sub <- "deployed":
		default: // dropped, and nobody knows
		}
	}
	mu.Unlock()

	fmt.Println(<-ch)
	// Output: deployed
}

func Example_chanSliceAfter() {
	tx := broadcast.New[string](16)
	defer tx.Close()

	rx := tx.Subscribe()
	defer rx.Close()

	tx.Send("deployed")

	fmt.Println(rx.Recv(context.Background())) // a drop would be a *LaggedError
	// Output: deployed <nil>
}

func Example_hubBefore() {
	join, publish := make(chan chan int), make(chan int)
	go func() {
		var subscribers []chan int
		for {
			select {
			case sub := <-join:
				subscribers = append(subscribers, sub)
			case v, open := <-publish:
				for _, sub := range subscribers {
					if open {
						sub <- v // waits for the slowest
					} else {
						close(sub)
					}
				}
				if !open {
					return
				}
			}
		}
	}()

	ch := make(chan int, 2)
	join <- ch
	go func() {
		defer close(publish)
		for i := range 5 {
			publish <- i
		}
	}()
	for v := range ch {
		fmt.Print(v)
	}
	// Output: 01234
}

func Example_hubAfter() {
	ctx := context.Background()
	tx := broadcast.New[int](2)

	ch := tx.Subscribe().Chan(ctx, nil)
	go func() {
		defer tx.Close()
		for i := range 5 {
			tx.SendWait(ctx, i) // waits for the slowest
		}
	}()
	for v := range ch {
		fmt.Print(v)
	}
	// Output: 01234
}

func Example_condBefore() {
	cond := sync.NewCond(new(sync.Mutex))
	var log []string // grows for ever

	go func() {
		cond.L.Lock()
		log = append(log, "compiled")
		cond.L.Unlock()
		cond.Broadcast()
	}()

	cond.L.Lock()
	for len(log) == 0 {
		cond.Wait() // cannot be cancelled
	}
	fmt.Println(log)
	cond.L.Unlock()
	// Output: [compiled]
}

func Example_condAfter() {
	tx, rx := broadcast.Channel[string](64)
	defer tx.Close()
	defer rx.Close()

	go tx.Send("compiled")

	buf := make([]string, 64)
	n, err := rx.RecvBatch(context.Background(), buf)
	fmt.Println(buf[:n], err)
	// Output: [compiled] <nil>
}

func Example_signalBefore() {
	var mu sync.Mutex
	changed := make(chan struct{})

	mu.Lock()
	wait := changed // a change before this line goes unnoticed
	mu.Unlock()

	mu.Lock()
	close(changed)
	changed = make(chan struct{})
	mu.Unlock()

	<-wait
	fmt.Println("reload")
	// Output: reload
}

func Example_signalAfter() {
	changed, rx := broadcast.Channel[struct{}](1)
	defer changed.Close()
	defer rx.Close()

	changed.Send(struct{}{})
	changed.Send(struct{}{})

	<-rx.Ready()
	for !rx.IsEmpty() {
		rx.TryRecv() // many signals, one reload
	}
	fmt.Println("reload")
	// Output: reload
}

func Example_latestBefore() {
	latest := make(chan string, 1) // one of these for each subscriber
	for _, config := range []string{"v1", "v2", "v3"} {
		select {
		case <-latest: // safe with one sender only
		default:
		}
		latest <- config
	}

	fmt.Println(<-latest)
	// Output: v3
}

func Example_latestAfter() {
	tx := broadcast.New[string](1, broadcast.WithHistory())
	for _, config := range []string{"v1", "v2", "v3"} {
		tx.Send(config)
	}

	rx := tx.SubscribeLast(1) // starts with the current value
	defer rx.Close()
	tx.Close()
	for config, err := range rx.All(context.Background()) {
		if err == nil { // a lag only means that a newer value follows
			fmt.Println(config)
		}
	}
	// Output: v3
}
