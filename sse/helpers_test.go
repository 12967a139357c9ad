package sse_test

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

// Every Sleep in this package's tests moves a simulated clock.

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func asData(text string) sse.Event { return sse.Event{Data: text} }

func get() *http.Request { return httptest.NewRequest("GET", "/", nil) }

// record serves rx, which must end by itself, and returns the stream after its
// first block, which is random.
func record(rx sse.Receiver[string], event func(string) sse.Event) (body string, err error) {
	w := httptest.NewRecorder()
	err = sse.Serve(w, get(), rx, event)
	_, body, _ = strings.Cut(w.Body.String(), "\n\n")
	return body, err
}

// A oneConn is a listener that accepts what is in it, until it is closed.
type oneConn chan net.Conn

func (l oneConn) Addr() net.Addr { return &net.TCPAddr{} }
func (l oneConn) Close() error   { close(l); return nil }

func (l oneConn) Accept() (net.Conn, error) {
	if c, ok := <-l; ok {
		return c, nil
	}
	return nil, net.ErrClosed
}

// A route is a protocol, and the middleware in front of Serve.
type route struct {
	http2 bool
	wrap  func(http.ResponseWriter) http.ResponseWriter
}

// An embedding is the usual logging middleware: Flush, but no Unwrap.
type embedding struct{ http.ResponseWriter }

func (w *embedding) Flush() { w.ResponseWriter.(http.Flusher).Flush() }

// An opaque writer can flush, and gives no way to the one inside.
type opaque struct{ inner http.ResponseWriter }

func (w opaque) Header() http.Header         { return w.inner.Header() }
func (w opaque) Write(p []byte) (int, error) { return w.inner.Write(p) }
func (w opaque) WriteHeader(status int)      { w.inner.WriteHeader(status) }
func (w opaque) Flush()                      { w.inner.(http.Flusher).Flush() }

type unwrapping struct{ opaque }

func (w unwrapping) Unwrap() http.ResponseWriter { return w.inner }

// onEachRoute runs test in a bubble for each route on which a deadline can be set.
func onEachRoute(t *testing.T, test func(*testing.T, route)) {
	for name, wrap := range map[string]func(http.ResponseWriter) http.ResponseWriter{
		"bare":      nil,
		"embedding": func(w http.ResponseWriter) http.ResponseWriter { return &embedding{w} },
		"nested":    func(w http.ResponseWriter) http.ResponseWriter { return &embedding{unwrapping{opaque{w}}} },
	} {
		t.Run(name, func(t *testing.T) { onEachProtocol(t, wrap, test) })
	}
}

func onEachProtocol(t *testing.T, wrap func(http.ResponseWriter) http.ResponseWriter, test func(*testing.T, route)) {
	for name, http2 := range map[string]bool{"HTTP1": false, "HTTP2": true} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { test(t, route{http2, wrap}) })
		})
	}
}

// A client is the far end of one call of Serve, over a connection with no buffer.
type client struct {
	*testing.T
	*http.Response
	lines  *bufio.Reader
	served chan error
	socket *socket
}

// A socket stops reading once frozen, as that of a laptop whose lid was closed.
type socket struct {
	net.Conn
	frozen atomic.Bool
	thawed <-chan struct{}
}

func (s *socket) Read(p []byte) (int, error) {
	if s.frozen.Load() {
		<-s.thawed
	}
	return s.Conn.Read(p)
}

// connect starts a stream on a server all of whose timeouts are serverTimeout, and
// reads its first block.
func (rt route) connect(t *testing.T, serverTimeout time.Duration, rx sse.Receiver[string], opts ...sse.Option) *client {
	t.Helper()
	c := &client{T: t, served: make(chan error, 1)}
	var protocols http.Protocols
	protocols.SetHTTP1(!rt.http2)
	protocols.SetUnencryptedHTTP2(rt.http2)
	server := &http.Server{
		Protocols: &protocols, ReadTimeout: serverTimeout, WriteTimeout: serverTimeout, IdleTimeout: serverTimeout,
		HTTP2: &http.HTTP2Config{WriteByteTimeout: serverTimeout},
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if rt.wrap != nil {
				w = rt.wrap(w)
			}
			c.served <- sse.Serve(w, r, rx, asData, opts...)
		}),
	}
	near, far := net.Pipe()
	c.socket = &socket{Conn: near, thawed: t.Context().Done()}
	ln := make(oneConn, 1)
	ln <- far
	go server.Serve(ln)
	t.Cleanup(func() {
		near.Close()
		server.Close()
	})

	transport := &http.Transport{
		Protocols:   &protocols,
		HTTP2:       &http.HTTP2Config{MaxReceiveBufferPerStream: 64 << 10},
		DialContext: func(context.Context, string, string) (net.Conn, error) { return c.socket, nil },
	}
	var err error
	if c.Response, err = (&http.Client{Transport: transport}).Get("http://localhost/"); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Body.Close() })
	testkit.Equal(t, "HTTP/2", c.ProtoMajor == 2, rt.http2)
	c.lines = bufio.NewReader(c.Body)
	c.block()
	return c
}

// block returns the lines up to the next blank one, but for the id.
func (c *client) block() string {
	c.Helper()
	var block strings.Builder
	for {
		line, err := c.lines.ReadString('\n')
		if err == io.EOF && line == "" {
			return "end"
		} else if err != nil {
			c.Fatal(err)
		}
		if line == "\n" {
			return strings.TrimSuffix(block.String(), "\n")
		}
		if !strings.HasPrefix(line, "id: ") {
			block.WriteString(line)
		}
	}
}

func (c *client) expect(blocks ...string) {
	c.Helper()
	for _, want := range blocks {
		testkit.Equal(c, "block", c.block(), want)
	}
}
