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
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// pipes is a network in memory. It works on synctest's clock, and having no
// buffers it blocks the server as soon as a client stops reading.
type pipes struct {
	conns chan net.Conn
	done  chan struct{}
	once  sync.Once
}

func (p *pipes) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }

func (p *pipes) Close() error {
	p.once.Do(func() { close(p.done) })
	return nil
}

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case c := <-p.conns:
		return c, nil
	case <-p.done:
		return nil, net.ErrClosed
	}
}

func (p *pipes) dial() (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case p.conns <- far:
		return near, nil
	case <-p.done:
		return nil, net.ErrClosed
	}
}

type server struct {
	*testing.T
	hub    *hub
	url    string
	dial   func() (net.Conn, error)
	client *http.Client
	stop   func() error
}

// inBubble runs test against a server on pipes, where time is simulated.
func inBubble(t *testing.T, test func(s *server)) {
	synctest.Test(t, func(t *testing.T) {
		p := &pipes{conns: make(chan net.Conn), done: make(chan struct{})}
		test(start(t, p, p.dial, 2*time.Second))
	})
}

// smallBuffers fixes the size of the socket buffers, which would otherwise grow
// to hold megabytes for a stalled client.
type smallBuffers struct{ net.Listener }

const socketBuffer = 64 << 10

func (l smallBuffers) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return c, c.(*net.TCPConn).SetWriteBuffer(socketBuffer)
}

func onLoopback(t *testing.T, grace time.Duration) *server {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return start(t, smallBuffers{ln}, func() (net.Conn, error) {
		c, err := net.Dial("tcp", ln.Addr().String())
		if err != nil {
			return nil, err
		}
		return c, c.(*net.TCPConn).SetReadBuffer(socketBuffer)
	}, grace)
}

func start(t *testing.T, ln net.Listener, dial func() (net.Conn, error), grace time.Duration) *server {
	ctx, cancel := context.WithCancel(context.Background())
	s := &server{T: t, hub: newHub(), url: "http://" + ln.Addr().String(), dial: dial}
	s.client = &http.Client{Transport: &http.Transport{
		DialContext: func(context.Context, string, string) (net.Conn, error) { return dial() },
	}}
	var g errgroup.Group
	g.Go(func() error { return serve(ctx, ln, s.hub, grace) })
	s.stop = func() error {
		s.client.CloseIdleConnections()
		cancel()
		return g.Wait()
	}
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

// answer returns a response's status code, followed by its text if it is a refusal.
func answer(resp *http.Response) string {
	defer resp.Body.Close()
	if resp.StatusCode < 400 {
		return strconv.Itoa(resp.StatusCode)
	}
	text, _ := io.ReadAll(resp.Body)
	return fmt.Sprint(resp.StatusCode, " ", strings.TrimSpace(string(text)))
}

func (s *server) ask(method, path, body string) string {
	s.Helper()
	return answer(s.do(method, path, body, "", ""))
}

// post posts text under the path prefix of a room, which must accept it.
func (s *server) post(room, text string) {
	s.Helper()
	testkit.Equal(s, "post to "+room+"/messages", s.ask("POST", room+"/messages", text), "204")
}

// flood posts more than the socket buffers and the ring together can hold.
func (s *server) flood() (posted int) {
	for ; posted < capacity+16*socketBuffer/maxPost; posted++ {
		s.post("", strings.Repeat("x", maxPost))
	}
	return posted
}

type figures struct {
	Feed  broadcast.Stats
	Rooms int
}

func (s *server) figures() figures {
	s.Helper()
	resp := s.do("GET", "/debug/vars", "", "", "")
	defer resp.Body.Close()
	var vars struct{ Livefeed figures }
	if err := json.NewDecoder(resp.Body).Decode(&vars); err != nil {
		s.Fatal(err)
	}
	return vars.Livefeed
}

// A client reads an event stream.
type client struct {
	*testing.T
	io.Closer
	lines  *bufio.Reader
	lastID string
	retry  string
}

func (s *server) connect(path, lastID string, want ...string) *client {
	s.Helper()
	resp := s.do("GET", path, "", "Last-Event-ID", lastID)
	body := resp.Body
	s.Cleanup(func() { body.Close() })
	testkit.Equal(s, "status of "+path, resp.StatusCode, http.StatusOK)
	c := &client{T: s.T, Closer: body, lines: bufio.NewReader(body)}
	c.expect(want...)
	return c
}

// next returns an event's name and decoded data, "comment", or "end" when the
// stream ends cleanly.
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
		case "retry":
			c.retry = value
		case "event":
			event = value
		case "data":
			if json.Unmarshal([]byte(value), &data) != nil {
				data = value
			}
		case "":
			if line == "\n" {
				return event, data
			}
			event = "comment"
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

// catchUp reads up to the message last, and checks that there was a gap and that
// every one of the sent messages was either received or reported missed.
func (c *client) catchUp(last string, sent int) (missed int) {
	c.Helper()
	received := 0
	for event, data := "", ""; data != last; {
		switch event, data = c.next(); event {
		case "message":
			received++
		case "missed":
			n, _ := strconv.Atoi(data)
			missed += n
		case "comment":
		default:
			c.Fatalf("the stalled client got %s %s", event, data)
		}
	}
	if missed == 0 || received+missed != sent {
		c.Errorf("the stalled client received %d and missed %d of %d", received, missed, sent)
	}
	return missed
}
