package main

import (
	"fmt"
	"io"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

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
		time.Sleep(keepIdle - time.Second)
		testkit.Equal(s, "post", s.ask("POST", "/rooms/new/messages", "x"), full)
		testkit.Equal(s, "stream", s.ask("GET", "/rooms/new/events", ""), full)
		s.post("", "the default room has a place of its own")
		s.post("/rooms/r0", "again")
		s.connect("/rooms/r0/events", "", "start new", "message hello", "message again")
		testkit.Equal(s, "rooms", s.figures().Rooms, maxRooms+1)
	})
}

func TestOnlyUnusedRoomsGiveWay(t *testing.T) {
	inBubble(t, func(s *server) {
		kept := []string{"", "/rooms/watched", "/rooms/just-left", "/rooms/just-posted"}
		for _, room := range kept {
			s.post(room, "old")
		}
		s.fill("old", maxRooms-3)
		go io.Copy(io.Discard, s.connect("/rooms/watched/events", "", "start new").lines)
		leaving := s.connect("/rooms/just-left/events", "", "start new")
		go io.Copy(io.Discard, leaving.lines)

		time.Sleep(keepIdle)
		leaving.Close()
		s.post("/rooms/just-posted", "new")
		synctest.Wait()
		s.fill("new", maxRooms-3)
		testkit.Equal(s, "one more", s.ask("POST", "/rooms/more/messages", "x"), full)
		testkit.Equal(s, "rooms", s.figures().Rooms, maxRooms+1)
		for _, room := range kept {
			s.connect(room+"/events", "", "start new", "message old")
		}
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
		time.Sleep(keepIdle)
		s.fill("r", maxRooms)
		time.Sleep(keepIdle)
		s.post("/rooms/a", "after")
		s.connect("/rooms/a/events", c.lastID, "start reset", "message after")
	})
}

func TestTheLimitHoldsUnderConcurrentUse(t *testing.T) {
	rs := newRooms()
	var accepted atomic.Int64
	var wg sync.WaitGroup
	for g := range 8 {
		wg.Go(func() {
			for i := range maxRooms {
				name := fmt.Sprint(g, "-", i)
				r, rx, _, err := rs.join(name, "")
				if err != nil {
					continue
				}
				if i%2 == 0 {
					accepted.Add(1)
					err := rs.post(name, name)
					if got := testkit.Outcome(rx.TryRecv()); err != nil || got != name {
						t.Errorf("room %s: post gave %v, and its client got %s", name, err, got)
					}
				}
				rs.leave(r, rx)
			}
		})
	}
	wg.Wait()
	testkit.Equal(t, "topics", rs.topics.Len(), int(accepted.Load()))
	if n := accepted.Load(); n == 0 || n > maxRooms {
		t.Errorf("%d rooms were accepted", n)
	}
}

func TestMemoryDoesNotGrowWithTheNamesSeen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rs := newRooms()
		before := testkit.LiveHeap()
		for round := range 20 {
			for i := range maxRooms {
				requestLine := fmt.Sprint(round, "-", i, strings.Repeat(" ", 32<<10))
				if err := rs.post(requestLine[:maxName], "hello"); err != nil {
					t.Fatal(err)
				}
			}
			time.Sleep(keepIdle)
		}
		if grown := testkit.LiveHeap() - before; grown > maxRooms*(24<<10) {
			t.Errorf("%d rooms of one message hold %d bytes", maxRooms, grown)
		}
		runtime.KeepAlive(rs)
	})
}
