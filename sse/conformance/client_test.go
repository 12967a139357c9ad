package conformance

import (
	"context"
	"net"
	"net/http"
	"testing"
	"testing/synctest"

	gosse "github.com/tmaxmax/go-sse"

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

// inMemory returns a client, and a function that listens for its connections.
func inMemory(t *testing.T) (client *http.Client, listen func() net.Listener) {
	conns := make(chan net.Conn, 1)
	dial := func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		conns <- far
		return near, nil
	}
	return &http.Client{Transport: &http.Transport{DialContext: dial}}, func() net.Listener {
		ctx, stop := context.WithCancel(t.Context())
		return pipeListener{ctx, stop, conns}
	}
}

func TestGoSSEResumesThroughOutages(t *testing.T) {
	onEachCall(t, func(t *testing.T, c call) {
		synctest.Test(t, func(t *testing.T) {
			client, listen := inMemory(t)
			s := &site{mux: http.NewServeMux(), listen: listen}
			s.up(t, newFeed(t, c))
			w := follow(t, client, "http://localhost/events", nil)
			w.checkText(t, s.feed, verbatim)
			w.checkOutages(t, s)
		})
	})
}
