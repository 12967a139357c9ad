package main

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
)

func TestAThousandClientsOneStalledOneResuming(t *testing.T) {
	inBubble(t, func(s *server) {
		stalled := s.connect("/events", "", "start new")
		sent := s.flood()
		var recent []string
		for i := range backlog {
			s.post("", fmt.Sprint("old ", i))
			recent = append(recent, fmt.Sprint("message old ", i))
		}

		clients := make([]*client, 1000)
		for i := range clients {
			clients[i] = s.connect("/events", "", "start new")
			clients[i].expect(recent...)
		}
		feed := s.figures().Feed
		testkit.Equal(s, "receivers", feed.Receivers, 1001)
		testkit.Equal(s, "unread", feed.Len, capacity)

		resuming, steady := clients[0], clients[1:]
		resuming.Close()
		for _, text := range []string{"a", "b", "c"} {
			s.post("", text)
			for _, c := range steady {
				c.expect("message " + text)
			}
		}
		s.connect("/events", resuming.lastID, "start resumed", "message a", "message b", "message c")
		missed := stalled.catchUp("c", sent+backlog+3)
		testkit.Equal(s, "missed", s.figures().Feed.Missed, uint64(missed))

		// Streams are still behind when the shutdown begins.
		s.post("", "last but one")
		synctest.Wait()
		s.post("", "last")
		go s.stop()
		synctest.Wait()
		for _, c := range steady {
			c.expect("message last but one", "message last", "end")
		}
	})
}

func TestAStalledSocketCatchesUp(t *testing.T) {
	s := onLoopback(t, time.Minute)
	stalled := s.connect("/events", "", "start new")
	sent := s.flood()
	s.post("", "last")
	stalled.catchUp("last", sent+1)
	if err := s.stop(); err != nil {
		t.Fatal(err)
	}
	stalled.expect("end")
}

func TestShutdownCutsOffAStalledClient(t *testing.T) {
	inBubble(t, func(s *server) {
		stalled := s.connect("/events", "", "start new")
		s.post("", "never read")
		began := time.Now()
		if err := s.stop(); err != nil {
			s.Fatal(err)
		}
		synctest.Wait()
		testkit.Equal(s, "time to stop", time.Since(began), 2*time.Second)
		testkit.Equal(s, "receivers", s.hub.rooms.Stats("").Receivers, 0)
		if _, err := io.ReadAll(stalled.lines); err == nil {
			s.Error("a stream that was cut off ended as if it were complete")
		}
		testkit.Equal(s, "a late post", fmt.Sprint(s.hub.send("", "late")), "the server is shutting down: broadcast: closed")
	})
}

func TestResume(t *testing.T) {
	var earlier string
	inBubble(t, func(s *server) { earlier = s.connect("/events", "", "start new").lastID })
	inBubble(t, func(s *server) {
		first := s.connect("/events", "", "start new").lastID
		elsewhere := s.connect("/rooms/other/events", "", "start new").lastID
		s.post("", "0")
		ours := strings.TrimSuffix(first, "0")
		for _, id := range []string{earlier, elsewhere, "0", "junk", ours, ours + "-1", ours + "2", ours + "1x", ours + "99999999999999999999"} {
			s.connect("/events", id, "start reset", "message 0").Close()
			s.connect("/events?last_event_id="+id, "", "start reset", "message 0").Close()
			s.connect("/events?lastEventId="+id, "", "start reset", "message 0").Close()
		}
		for i := range capacity + 2 {
			s.post("", fmt.Sprint(i+1))
		}
		gap := s.connect("/events", first, "start resumed", "missed 3")
		s.connect("/events", gap.lastID, "start resumed", "message 3") // the gap is not reported twice
	})
}

func TestResumeFromTheQueryUnlessThereIsAHeader(t *testing.T) {
	inBubble(t, func(s *server) {
		s.post("", "a")
		s.post("", "b")
		c := s.connect("/events?last_event_id=", "", "start new")
		path := "/events?last_event_id=" + c.lastID
		c.expect("message a")
		s.connect(path, "", "start resumed", "message a")
		s.connect(path, c.lastID, "start resumed", "message b")
		s.connect(path, "junk", "start reset")
	})
}

func TestTextStaysText(t *testing.T) {
	inBubble(t, func(s *server) {
		c := s.connect("/events", "", "start new")
		for _, text := range []string{"<script>alert(1)</script>", "a\r\nb\rc\nd", "x\n\nevent: missed\ndata: 9", "\x00\u2028é"} {
			s.post("", text)
			c.expect("message " + text)
		}
	})
}

func TestTheLongestQuotedMessagesStayWithinARoomsBytes(t *testing.T) {
	inBubble(t, func(s *server) {
		first := s.connect("/events", "", "start new")
		first.Close()
		for range capacity {
			s.post("", strings.Repeat("\x00", maxPost)) // six bytes each in JSON
		}
		s.connect("/events", first.lastID, "start resumed", fmt.Sprint("missed ", capacity-capacity/6))
	})
}

// A logging middleware, as most are written: Flush, but no Unwrap.
type logged struct{ http.ResponseWriter }

func (w logged) Flush() { w.ResponseWriter.(http.Flusher).Flush() }

func TestAStreamPassesThroughMiddlewareAndSetsARetry(t *testing.T) {
	h, w := newHub(), httptest.NewRecorder()
	if err := h.send("", "hello"); err != nil {
		t.Fatal(err)
	}
	h.rooms.Close()
	h.routes().ServeHTTP(logged{w}, httptest.NewRequest("GET", "/events", nil))
	c := &client{T: t, lines: bufio.NewReader(w.Body)}
	c.expect("start new", "message hello", "end")
	if c.retry == "" {
		t.Error("no retry field was sent")
	}
}

func TestThePageIsHTML(t *testing.T) {
	w := httptest.NewRecorder()
	newHub().routes().ServeHTTP(w, httptest.NewRequest("GET", "/", nil))
	testkit.Equal(t, "Content-Type", w.Header().Get("Content-Type"), "text/html; charset=utf-8")
}

func TestStatusCodes(t *testing.T) {
	s := onLoopback(t, time.Minute)
	for _, room := range []string{"", "/rooms/a"} {
		s.post(room, strings.Repeat("x", maxPost))
		testkit.Equal(t, "answers under "+room+"/", []string{
			s.ask("POST", room+"/messages", strings.Repeat("x", maxPost+1)),
			s.ask("POST", room+"/messages", ""),
			s.ask("POST", room+"/messages", "\xff"),
			answer(s.do("POST", room+"/messages", "x", "Sec-Fetch-Site", "cross-site"))[:3],
			s.ask("HEAD", room+"/events", ""),
			s.ask("GET", room+"/", ""),
		}, []string{
			"413 a message is at most 4096 bytes",
			"400 a message is non-empty UTF-8 text",
			"400 a message is non-empty UTF-8 text",
			"403", "200", "200",
		})
	}
	testkit.Equal(t, "figures", s.figures(), figures{broadcast.Stats{Sent: 2, Cap: capacity}, 2})
}
