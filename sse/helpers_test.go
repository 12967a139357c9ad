package sse_test

import (
	"bufio"
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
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

type protocol string

const (
	http10  protocol = "HTTP1.0"
	http11  protocol = "HTTP1.1"
	overTLS protocol = "TLS"
	http2   protocol = "HTTP2"
)

type wrapper = func(http.ResponseWriter) http.ResponseWriter

// A route is a way from a client to a stream.
type route struct {
	protocol protocol
	detach   bool // rather than Serve
	wrap     wrapper

	// A test may set these.
	event   func(string) sse.Event
	context func(context.Context) context.Context // of the request
	request string                                // all of it, for HTTP/1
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
	for name, wrap := range map[string]wrapper{
		"bare":      nil,
		"embedding": func(w http.ResponseWriter) http.ResponseWriter { return &embedding{w} },
		"nested":    func(w http.ResponseWriter) http.ResponseWriter { return &embedding{unwrapping{opaque{w}}} },
	} {
		t.Run(name, func(t *testing.T) { onEachProtocol(t, wrap, test) })
	}
}

// onEachProtocol runs test in a bubble for Serve and Detach over each protocol. Behind
// middleware it leaves out those that differ from HTTP/1.1 only on a taken connection.
func onEachProtocol(t *testing.T, wrap wrapper, test func(*testing.T, route)) {
	protocols := []protocol{http11, http2}
	if wrap == nil {
		protocols = append(protocols, http10, overTLS)
	}
	for _, p := range protocols {
		route{protocol: p, wrap: wrap}.run(t, test)
		route{protocol: p, wrap: wrap, detach: true}.run(t, test)
	}
}

// onEachTaken runs test in a bubble for each protocol over which Detach takes the connection.
func onEachTaken(t *testing.T, test func(*testing.T, route)) {
	for _, p := range []protocol{http10, http11, overTLS} {
		route{protocol: p, detach: true}.run(t, test)
	}
}

func (rt route) run(t *testing.T, test func(*testing.T, route)) {
	call := "Serve "
	if rt.detach {
		call = "Detach "
	}
	t.Run(call+string(rt.protocol), func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) { test(t, rt) })
	})
}

// takes reports whether the connection is taken, on a route from onEachRoute.
func (rt route) takes() bool { return rt.detach && rt.wrap == nil && rt.protocol != http2 }

// cutTakes returns how long a stalled write takes to end once it is cut off.
func (rt route) cutTakes() time.Duration {
	if rt.protocol == overTLS && !rt.takes() {
		return time.Second / 10
	}
	return 0
}

// A client is the far end of one stream, over a connection with no buffer.
type client struct {
	*testing.T
	*http.Response
	lines    *bufio.Reader
	served   chan error    // the result of Serve, or each argument of Detach's end
	returned chan struct{} // closed when the handler has
	socket   *socket
	server   *http.Server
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

// selfSigned is a certificate for localhost, valid from before a bubble's clock starts.
var selfSigned = sync.OnceValue(func() tls.Certificate {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{"localhost"}, NotAfter: time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		panic(err)
	}
	leaf, _ := x509.ParseCertificate(der)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private, Leaf: leaf}
})

func withTLS(near, far net.Conn) (client, server net.Conn) {
	roots := x509.NewCertPool()
	roots.AddCert(selfSigned().Leaf)
	return tls.Client(near, &tls.Config{ServerName: "localhost", RootCAs: roots, CurvePreferences: []tls.CurveID{tls.X25519}}),
		tls.Server(far, &tls.Config{Certificates: []tls.Certificate{selfSigned()}, SessionTicketsDisabled: true})
}

