package main

import (
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
)

// Every Sleep in this package's tests moves a simulated clock.

func TestAQuietStreamSurvivesAProxy(t *testing.T) {
	inBubble(t, func(s *server) {
		resp := s.do("GET", "/events", "", "", "")
		resp.Body.Close()
		testkit.Equal(s, "X-Accel-Buffering", resp.Header.Get("X-Accel-Buffering"), "no")

		c := s.connect("/events", "", "start new")
		for end := time.Now().Add(time.Hour); time.Now().Before(end); {
			last := time.Now()
			c.expect("comment")
			if gap := time.Since(last); gap > 15*time.Second || gap < time.Second {
				s.Fatalf("%v between comments", gap)
			}
		}
		s.post("", "still here")
		c.expect("message still here")
	})
}

func TestAClientThatStopsReadingIsDropped(t *testing.T) {
	inBubble(t, func(s *server) {
		const writeTimeout = 20 * time.Second
		c := s.connect("/events", "", "start new")
		s.post("", "unread")
		time.Sleep(writeTimeout - time.Second)
		testkit.Equal(s, "receivers before the deadline", s.figures().Feed.Receivers, 1)
		time.Sleep(time.Second)
		synctest.Wait()
		testkit.Equal(s, "receivers after it", s.figures().Feed.Receivers, 0)
		s.connect("/events", c.lastID, "start resumed", "message unread")
	})
}

func TestNoConnectionIsKeptForEver(t *testing.T) {
	const get = "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"
	for name, c := range map[string]struct {
		request string
		reads   bool
		limit   time.Duration
	}{
		"silent":             {"", true, 30 * time.Second},
		"half a body":        {"POST /messages HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\nhalf", true, 30 * time.Second},
		"page never read":    {get, false, 30 * time.Second},
		"stream never read":  {"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n", false, 30 * time.Second},
		"idle after a reply": {get, true, 2 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(s *server) {
				conn, err := s.dial()
				if err != nil {
					s.Fatal(err)
				}
				defer conn.Close()
				io.WriteString(conn, c.request)
				if c.reads {
					go io.Copy(io.Discard, conn)
				}
				time.Sleep(c.limit)
				synctest.Wait()
				// A pipe refuses a deadline once either end is closed.
				if err := conn.SetDeadline(time.Time{}); err != io.ErrClosedPipe {
					s.Errorf("still open after %v", c.limit)
				}
				testkit.Equal(s, "figures", s.figures(), figures{Feed: broadcast.Stats{Cap: capacity}})
			})
		})
	}
}
