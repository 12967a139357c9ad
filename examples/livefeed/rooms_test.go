package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
)

const full = "503 all 100 rooms are in use; try again later"

// fill posts to n new rooms.
func (s *server) fill(prefix string, n int) {
	s.Helper()
	for i := range n {
		s.post(fmt.Sprint("/rooms/", prefix, i), "hello")
	}
}

func TestRoomsAreSeparate(t *testing.T) {
	inBubble(t, func(s *server) {
		clients := map[string]*client{}
		for _, room := range []string{"", "/rooms/a", "/rooms/A", "/rooms/caf%C3%A9%2F1"} {
			clients[room] = s.connect(room+"/events", "", "start new")
		}
		for room := range clients {
			s.post(room, "in "+room+"/")
		}
		for room, c := range clients {
			c.expect("message in "+room+"/", "comment")
		}
	})
}

func TestALongNameIsRefused(t *testing.T) {
	inBubble(t, func(s *server) {
		room := "/rooms/" + strings.Repeat("n", maxName)
		s.post(room, "fits")
		const refusal = "400 a room's name is at most 64 bytes"
		testkit.Equal(s, "post", s.ask("POST", room+"n/messages", "x"), refusal)
		testkit.Equal(s, "stream", s.ask("GET", room+"n/events", ""), refusal)
		testkit.Equal(s, "page", s.ask("GET", room+"n/", ""), refusal)
		testkit.Equal(s, "rooms", s.figures().Rooms, 1)
	})
}

func TestAFullHubRefusesOnlyNewRooms(t *testing.T) {
	inBubble(t, func(s *server) {
		s.fill("r", maxRooms)
		time.Sleep(maxAge - time.Second)
		testkit.Equal(s, "post", s.ask("POST", "/rooms/new/messages", "x"), full)
		testkit.Equal(s, "stream", s.ask("GET", "/rooms/new/events", ""), full)
		s.post("", "the default room has a place of its own")
		s.post("/rooms/r0", "again")
		s.connect("/rooms/r0/events", "", "start new", "message hello", "message again")
		testkit.Equal(s, "rooms", s.figures().Rooms, maxRooms+1)
	})
}

// gone is long enough for an unused room to expire.
const gone = 2*maxAge + time.Second

func TestOnlyUnusedRoomsGiveWay(t *testing.T) {
	inBubble(t, func(s *server) {
		kept := map[string]string{}
		for _, room := range []string{"/rooms/watched", "/rooms/just-left", "/rooms/just-posted"} {
			s.post(room, "old")
			c := s.connect(room+"/events", "", "start new", "message old")
			kept[room] = c.lastID
			go io.Copy(io.Discard, c.lines)
			if room != "/rooms/watched" {
				time.AfterFunc(gone, func() { c.Close() })
			}
		}
		s.fill("old", maxRooms-3)

		time.Sleep(gone + maxAge/2)
		s.post("/rooms/just-posted", "new")
		time.Sleep(maxAge/2 - time.Second)
		s.fill("new", maxRooms-3)
		testkit.Equal(s, "one more", s.ask("POST", "/rooms/more/messages", "x"), full)
		s.post("", "the default room")
		testkit.Equal(s, "rooms", s.figures().Rooms, maxRooms+1)
		for room, lastID := range kept {
			s.connect(room+"/events", lastID, "start resumed")
		}
		s.connect("/rooms/just-posted/events", "", "start new", "message new")
	})
}

func TestABurstOfNamesErasesNoConversation(t *testing.T) {
	inBubble(t, func(s *server) {
		s.post("/rooms/ours", "precious")
		for i := range 3 * maxRooms {
			s.ask("HEAD", fmt.Sprint("/rooms/visited", i, "/events"), "")
		}
		s.fill("posted", maxRooms-1)
		testkit.Equal(s, "one more", s.ask("POST", "/rooms/more/messages", "x"), full)
		testkit.Equal(s, "topics", s.hub.rooms.Len(), maxRooms)
		s.connect("/rooms/ours/events", "", "start new", "message precious")
	})
}

func TestTheTotalsOutliveARoom(t *testing.T) {
	inBubble(t, func(s *server) {
		first := s.connect("/rooms/a/events", "", "start new")
		first.Close()
		for range capacity + 2 {
			s.post("/rooms/a", "x")
		}
		s.connect("/rooms/a/events", first.lastID, "start resumed", "missed 2").Close()
		time.Sleep(gone)
		testkit.Equal(s, "figures", s.figures(), figures{Feed: broadcast.Stats{Sent: capacity + 2, Missed: 2, Cap: capacity}})
	})
}

func TestAnEmptyRoomGivesWayOnceItsClientsLeave(t *testing.T) {
	inBubble(t, func(s *server) {
		s.fill("r", maxRooms-1)
		c := s.connect("/rooms/empty/events", "", "start new")
		testkit.Equal(s, "with a client", s.ask("POST", "/rooms/new/messages", "x"), full)
		c.Close()
		synctest.Wait()
		s.post("/rooms/new", "x")
	})
}

// Positions start again in the new room, so the old id would skip its first message.
func TestAnIDFromADroppedRoomResets(t *testing.T) {
	inBubble(t, func(s *server) {
		s.post("/rooms/a", "before")
		c := s.connect("/rooms/a/events", "", "start new", "message before")
		c.Close()
		time.Sleep(gone)
		s.fill("r", maxRooms)
		time.Sleep(gone)
		s.post("/rooms/a", "after")
		s.connect("/rooms/a/events", c.lastID, "start reset", "message after")
	})
}

func TestTheLimitHoldsUnderConcurrentUse(t *testing.T) {
	h := newHub()
	defer h.rooms.Close()
	var accepted atomic.Int64
	var wg sync.WaitGroup
	for g := range 8 {
		wg.Go(func() {
			for i := range maxRooms {
				name := fmt.Sprint(g, "-", i)
				h.stream(httptest.NewRecorder(), httptest.NewRequest("HEAD", "/", nil), name)
				if i%2 == 0 && h.send(name, name) == nil {
					accepted.Add(1)
				}
			}
		})
	}
	wg.Wait()
	_, inUse := h.figures()
	testkit.Equal(t, "topics, rooms with a message and accepted posts",
		[]int{h.rooms.Len(), inUse, int(accepted.Load())}, []int{maxRooms, maxRooms, maxRooms})
}

func TestMemoryDoesNotGrowWithTheNamesSeen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := newHub()
		defer h.rooms.Close()
		before := testkit.LiveHeap()
		for round := range 20 {
			time.Sleep(gone)
			for i := range maxRooms {
				requestLine := fmt.Sprint(round, "-", i, strings.Repeat(" ", 32<<10))
				w, r := httptest.NewRecorder(), &http.Request{Body: io.NopCloser(strings.NewReader("hello"))}
				r.SetPathValue("room", requestLine[:maxName])
				inRoom(h.post)(w, r)
				testkit.Equal(t, "status", w.Code, http.StatusNoContent)
			}
		}
		if grown := testkit.LiveHeap() - before; grown > maxRooms*(24<<10) {
			t.Errorf("%d rooms of one message hold %d bytes", maxRooms, grown)
		}
	})
}
