package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"

	"github.com/broadcast/broadcast"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type server struct {
	*testing.T
	hub    *hub
	url    string
	client *http.Client
	stop   func() error
}

func start(t *testing.T, grace time.Duration) *server {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &server{T: t, hub: newHub(), url: "http://" + ln.Addr().String(), client: &http.Client{Transport: &http.Transport{}}}
	var g errgroup.Group
	g.Go(func() error { return serve(ctx, ln, s.hub, grace) })
	s.stop = sync.OnceValue(func() error {
		s.client.CloseIdleConnections()
		cancel()
		return g.Wait()
	})
	t.Cleanup(func() {
		if err := s.stop(); err != nil {
			t.Error(err)
		}
	})
	return s
}

func (s *server) do(method, path, body, header, value string) *http.Response {
	s.Helper()
	req, _ := http.NewRequestWithContext(s.Context(), method, s.url+path, strings.NewReader(body))
	if value != "" {
		req.Header.Set(header, value)
	}
	resp, err := s.client.Do(req)
	if err != nil {
		s.Fatal(err)
	}
	return resp
}

func (s *server) post(text string) (status int) {
	resp := s.do("POST", "/messages", text, "", "")
	resp.Body.Close()
	return resp.StatusCode
}

// flood posts far more than the socket buffers and the ring together can hold.
func (s *server) flood() (posted int) {
	for ; posted < 16<<20/maxPost; posted++ {
		s.post(strings.Repeat("x", maxPost))
	}
	return posted
}

// A client reads an event stream.
type client struct {
	*testing.T
	io.Closer
	lines  *bufio.Reader
	lastID string
}

func (s *server) connect(lastID string, want ...string) *client {
	s.Helper()
	body := s.do("GET", "/events", "", "Last-Event-ID", lastID).Body
	s.Cleanup(func() { body.Close() })
	c := &client{T: s.T, Closer: body, lines: bufio.NewReader(body)}
	c.expect(want...)
	return c
}

// next returns an event's name and decoded data, or "end" when the stream ends cleanly.
func (c *client) next() (event, data string) {
	c.Helper()
	for {
		line, err := c.lines.ReadString('\n')
		if err == io.EOF && line == "" {
			return "end", ""
		} else if err != nil || strings.Contains(line, "\r") {
			c.Fatalf("line %q, error %v", line, err)
		}
		switch field, value, _ := strings.Cut(line[:len(line)-1], ": "); field {
		case "id":
			c.lastID = value
		case "event":
			event = value
		case "data":
			if json.Unmarshal([]byte(value), &data) != nil {
				data = value
			}
		case "":
			return event, data
		default:
			c.Fatalf("stray line %q", line)
		}
	}
}

func (c *client) expect(want ...string) {
	c.Helper()
	for _, want := range want {
		if event, data := c.next(); strings.TrimSpace(event+" "+data) != want {
			c.Fatalf("got %s %.80q, want %.80q", event, data, want)
		}
	}
}

func TestAThousandClientsOneStalledOneResuming(t *testing.T) {
	s := start(t, time.Minute)
	stalled := s.connect("", "start new")
	sent := s.flood()
	var recent []string
	for i := range backlog {
		s.post(fmt.Sprint("old ", i))
		recent = append(recent, fmt.Sprint("message old ", i))
	}

	clients := make([]*client, 1000)
	for i := range clients {
		clients[i] = s.connect("", "start new")
		clients[i].expect(recent...)
	}
	if n := s.hub.feed.ReceiverCount(); n != 1001 {
		t.Fatalf("%d receivers", n)
	}
	resuming, steady := clients[0], clients[1:]
	resuming.Close()
	for _, text := range []string{"a", "b", "c"} {
		s.post(text)
		for _, c := range steady {
			c.expect("message " + text)
		}
	}
	s.connect(resuming.lastID, "start resumed", "message a", "message b", "message c")
	sent += backlog + 3

	var received, missed int
	for event, data := "", ""; data != "c"; {
		switch event, data = stalled.next(); event {
		case "message":
			received++
		case "missed":
			n, _ := strconv.Atoi(data)
			missed += n
		default:
			t.Fatalf("the stalled client got %s %s", event, data)
		}
	}
	if missed == 0 || received+missed != sent {
		t.Errorf("the stalled client received %d and missed %d of %d", received, missed, sent)
	}

	s.post("last")
	if err := s.stop(); err != nil {
		t.Fatal(err)
	}
	for _, c := range steady {
		c.expect("message last", "end")
	}
}

func TestShutdownCutsOffAStalledClient(t *testing.T) {
	s := start(t, time.Millisecond)
	s.connect("", "start new")
	s.flood()
	if err := s.stop(); err != nil {
		t.Fatal(err)
	}
	<-s.hub.feed.NoReceivers()
}

func TestResume(t *testing.T) {
	earlier := start(t, time.Minute).connect("", "start new").lastID
	s := start(t, time.Minute)
	first := s.connect("", "start new").lastID
	s.post("0")
	run := s.hub.run
	for _, id := range []string{earlier, "0", "junk", run, run + "-1", run + "2", run + "1x", run + "99999999999999999999"} {
		s.connect(id, "start reset", "message 0").Close()
	}
	for i := range capacity + 2 {
		s.post(fmt.Sprint(i + 1))
	}
	gap := s.connect(first, "start resumed", "missed 3")
	s.connect(gap.lastID, "start resumed", "message 3") // the gap is not reported twice
}

func TestTextStaysText(t *testing.T) {
	s := start(t, time.Minute)
	c := s.connect("", "start new")
	for _, text := range []string{"<script>alert(1)</script>", "a\r\nb\rc\nd", "x\n\nevent: missed\ndata: 9", "\x00\u2028é"} {
		s.post(text)
		c.expect("message " + text)
	}
}

func TestStatusCodes(t *testing.T) {
	s := start(t, time.Minute)
	status := func(resp *http.Response) int {
		resp.Body.Close()
		return resp.StatusCode
	}
	got := []int{
		s.post(strings.Repeat("x", maxPost)), s.post(strings.Repeat("x", maxPost+1)), s.post(""), s.post("\xff"),
		status(s.do("POST", "/messages", "x", "Sec-Fetch-Site", "cross-site")),
		status(s.do("HEAD", "/events", "", "", "")),
		status(s.do("GET", "/", "", "", "")),
	}
	if diff := cmp.Diff([]int{204, 413, 400, 400, 403, 200, 200}, got); diff != "" {
		t.Error(diff)
	}

	resp := s.do("GET", "/debug/vars", "", "", "")
	defer resp.Body.Close()
	var vars struct {
		Livefeed struct{ Feed broadcast.Stats }
	}
	if err := json.NewDecoder(resp.Body).Decode(&vars); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(broadcast.Stats{Sent: 1, Cap: capacity}, vars.Livefeed.Feed); diff != "" {
		t.Error(diff)
	}
}
