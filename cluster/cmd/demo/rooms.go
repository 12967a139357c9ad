package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"github.com/broadcast/broadcast/sse"
)

const (
	roomCapacity = 64
	roomMaxAge   = time.Hour // after which an unused room costs the server nothing
	greeting     = 20        // how many messages a new client gets
	maxPost      = 4096
)

// roomsHandler is the whole of an instance's HTTP service.
func roomsHandler(rooms *cluster.Topics[string]) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /rooms/{room}", func(w http.ResponseWriter, r *http.Request) {
		room, last := r.PathValue("room"), sse.LastEventID(r)
		var first []sse.Event
		rx, err := rooms.Resume(r.Context(), room, last)
		if errors.Is(err, broadcast.ErrStaleBookmark) {
			rx, err = rooms.SubscribeLast(r.Context(), room, greeting)
			if last != (broadcast.Bookmark{}) { // not a new client, but one with a gap of unknown size
				first = []sse.Event{{Type: "reset"}}
			}
		}
		if err != nil { // a browser gives up on an error status, but retries after an empty stream
			log.Print(err)
			w.Header().Set("Content-Type", "text/event-stream")
			w.Header().Set("Cache-Control", "no-store")
			return
		}
		sse.Serve(w, r, rx, func(text string) sse.Event { return sse.Event{Data: text} }, sse.WithFirst(first...))
	})
	mux.HandleFunc("POST /rooms/{room}", func(w http.ResponseWriter, r *http.Request) {
		text, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxPost))
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
		} else if _, err := rooms.Send(r.Context(), r.PathValue("room"), string(text)); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
		}
	})
	return mux
}

// An instance is one copy of the service, on a free loopback port.
type instance struct {
	name, url string
	stop      func()
}

func startInstance(ctx context.Context, name, natsURL, topic string) (*instance, error) {
	nc, err := nats.Connect(natsURL, nats.MaxReconnects(-1))
	if err != nil {
		return nil, fmt.Errorf("connect: %w", err)
	}
	rooms, err := cluster.OpenTopics[string](ctx, nc, topic, roomCapacity, cluster.WithMaxAge(roomMaxAge))
	if err != nil {
		nc.Close()
		return nil, err
	}
	srv := &http.Server{Handler: roomsHandler(rooms), ReadHeaderTimeout: 10 * time.Second}
	stop := func() {
		rooms.Close()
		srv.Close()
		nc.Close()
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		stop()
		return nil, err
	}
	go srv.Serve(listener)
	return &instance{name, "http://" + listener.Addr().String(), stop}, nil
}

// runRooms shows a client that moves between two instances. If stay is set, they
// then serve until ctx is done.
func runRooms(ctx context.Context, out io.Writer, natsURL, topic string, stay bool) error {
	brief, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	natsURL, stop, err := serverAt(natsURL)
	if err != nil {
		return err
	}
	defer stop()
	var instances [2]*instance
	for i, name := range []string{"A", "B"} {
		if instances[i], err = startInstance(brief, name, natsURL, topic+"-rooms"); err != nil {
			return err
		}
		defer instances[i].stop()
		fmt.Fprintf(out, "Instance %s serves rooms at %s\n", name, instances[i].url)
	}
	a, b := instances[0], instances[1]
	if err := tourRooms(brief, out, a, b); err != nil || !stay {
		return err
	}
	fmt.Fprintf(out, "Until you interrupt it, try:\n  curl -N %s/rooms/lobby\n  curl -d hello %s/rooms/lobby\n", a.url, b.url)
	<-ctx.Done()
	return nil
}
