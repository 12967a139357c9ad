package migrating_test

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"time"
)

// The hand-made code that the examples in after_test.go replace.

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

	off := on(func(user string) {
		defer func() {
			if p := recover(); p != nil {
				fmt.Println("panic:", p)
			}
		}()
		welcome(user)
	})
	defer off()
	emit("")
	emit("guest")
	// Output:
	// panic: no name
	// welcome, guest
}

func Example_watcherBefore() {
	var mu sync.Mutex
	watchers := map[chan string]bool{}
	watch := func() (events <-chan string, stop func()) {
		mu.Lock()
		defer mu.Unlock()
		ch := make(chan string, 1)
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
	send("dropped")
	stop()
	for event := range events {
		fmt.Println(event)
	}
	// Output: added
}

func Example_feedBefore() {
	ctx := context.Background()
	var mu sync.Mutex
	subscribers := map[chan<- string]chan struct{}{}
	subscribe := func(ch chan<- string) (unsubscribe func()) {
		mu.Lock()
		defer mu.Unlock()
		gone := make(chan struct{})
		subscribers[ch] = gone
		return func() {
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

	blocks := make(chan string, 8)
	defer subscribe(blocks)()
	fmt.Println(send("block"), len(blocks))
	// Output: <nil> 1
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

	conn, _ := net.Pipe() // nobody reads
	ch := make(chan string, 2)
	clients[ch] = conn
	defer func() {
		mu.Lock()
		defer mu.Unlock()
		delete(clients, ch)
	}()

	go func() {
		for _, line := range []string{"a", "b", "c"} {
			send(line)
		}
	}()
	fmt.Println(io.WriteString(conn, "stuck"))
	// Output: 0 io: read/write on closed pipe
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

func Example_shutdownBefore() {
	var mu sync.Mutex
	var subscribers []chan string
	var closed bool
	var sent int
	var pending sync.WaitGroup
	send := func(event string) {
		mu.Lock()
		defer mu.Unlock()
		if closed {
			return // a send on a closed chan would panic
		}
		sent++
		for _, ch := range subscribers {
			pending.Add(1)
			ch <- event
		}
	}

	ch := make(chan string, 16)
	subscribers = append(subscribers, ch)
	go func() {
		for event := range ch {
			if event == "order" {
				send("invoice")
			}
			pending.Done()
		}
	}()
	send("order")

	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	drained := make(chan struct{})
	go func() {
		pending.Wait()
		close(drained)
	}()
	select {
	case <-drained:
	case <-ctx.Done():
	}
	mu.Lock()
	defer mu.Unlock()
	closed = true
	for _, ch := range subscribers {
		close(ch)
	}
	fmt.Println(ctx.Err(), sent)
	// Output: <nil> 2
}

func Example_keysBefore() {
	type message struct{ key, value string }
	var mu sync.Mutex
	byKey := map[string]map[chan message]bool{}
	filters := map[chan message]func(key string) bool{}
	subscribe := func(match func(key string) bool, keys ...string) <-chan message {
		mu.Lock()
		defer mu.Unlock()
		ch := make(chan message, 16)
		for _, key := range keys {
			if byKey[key] == nil {
				byKey[key] = map[chan message]bool{}
			}
			byKey[key][ch] = true
		}
		if match != nil {
			filters[ch] = match
		}
		return ch
	}
	send := func(key, value string) {
		mu.Lock()
		defer mu.Unlock()
		to := slices.Collect(maps.Keys(byKey[key]))
		for ch, match := range filters {
			if !byKey[key][ch] && match(key) { // once, if it wants the message both ways
				to = append(to, ch)
			}
		}
		for _, ch := range to {
			select {
			case ch <- message{key, value}:
			default:
			}
		}
	}

	users := subscribe(nil, "users")
	audit := subscribe(func(key string) bool { return strings.HasPrefix(key, "admin.") }, "users", "orders")
	send("logs", "unheard")
	send("admin.login", "root")
	send("users", "u1")
	fmt.Println((<-users).value)
	fmt.Println(<-audit)
	// Output:
	// u1
	// {admin.login root}
}
