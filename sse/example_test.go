package sse_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/sse"
)

// printStream prints the response to r, but for the fields that are random.
func printStream(handler http.HandlerFunc, r *http.Request) {
	w := httptest.NewRecorder()
	handler(w, r)
	fmt.Print(random.ReplaceAllString(w.Body.String(), ""))
}

var random = regexp.MustCompile(`(?m)^(retry: \d+|id: [0-9a-f]{16}-\d+)\n`)

func ExampleServe() {
	type price struct {
		symbol string
		cents  int
	}
	prices := broadcast.New[price](64, broadcast.WithHistory())
	prices.Send(price{"ACME", 1250})
	prices.Send(price{"INIT", 310})
	prices.Close() // which ends each stream once it has caught up

	printStream(func(w http.ResponseWriter, r *http.Request) {
		err := sse.Serve(w, r, prices.SubscribeLast(10), func(p price) sse.Event {
			return sse.Event{Type: p.symbol, Data: fmt.Sprint(p.cents)}
		})
		if err != nil {
			fmt.Println(err)
		}
	}, httptest.NewRequest("GET", "/prices", nil))
	// Output:
	// event: ACME
	// data: 1250
	//
	// event: INIT
	// data: 310
}

// A server for many clients, and its shutdown.
func ExampleDetach() {
	news := broadcast.New[string](256)
	event := func(text string) sse.Event { return sse.Event{Data: text} }
	var streams sync.WaitGroup
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		streams.Add(1)
		sse.Detach(w, r, news.Subscribe(), event, func(err error) {
			defer streams.Done()
			if err != nil {
				log.Print(err)
			}
		})
	}))
	defer server.Close()
	resp, err := http.Get(server.URL)
	if err != nil {
		log.Fatal(err)
	}
	defer resp.Body.Close()
	news.Send("closing time")

	news.Close()                                 // each stream sends the rest and ends
	server.Config.Shutdown(context.Background()) // no new stream begins
	streams.Wait()

	body, _ := io.ReadAll(resp.Body)
	fmt.Print(random.ReplaceAllString(string(body), ""))
	// Output:
	// data: closing time
}

// A client comes back after three messages, of which the channel still has two. Another
// comes with an id from before a restart.
func ExampleLastEventID() {
	news, rx := broadcast.Channel[string](2, broadcast.WithHistory())
	rx.Close()
	news.SendBatch([]string{"one", "two", "three"})
	news.Close()

	handler := func(w http.ResponseWriter, r *http.Request) {
		last := sse.LastEventID(r)
		var first []sse.Event
		rx, err := news.Resume(last)
		if err != nil {
			rx = news.SubscribeLast(1)
			if last != (broadcast.Bookmark{}) { // not a new client, so it may have missed messages
				first = []sse.Event{{Type: "reset", Data: err.Error()}}
			}
		}
		sse.Serve(w, r, rx, func(text string) sse.Event { return sse.Event{Data: text} }, sse.WithFirst(first...))
	}
	for _, id := range []string{rx.Bookmark().String(), "0123456789abcdef-7"} {
		r := httptest.NewRequest("GET", "/news", nil)
		r.Header.Set("Last-Event-ID", id)
		printStream(handler, r)
	}
	// Output:
	// event: missed
	// data: 1
	//
	// data: two
	//
	// data: three
	//
	// event: reset
	// data: broadcast: stale bookmark
	//
	// data: three
}

func ExampleWithFirst() {
	chat := broadcast.New[string](64)
	chat.Close()

	printStream(func(w http.ResponseWriter, r *http.Request) {
		sse.Serve(w, r, chat.Subscribe(), func(text string) sse.Event { return sse.Event{Data: text} }, sse.WithFirst(sse.Event{Type: "topic", Data: "Gophers\nand their burrows"}))
	}, httptest.NewRequest("GET", "/chat", nil))
	// Output:
	// event: topic
	// data: Gophers
	// data: and their burrows
}

