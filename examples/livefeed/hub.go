package main

import (
	"cmp"
	_ "embed"
	"encoding/json"
	"errors"
	"expvar"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/broadcast/broadcast"
)

//go:embed index.html
var page string

var vars = expvar.NewMap("livefeed")

// A hub is the HTTP face of the rooms.
type hub struct{ rooms *rooms }

func newHub() *hub {
	h := &hub{newRooms()}
	vars.Set("feed", expvar.Func(func() any { return h.rooms.stats() }))
	vars.Set("rooms", expvar.Func(func() any { return h.rooms.topics.Len() }))
	return h
}

func (h *hub) routes() http.Handler {
	mux := http.NewServeMux()
	for _, room := range []string{"", "/rooms/{room}"} {
		mux.Handle("GET "+room+"/{$}", inRoom(h.page))
		mux.Handle("GET "+room+"/events", inRoom(h.stream))
		mux.Handle("POST "+room+"/messages", inRoom(h.post))
	}
	mux.Handle("GET /debug/vars", expvar.Handler())
	return http.NewCrossOriginProtection().Handler(mux)
}

// inRoom is a handler that is given the checked name of the request's room.
type inRoom func(w http.ResponseWriter, r *http.Request, name string)

func (handle inRoom) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("room")
	if len(name) > maxName {
		http.Error(w, fmt.Sprintf("a room's name is at most %d bytes", maxName), http.StatusBadRequest)
		return
	}
	handle(w, r, name)
}

func (h *hub) page(w http.ResponseWriter, _ *http.Request, _ string) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	io.WriteString(w, page)
}

func (h *hub) post(w http.ResponseWriter, r *http.Request, name string) {
	text, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxPost))
	if _, tooBig := errors.AsType[*http.MaxBytesError](err); tooBig {
		http.Error(w, fmt.Sprintf("a message is at most %d bytes", maxPost), http.StatusRequestEntityTooLarge)
		return
	}
	if err != nil || len(text) == 0 || !utf8.Valid(text) {
		http.Error(w, "a message is non-empty UTF-8 text", http.StatusBadRequest)
		return
	}
	if err := h.rooms.post(name, string(text)); err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

// stream sends one "start" event, then "message" and "missed" events. A client
// that stops reading blocks only this goroutine, and only for writeTimeout.
func (h *hub) stream(w http.ResponseWriter, r *http.Request, name string) {
	// The header wins: a browser that reconnects updates it, but not the URL.
	lastID := cmp.Or(r.Header.Get("Last-Event-ID"), r.URL.Query().Get("last_event_id"))
	room, rx, start, err := h.rooms.join(name, lastID)
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	defer h.rooms.leave(room, rx)

	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx holds the events back
	if r.Method == http.MethodHead {
		return
	}

	conn := http.NewResponseController(w)
	write := func(text string) error {
		if err := conn.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
			return err
		}
		if _, err := io.WriteString(w, text); err != nil || !rx.IsEmpty() {
			return err // a client that is behind gets many events a flush
		}
		return conn.Flush()
	}
	event := func(kind, data string) error {
		return write(fmt.Sprintf("id: %s%d\nevent: %s\ndata: %s\n\n", room.idPrefix, rx.Position(), kind, data))
	}

	ticker := time.NewTicker(heartbeat)
	defer ticker.Stop()
	for err = event("start", quote(start)); err == nil; {
		select {
		case <-r.Context().Done():
			return
		case <-ticker.C:
			err = write(": heartbeat\n\n")
		case <-rx.Ready():
			text, recvErr := rx.TryRecv()
			if errors.Is(recvErr, broadcast.ErrClosed) {
				return
			} else if lag, ok := errors.AsType[*broadcast.LaggedError](recvErr); ok {
				h.rooms.countMissed(lag.Missed)
				err = event("missed", strconv.FormatUint(lag.Missed, 10))
			} else {
				err = event("message", quote(text))
			}
		}
	}
}

// quote gives JSON, which has no raw CR or LF, so no text can break out of its
// event. It can be six times as long as the text, so rooms do not store it.
func quote(text string) string {
	data, _ := json.Marshal(text) // a string always encodes
	return string(data)
}
