package conformance

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"

	"github.com/gorilla/handlers"
	"github.com/klauspost/compress/gzhttp"
	gosse "github.com/tmaxmax/go-sse"

	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

// follow connects go-sse's client to url, until the test ends.
func follow(t *testing.T, client *http.Client, url string, check gosse.ResponseValidator) witness {
	r, err := http.NewRequestWithContext(t.Context(), "GET", url, nil)
	if err != nil {
		t.Fatal(err)
	}
	conn := (&gosse.Client{HTTPClient: client, ResponseValidator: check}).NewConnection(r)
	conn.Buffer(nil, 1<<20)
	w, done := make(witness, 100), make(chan struct{})
	conn.SubscribeToAll(func(e gosse.Event) { w <- sse.Event{Type: e.Type, Data: e.Data} })
	go func() {
		defer close(done)
		if err := conn.Connect(); t.Context().Err() == nil {
			t.Errorf("the client gave up: %v", err)
		}
	}()
	t.Cleanup(func() { <-done })
	return w
}

// A pipeListener accepts connections made in memory, so that time can be simulated.
type pipeListener struct {
	context.Context
	stop  func()
	conns <-chan net.Conn
}

func (l pipeListener) Addr() net.Addr { return &net.TCPAddr{} }
func (l pipeListener) Close() error   { l.stop(); return nil }

func (l pipeListener) Accept() (net.Conn, error) {
	select {
	case <-l.Done():
		return nil, net.ErrClosed
	case c := <-l.conns:
		return c, nil
	}
}

func TestGoSSEResumesThroughOutages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conns := make(chan net.Conn, 1)
		s := &site{mux: http.NewServeMux(), listen: func() net.Listener {
			ctx, stop := context.WithCancel(t.Context())
			return pipeListener{ctx, stop, conns}
		}}
		s.up(t, newFeed())
		w := follow(t, &http.Client{Transport: &http.Transport{
			DialContext: func(context.Context, string, string) (net.Conn, error) {
				near, far := net.Pipe()
				conns <- far
				return near, nil
			},
		}}, "http://localhost/events", nil)
		w.checkText(t, s.feed, verbatim)
		w.checkOutages(t, s)
	})
}

func TestEachProtocolAndCompressorPassesEventsAtOnce(t *testing.T) {
	for name, c := range map[string]struct {
		wrap       func(http.Handler) http.Handler
		compresses bool
	}{
		"none":    {func(h http.Handler) http.Handler { return h }, false},
		"gorilla": {handlers.CompressHandler, true},
		"gzhttp":  {func(h http.Handler) http.Handler { return gzhttp.GzipHandler(h) }, true},
	} {
		for _, proto := range []string{"HTTP/1.1", "HTTP/2.0"} {
			t.Run(name+" "+proto, func(t *testing.T) {
				f := newFeed()
				server := httptest.NewUnstartedServer(c.wrap(f))
				server.EnableHTTP2 = proto == "HTTP/2.0"
				server.StartTLS()
				t.Cleanup(server.Close)

				responses := make(chan *http.Response, 1)
				follow(t, server.Client(), server.URL, func(r *http.Response) error {
					responses <- r
					return gosse.DefaultValidator(r)
				}).checkText(t, f, verbatim)
				r := <-responses
				testkit.Equal(t, "protocol", r.Proto, proto)
				testkit.Equal(t, "compressed", r.Uncompressed, c.compresses)
			})
		}
	}
}