// dial connects to a server for one stream, all of whose timeouts are serverTimeout.
// It returns the connection on which to send the request.
func (rt route) dial(t *testing.T, serverTimeout time.Duration, rx sse.Consumer[string], opts ...sse.Option) (*client, net.Conn) {
	c := &client{T: t, served: make(chan error, 2), returned: make(chan struct{})}
	if rt.event == nil {
		rt.event = asData
	}
	c.server = &http.Server{
		Protocols: rt.protocols(), ReadTimeout: serverTimeout, WriteTimeout: serverTimeout, IdleTimeout: serverTimeout,
		HTTP2: &http.HTTP2Config{WriteByteTimeout: serverTimeout},
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			defer close(c.returned)
			if rt.wrap != nil {
				w = rt.wrap(w)
			}
			if rt.context != nil {
				r = r.WithContext(rt.context(r.Context()))
			}
			if rt.detach {
				sse.Detach(w, r, rx, rt.event, func(err error) { c.served <- err }, opts...)
			} else {
				c.served <- sse.Serve(w, r, rx, rt.event, opts...)
			}
		}),
	}
	pipe, far := net.Pipe()
	c.socket = &socket{Conn: pipe, thawed: t.Context().Done()}
	near := net.Conn(c.socket)
	if rt.protocol == overTLS {
		near, far = withTLS(near, far)
	}
	ln := make(oneConn, 1)
	ln <- far
	go c.server.Serve(ln)
	t.Cleanup(func() {
		pipe.Close()
		c.server.Close()
	})
	return c, near
}

func (rt route) protocols() *http.Protocols {
	var protocols http.Protocols
	protocols.SetHTTP1(rt.protocol != http2)
	protocols.SetUnencryptedHTTP2(rt.protocol == http2)
	return &protocols
}

func (rt route) getHTTP2(conn net.Conn) (*http.Response, error) {
	return (&http.Client{Transport: &http.Transport{
		Protocols:   rt.protocols(),
		HTTP2:       &http.HTTP2Config{MaxReceiveBufferPerStream: 64 << 10},
		DialContext: func(context.Context, string, string) (net.Conn, error) { return conn, nil },
	}}).Get("http://localhost/")
}

// open starts a stream, and reads its header.
func (rt route) open(t *testing.T, serverTimeout time.Duration, rx sse.Consumer[string], opts ...sse.Option) *client {
	t.Helper()
	c, conn := rt.dial(t, serverTimeout, rx, opts...)
	var err error
	if rt.protocol == http2 {
		c.Response, err = rt.getHTTP2(conn)
	} else {
		request := "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n"
		if rt.protocol == http10 {
			request = "GET / HTTP/1.0\r\n\r\n"
		}
		io.WriteString(conn, cmp.Or(rt.request, request))
		c.Response, err = http.ReadResponse(bufio.NewReader(conn), nil)
	}
	if err != nil {
		t.Fatal(err)
	}
	if rt.protocol != http2 {
		c.Body = struct {
			io.Reader
			io.Closer
		}{c.Body, c.socket}
	}
	t.Cleanup(func() { c.Body.Close() })
	testkit.Equal(t, "HTTP/2", c.ProtoMajor == 2, rt.protocol == http2)
	c.lines = bufio.NewReader(c.Body)
	return c
}

// connect starts a stream, and reads its first block.
func (rt route) connect(t *testing.T, serverTimeout time.Duration, rx sse.Consumer[string], opts ...sse.Option) *client {
	t.Helper()
	c := rt.open(t, serverTimeout, rx, opts...)
	c.block()
	return c
}

var (
	retryField = regexp.MustCompile(`^retry: \d+\n`)
	epochOfID  = regexp.MustCompile(`(?m)^id: [0-9a-f]{16}-`)
)

// rest reads the stream to its end, and returns it without what is random: the
// reconnection delay and the epoch of each id.
func (c *client) rest() string {
	c.Helper()
	body, err := io.ReadAll(c.lines)
	if err != nil {
		c.Fatalf("after %q: %v", body, err)
	}
	return epochOfID.ReplaceAllString(retryField.ReplaceAllString(string(body), ""), "id: ")
}

// result returns the result of the stream, and checks that there is only one.
func (c *client) result() error {
	c.Helper()
	err := <-c.served
	synctest.Wait()
	testkit.Equal(c, "further results", len(c.served), 0)
	return err
}

// block returns the lines up to the next blank one, but for the id.
func (c *client) block() string {
	c.Helper()
	var block strings.Builder
	for {
		line, err := c.lines.ReadString('\n')
		if err == io.EOF && line == "" {
			c.Body.Close() // as a client does, which spares TLS a wait for its last alert to be read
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