// The ids are keys in a database, from which a handler can replay after any restart.
func ExampleWithID() {
	type order struct{ key, item string }
	orders, rx := broadcast.Channel[order](64)
	orders.Send(order{"A-1041", "tea"})
	orders.Close()

	printStream(func(w http.ResponseWriter, r *http.Request) {
		sse.Serve(w, r, rx, func(o order) sse.Event { return sse.Event{Data: o.item} },
			sse.WithID(func(o order) string { return o.key }))
	}, httptest.NewRequest("GET", "/orders", nil))
	// Output:
	// id: A-1041
	// data: tea
}

func ExampleWithFilter() {
	lines := broadcast.New[string](64, broadcast.WithHistory())
	lines.SendBatch([]string{"INFO started", "ERROR disk full", "INFO retrying"})
	lines.Close()

	printStream(func(w http.ResponseWriter, r *http.Request) {
		level := r.FormValue("level")
		sse.Serve(w, r, lines.SubscribeLast(64), func(text string) sse.Event { return sse.Event{Data: text} },
			sse.WithFilter(func(line string) bool { return strings.HasPrefix(line, level) }))
	}, httptest.NewRequest("GET", "/log?level=ERROR", nil))
	// Output:
	// data: ERROR disk full
}

// A client that has fallen behind gets the whole state in place of the changes.
func ExampleWithMissed() {
	var mu sync.Mutex // held over each change and its Send
	var names []string
	joins, rx := broadcast.Channel[string](2)
	for _, name := range []string{"ann", "bob", "cy"} {
		mu.Lock()
		names = append(names, name)
		joins.Send(name)
		mu.Unlock()
	}
	joins.Close()

	printStream(func(w http.ResponseWriter, r *http.Request) {
		sse.Serve(w, r, rx, func(text string) sse.Event { return sse.Event{Data: text} }, sse.WithMissed(func(uint64) []sse.Event {
			mu.Lock()
			defer mu.Unlock()
			rx.SkipToLast(0) // the snapshot covers the messages that are still waiting
			return []sse.Event{{Type: "snapshot", Data: strings.Join(names, ",")}}
		}))
	}, httptest.NewRequest("GET", "/members", nil))
	// Output:
	// event: snapshot
	// data: ann,bob,cy
}

// The page calls close on its EventSource when it gets "done". After a shutdown it
// gets nothing, and reconnects.
func ExampleWithEnd() {
	errFinished := errors.New("the job has finished")
	progress, rx := broadcast.Channel[string](64)
	progress.Send("100%")
	progress.CloseWithError(errFinished)

	printStream(func(w http.ResponseWriter, r *http.Request) {
		sse.Serve(w, r, rx, func(text string) sse.Event { return sse.Event{Data: text} }, sse.WithEnd(func(cause error) (sse.Event, bool) {
			return sse.Event{Type: "done", Data: "ok"}, errors.Is(cause, errFinished)
		}))
	}, httptest.NewRequest("GET", "/job", nil))
	// Output:
	// data: 100%
	//
	// event: done
	// data: ok
}

// After a restart, the clients return spread over half a minute.
func ExampleWithRetry() {
	scores := broadcast.New[string](64)
	http.HandleFunc("GET /scores", func(w http.ResponseWriter, r *http.Request) {
		sse.Serve(w, r, scores.Subscribe(), func(text string) sse.Event { return sse.Event{Data: text} }, sse.WithRetry(30*time.Second))
	})
}

// Behind a proxy that closes a connection after five silent seconds.
func ExampleWithHeartbeat() {
	alerts := broadcast.New[string](64)
	http.HandleFunc("GET /alerts", func(w http.ResponseWriter, r *http.Request) {
		sse.Serve(w, r, alerts.Subscribe(), func(text string) sse.Event { return sse.Event{Data: text} },
			sse.WithHeartbeat(2*time.Second))
	})
}

// A sender that uses SendWait waits for the slowest client, so drop a stalled one soon.
func ExampleWithWriteTimeout() {
	lines := broadcast.New[string](1024)
	http.HandleFunc("GET /log", func(w http.ResponseWriter, r *http.Request) {
		sse.Serve(w, r, lines.Subscribe(), func(line string) sse.Event { return sse.Event{Data: line} },
			sse.WithWriteTimeout(2*time.Second))
	})
}
