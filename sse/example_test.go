package sse_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/sse"
)

// printStream prints the response to r, but for the fields that are random.
func printStream(handler http.HandlerFunc, r *http.Request) {
	w := httptest.NewRecorder()
	handler(w, r)
	for line := range strings.Lines(w.Body.String()) {
		if !strings.HasPrefix(line, "id:") && !strings.HasPrefix(line, "retry:") {
			fmt.Print(line)
		}
	}
}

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

// A client comes back after three messages, of which the channel still has two.
func ExampleLastEventID() {
	news, rx := broadcast.Channel[string](2, broadcast.WithHistory())
	r := httptest.NewRequest("GET", "/news", nil)
	r.Header.Set("Last-Event-ID", rx.Bookmark().String())
	rx.Close()
	news.SendBatch([]string{"one", "two", "three"})
	news.Close()

	printStream(func(w http.ResponseWriter, r *http.Request) {
		rx, err := news.Resume(sse.LastEventID(r))
		if err != nil {
			rx = news.Subscribe()
		}
		sse.Serve(w, r, rx, func(text string) sse.Event { return sse.Event{Data: text} })
	}, r)
	// Output:
	// event: missed
	// data: 1
	//
	// data: two
	//
	// data: three
}

// A client that cannot resume is told to drop what it has.
func ExampleWithFirst() {
	edits := broadcast.New[string](64, broadcast.WithHistory())
	edits.Send("line 1\nline 2")
	edits.Close()

	printStream(func(w http.ResponseWriter, r *http.Request) {
		var first []sse.Event
		rx, err := edits.Resume(sse.LastEventID(r))
		if err != nil {
			rx = edits.SubscribeLast(64)
			first = []sse.Event{{Type: "reset", Data: err.Error()}}
		}
		sse.Serve(w, r, rx, func(text string) sse.Event { return sse.Event{Data: text} }, sse.WithFirst(first...))
	}, httptest.NewRequest("GET", "/edits?last_event_id=0123456789abcdef-7", nil))
	// Output:
	// event: reset
	// data: broadcast: stale bookmark
	//
	// data: line 1
	// data: line 2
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
