//go:build unix

package main

import (
	"net/http"
	"strconv"
	"sync"

	r3labs "github.com/r3labs/sse/v2"
	gosse "github.com/tmaxmax/go-sse"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/sse"
)

// capacity is how far a client may fall behind, in the hubs that drop messages.
const capacity = 256

// A hub streams to each client what is published.
type hub interface {
	http.Handler
	publish(data []byte)
}

// ours is how many of the hubs are on package sse. They come first, and then their peers.
const ours = 2

var hubs = []struct {
	name string
	open func() hub
}{
	{"Detach", func() hub { return newSSEHub(true) }},
	{"Serve", func() hub { return newSSEHub(false) }},
	{"by hand", func() hub { return &handHub{queues: map[chan []byte]struct{}{}} }},
	{"tmaxmax/go-sse", func() hub { return goSSEHub{new(gosse.Server)} }},
	{"r3labs/sse", newR3labsHub},
}

func openHub(name string) hub {
	for _, h := range hubs {
		if h.name == name {
			return h.open()
		}
	}
	panic("no hub is named " + name)
}

// An sseHub has all its defaults: ids, history, heartbeats and write timeouts. The
// peers run without replay, heartbeats or timeouts, which is their cheapest.
type sseHub struct {
	tx     *broadcast.Sender[string]
	detach bool
}

func newSSEHub(detach bool) hub {
	return sseHub{broadcast.New[string](capacity, broadcast.WithHistory()), detach}
}

func (h sseHub) publish(data []byte) { h.tx.Send(string(data)) }

func (h sseHub) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	rx, err := h.tx.Resume(sse.LastEventID(r))
	if err != nil {
		rx = h.tx.Subscribe()
	}
	event := func(text string) sse.Event { return sse.Event{Data: text} }
	if h.detach {
		sse.Detach(w, r, rx, event, nil)
	} else {
		sse.Serve(w, r, rx, event)
	}
}

// A handHub is the usual hub, written with care: it encodes an event once for all
// clients, and flushes only when a client's chan is empty.
type handHub struct {
	mu     sync.Mutex
	sent   int
	queues map[chan []byte]struct{}
}

func (h *handHub) publish(data []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.sent++
	event := []byte("id: " + strconv.Itoa(h.sent) + "\ndata: " + string(data) + "\n\n")
	for queue := range h.queues {
		select {
		case queue <- event:
		default:
		}
	}
}

func (h *handHub) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	queue := make(chan []byte, capacity)
	h.mu.Lock()
	h.queues[queue] = struct{}{}
	h.mu.Unlock()
	defer func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.queues, queue)
	}()

	w.Header().Set("Content-Type", "text/event-stream")
	flusher, left := w.(http.Flusher), r.Context().Done()
	for {
		if len(queue) == 0 {
			flusher.Flush()
		}
		select {
		case <-left:
			return
		case event := <-queue:
			w.Write(event)
		}
	}
}

type goSSEHub struct{ *gosse.Server }

func (h goSSEHub) publish(data []byte) {
	var m gosse.Message
	m.AppendData(string(data))
	h.Publish(&m)
}

type r3labsHub struct{ *r3labs.Server }

// r3labsStream is in every client's URL, where that library looks for it.
const r3labsStream = "all"

func newR3labsHub() hub {
	h := r3labsHub{r3labs.New()}
	h.AutoReplay = false
	h.CreateStream(r3labsStream)
	return h
}

func (h r3labsHub) publish(data []byte) { h.Publish(r3labsStream, &r3labs.Event{Data: data}) }
