package main

import (
	_ "embed"
	"encoding/json"
	"errors"
	"expvar"
	"fmt"
	"io"
	"log"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/sse"
)

const (
	maxRooms = 100              // besides the default room, whose name is ""
	maxName  = 64               // bytes
	maxPost  = 4 << 10          // bytes
	capacity = 256              // how far a client may fall behind, or resume from
	backlog  = 20               // messages shown to a new client
	maxAge   = 10 * time.Minute // of a message, and of an unused room
)

var (
	//go:embed index.html
	page    string
	vars    = expvar.NewMap("livefeed")
	errFull = fmt.Errorf("all %d rooms are in use; try again later", maxRooms)
)

type hub struct {
	rooms        *broadcast.Topics[string, string] // of JSON, encoded once for all clients
	admission    sync.Mutex                        // held from admit until the room is in use
	sent, missed atomic.Uint64                     // totals, which outlive the rooms
}

func newHub() *hub {
	return &hub{rooms: broadcast.NewTopics[string, string](capacity, broadcast.WithMaxAge(maxAge),
		broadcast.WithMaxBytes(capacity*(maxPost+len(`""`)), func(data string) int { return len(data) }))}
}

func (h *hub) routes() http.Handler {
	mux := http.NewServeMux()
	for _, room := range []string{"", "/rooms/{room}"} {
		mux.Handle("GET "+room+"/{$}", inRoom(func(w http.ResponseWriter, _ *http.Request, _ string) { io.WriteString(w, page) }))
		mux.Handle("GET "+room+"/events", inRoom(h.stream))
		mux.Handle("POST "+room+"/messages", inRoom(h.post))
	}
	vars.Set("feed", expvar.Func(func() any { feed, _ := h.figures(); return feed }))
	vars.Set("rooms", expvar.Func(func() any { _, rooms := h.figures(); return rooms }))
	mux.Handle("GET /debug/vars", expvar.Handler())
	return http.NewCrossOriginProtection().Handler(mux)
}

func inRoom(handle func(w http.ResponseWriter, r *http.Request, name string)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if name := r.PathValue("room"); len(name) > maxName {
			http.Error(w, fmt.Sprintf("a room's name is at most %d bytes", maxName), http.StatusBadRequest)
		} else {
			handle(w, r, strings.Clone(name)) // or a room would keep its whole request line alive
		}
	}
}

func (h *hub) post(w http.ResponseWriter, r *http.Request, name string) {
	text, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxPost))
	if _, tooBig := errors.AsType[*http.MaxBytesError](err); tooBig {
		http.Error(w, fmt.Sprintf("a message is at most %d bytes", maxPost), http.StatusRequestEntityTooLarge)
	} else if err != nil || len(text) == 0 || !utf8.Valid(text) {
		http.Error(w, "a message is non-empty UTF-8 text", http.StatusBadRequest)
	} else if err := h.send(name, string(text)); err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
	} else {
		w.WriteHeader(http.StatusNoContent)
	}
}

func (h *hub) send(name, text string) error {
	if h.rooms.Stats(name).Sent == 0 { // only a room's first message needs a place
		h.admission.Lock()
		defer h.admission.Unlock()
		if !h.admit(name) {
			return errFull
		}
	}
	data, _ := json.Marshal(text) // a string always encodes
	if _, err := h.rooms.Send(name, string(data)); err != nil {
		return fmt.Errorf("the server is shutting down: %w", err)
	}
	h.sent.Add(1)
	return nil
}

func (h *hub) stream(w http.ResponseWriter, r *http.Request, name string) {
	start := `"resumed"`
	h.admission.Lock()
	rx, err := h.rooms.Resume(name, sse.LastEventID(r))
	if err != nil && h.admit(name) {
		rx, start = h.rooms.SubscribeLast(name, backlog), `"reset"`
	}
	h.admission.Unlock()
	if rx == nil {
		http.Error(w, errFull.Error(), http.StatusServiceUnavailable)
		return
	} else if r.Header.Get("Last-Event-ID")+r.FormValue("lastEventId")+r.FormValue("last_event_id") == "" {
		start = `"new"`
	}
	next := rx.Position()
	err = sse.Serve(w, r, rx, func(data string) sse.Event {
		h.missed.Add(rx.Position() - 1 - next) // all between this message and the last
		next = rx.Position()
		return sse.Event{Type: "message", Data: data}
	}, sse.WithFirst(sse.Event{Type: "start", Data: start}))
	h.missed.Add(rx.Position() - next)
	if err != nil {
		log.Printf("room %q: %v", name, err)
	}
}

// admit finds the room a place, if need be that of one with no client and no message.
// It refuses where WithMaxIdleTopics would evict, so new names erase no conversation.
func (h *hub) admit(name string) bool {
	others := slices.DeleteFunc(slices.Collect(h.rooms.Keys()), func(key string) bool { return key == "" || key == name })
	if name == "" || len(others) < maxRooms {
		return true
	}
	i := slices.IndexFunc(others, func(key string) bool { return unused(h.rooms.Stats(key)) })
	if i >= 0 {
		h.rooms.CloseTopic(others[i], nil)
	}
	return i >= 0
}

func unused(room broadcast.Stats) bool { return room.Receivers == 0 && room.Sent == 0 }

func (h *hub) figures() (feed broadcast.Stats, rooms int) {
	feed = broadcast.Stats{Sent: h.sent.Load(), Missed: h.missed.Load(), Cap: capacity}
	for name := range h.rooms.Keys() {
		if room := h.rooms.Stats(name); !unused(room) {
			rooms, feed.Receivers, feed.Len = rooms+1, feed.Receivers+room.Receivers, feed.Len+room.Len
		}
	}
	return feed, rooms
}
