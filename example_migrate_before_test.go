package broadcast_test

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"sync"
	"time"
)

// The hand-made code that the examples in example_migrate_test.go replace.

func Example_chanSliceBefore() {
	var mu sync.Mutex
	var subscribers []chan int
	subscribe := func() <-chan int {
		mu.Lock()
		defer mu.Unlock()
		ch := make(chan int, 2)
		subscribers = append(subscribers, ch)
		return ch
	}
	send := func(v int) {
		mu.Lock()
		defer mu.Unlock()
		for _, ch := range subscribers {
			select {
			case ch <- v:
			default: // dropped, and nobody knows
			}
		}
	}
	closeAll := func() {
		mu.Lock()
		defer mu.Unlock()
		for _, ch := range subscribers {
			close(ch)
		}
		subscribers = nil
	}

	ch := subscribe()
	for i := range 3 {
		send(i)
	}
	closeAll()
	for v := range ch {
		fmt.Println(v)
	}
	// Output:
	// 0
	// 1
}

func Example_callbacksBefore() {
	var mu sync.Mutex
	handlers := map[*func(string)]bool{}
	on := func(f func(string)) (off func()) {
		mu.Lock()
		defer mu.Unlock()
		handlers[&f] = true
		return func() {
			mu.Lock()
			defer mu.Unlock()
			delete(handlers, &f)
		}
	}
	emit := func(user string) {
		mu.Lock()
		now := slices.Collect(maps.Keys(handlers)) // a handler may call off
		mu.Unlock()
		for _, f := range now {
			(*f)(user) // a slow one holds up the rest
		}
	}

	off := on(func(user string) { fmt.Println("welcome,", user) })
	defer off()
	emit("guest")
	// Output: welcome, guest
}

func Example_watcherBefore() {
	var mu sync.Mutex
	watchers := map[chan string]bool{}
	watch := func() (events <-chan string, stop func()) {
		mu.Lock()
		defer mu.Unlock()
		ch := make(chan string, 16)
		watchers[ch] = true
		return ch, sync.OnceFunc(func() {
			mu.Lock()
			defer mu.Unlock()
			delete(watchers, ch)
			close(ch)
		})
	}
	send := func(event string) {
		mu.Lock()
		defer mu.Unlock()
		for ch := range watchers {
			select {
			case ch <- event:
			default:
			}
		}
	}

	events, stop := watch()
	send("added")
	stop()
	send("deleted")
	for event := range events {
		fmt.Println(event)
	}
	// Output: added
}

func Example_feedBefore() {
	ctx := context.Background()
	var mu sync.Mutex
	subscribers := map[chan string]chan struct{}{}
	subscribe := func() (blocks <-chan string, unsubscribe func()) {
		mu.Lock()
		defer mu.Unlock()
		ch, gone := make(chan string), make(chan struct{})
		subscribers[ch] = gone
		return ch, func() {
			close(gone) // first, since a send may hold the lock
			mu.Lock()
			defer mu.Unlock()
			delete(subscribers, ch)
		}
	}
	send := func(block string) error {
		mu.Lock()
		defer mu.Unlock()
		for ch, gone := range subscribers {
			select {
			case ch <- block:
			case <-gone:
			case <-ctx.Done():
				return ctx.Err() // some have it, and some never will
			}
		}
		return nil
	}

	blocks, unsubscribe := subscribe()
	defer unsubscribe()
	sent := make(chan error)
	go func() { sent <- send("block 1") }()
	fmt.Println("stored", <-blocks)
	fmt.Println("sent:", <-sent)
	// Output:
	// stored block 1
	// sent: <nil>
}

func Example_slowClientBefore() {
	var mu sync.Mutex
	clients := map[chan string]net.Conn{}
	send := func(line string) {
		mu.Lock()
		defer mu.Unlock()
		for ch, conn := range clients {
			select {
			case ch <- line:
			default:
				delete(clients, ch)
				close(ch)
				conn.Close()
			}
		}
	}

	conn, client := net.Pipe()
	ch := make(chan string, 2)
	mu.Lock()
	clients[ch] = conn
	mu.Unlock()
	defer func() {
		mu.Lock()
		defer mu.Unlock()
		delete(clients, ch)
	}()

	go func() {
		send("tick\n")
		client.Read(make([]byte, 1)) // reads one byte, and stalls
		for range 3 {
			send("tick\n")
		}
	}()
	for line := range ch {
		if _, err := io.WriteString(conn, line); err != nil {
			fmt.Println("cut off:", err)
			break
		}
	}
	// Output: cut off: io: read/write on closed pipe
}

