package main

import (
	"crypto/rand"
	_ "embed"
	"encoding/json"
	"errors"
	"expvar"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/broadcast/broadcast"
)

const (
	capacity = 256     // how far a client may fall behind, or resume from
	backlog  = 20      // messages shown to a new client
	maxPost  = 4 << 10 // bytes
)

//go:embed index.html
var page string

var vars = expvar.NewMap("livefeed")

type hub struct {
	// Messages are JSON strings, encoded once for all clients. JSON has no raw
	// CR or LF, so no text can break out of its event.
	feed *broadcast.Sender[string]

	// An event id is this prefix and the position to resume at. Positions start
	// again in each run of the server, so the prefix is random.
	run string
}

func newHub() *hub {
	h := &hub{feed: broadcast.New[string](capacity, broadcast.WithHistory()), run: rand.Text()[:12] + "-"}
	vars.Set("feed", expvar.Func(func() any { return h.feed.Stats() }))
	return h
}

func (h *hub) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		io.WriteString(w, page)
	})
	mux.HandleFunc("GET /events", h.stream)
	mux.HandleFunc("POST /messages", h.post)
	mux.Handle("GET /debug/vars", expvar.Handler())
	return http.NewCrossOriginProtection().Handler(mux)
}

func (h *hub) post(w http.ResponseWriter, r *http.Request) {
	text, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxPost))
	if _, tooBig := errors.AsType[*http.MaxBytesError](err); tooBig {
		http.Error(w, fmt.Sprintf("a message is at most %d bytes", maxPost), http.StatusRequestEntityTooLarge)
		return
	}
	if err != nil || len(text) == 0 || !utf8.Valid(text) {
		http.Error(w, "a message is non-empty UTF-8 text", http.StatusBadRequest)
		return
	}
	data, _ := json.Marshal(string(text)) // a string always encodes
	if _, err := h.feed.Send(string(data)); err != nil {
		http.Error(w, "the server is shutting down", http.StatusServiceUnavailable)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

// subscribe returns a receiver for a client and how it starts: "new",
// "resumed", or "reset" if lastID is not one that this run gave out.
func (h *hub) subscribe(lastID string) (*broadcast.Receiver[string], string) {
	if lastID == "" {
		return h.feed.SubscribeLast(backlog), "new"
	}
	digits, ours := strings.CutPrefix(lastID, h.run)
	if position, err := strconv.ParseUint(digits, 10, 64); ours && err == nil {
		if rx, err := h.feed.SubscribeAt(position); err == nil {
			return rx, "resumed"
		}
	}
	return h.feed.SubscribeLast(backlog), "reset"
}

// stream sends one "start" event, then "message" and "missed" events. A client
// that stops reading blocks only this goroutine.
func (h *hub) stream(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-store")
	if r.Method == http.MethodHead {
		return
	}
	rx, start := h.subscribe(r.Header.Get("Last-Event-ID"))
	defer rx.Close()

	for event, data := "start", strconv.Quote(start); ; {
		_, err := fmt.Fprintf(w, "id: %s%d\nevent: %s\ndata: %s\n\n", h.run, rx.Position(), event, data)
		if err == nil && rx.IsEmpty() { // a client that is behind gets many events a write
			err = http.NewResponseController(w).Flush()
		}
		if err != nil {
			return
		}
		event = "message"
		data, err = rx.Recv(r.Context())
		if lag, ok := errors.AsType[*broadcast.LaggedError](err); ok {
			event, data = "missed", strconv.FormatUint(lag.Missed, 10)
		} else if err != nil {
			return // the client has gone, or the feed is closed and drained
		}
	}
}