func Example_topicsBefore() {
	var mu sync.Mutex
	rooms := map[string]map[chan string]bool{}
	join := func(room string) (messages <-chan string, leave func()) {
		mu.Lock()
		defer mu.Unlock()
		if rooms[room] == nil {
			rooms[room] = map[chan string]bool{}
		}
		ch := make(chan string, 16)
		rooms[room][ch] = true
		return ch, func() {
			mu.Lock()
			defer mu.Unlock()
			if delete(rooms[room], ch); len(rooms[room]) == 0 {
				delete(rooms, room)
			}
		}
	}
	send := func(room, text string) {
		mu.Lock()
		defer mu.Unlock()
		for ch := range rooms[room] {
			select {
			case ch <- text:
			default:
			}
		}
	}

	messages, leave := join("go")
	send("rust", "unheard")
	send("go", "hello")
	fmt.Println(<-messages)
	leave()
	fmt.Println(len(rooms), "rooms")
	// Output:
	// hello
	// 0 rooms
}

func Example_filterBefore() {
	type change struct{ table, row string }
	var mu sync.Mutex
	filters := map[chan change]func(change) bool{}
	subscribe := func(wants func(change) bool) <-chan change {
		mu.Lock()
		defer mu.Unlock()
		ch := make(chan change, 16)
		filters[ch] = wants
		return ch
	}
	send := func(c change) {
		mu.Lock()
		defer mu.Unlock()
		for ch, wants := range filters {
			if wants(c) {
				select {
				case ch <- c:
				default:
				}
			}
		}
	}

	ch := subscribe(func(c change) bool { return c.table == "users" || c.table == "orders" })
	for _, c := range []change{{"users", "u1"}, {"logs", "l1"}, {"orders", "o1"}} {
		send(c)
	}
	fmt.Println((<-ch).row)
	fmt.Println((<-ch).row)
	// Output:
	// u1
	// o1
}

func Example_latestBefore() {
	var mu sync.Mutex
	var current string
	var subscribers []chan string
	set := func(config string) {
		mu.Lock()
		defer mu.Unlock()
		current = config
		for _, ch := range subscribers {
			select {
			case <-ch: // makes room; safe only under the lock
			default:
			}
			ch <- config
		}
	}
	subscribe := func() <-chan string {
		mu.Lock()
		defer mu.Unlock()
		ch := make(chan string, 1)
		ch <- current
		subscribers = append(subscribers, ch)
		return ch
	}

	set("v1")
	ch := subscribe()
	fmt.Println(<-ch)
	set("v2")
	set("v3")
	fmt.Println(<-ch)
	// Output:
	// v1
	// v3
}

func Example_signalBefore() {
	var mu sync.Mutex
	changed := make(chan struct{})
	notify := func() {
		mu.Lock()
		defer mu.Unlock()
		close(changed)
		changed = make(chan struct{})
	}
	next := func() <-chan struct{} {
		mu.Lock()
		defer mu.Unlock()
		return changed
	}

	wait := next() // a change before this line goes unnoticed
	notify()
	notify()
	<-wait
	fmt.Println("reload")
	// Output: reload
}

func Example_shutdownBefore() {
	var mu sync.Mutex
	var subscribers []chan string
	var closed bool
	var workers sync.WaitGroup
	send := func(entry string) {
		mu.Lock()
		defer mu.Unlock()
		if closed {
			return // a send on a closed chan would panic
		}
		for _, ch := range subscribers {
			ch <- entry
		}
	}

	ch := make(chan string, 16)
	subscribers = append(subscribers, ch)
	workers.Go(func() {
		for entry := range ch {
			fmt.Println("saved", entry)
		}
	})
	send("last entry")

	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	mu.Lock()
	closed = true
	for _, ch := range subscribers {
		close(ch)
	}
	mu.Unlock()
	drained := make(chan struct{})
	go func() {
		workers.Wait()
		close(drained)
	}()
	select {
	case <-drained:
	case <-ctx.Done():
	}
	fmt.Println("stopped:", ctx.Err())
	// Output:
	// saved last entry
	// stopped: <nil>
}
