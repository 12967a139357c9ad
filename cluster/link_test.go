package cluster_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// A link is a client's network path to a server, which a test can break.
type link struct {
	nc *nats.Conn

	mu     sync.Mutex
	target *server.Server // nil while cut
	conn   *linkConn
}

func newLink(t testing.TB, srv *server.Server) *link {
	l := &link{target: srv}
	l.nc = connect(t, srv, nats.SetCustomDialer(l), quiet)
	return l
}

func (l *link) Dial(network, _ string) (net.Conn, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.target == nil {
		return nil, errors.New("the link is cut")
	}
	addr := l.target.Addr()
	if addr == nil {
		return nil, errors.New("the server has stopped")
	}
	conn, err := net.Dial(network, addr.String())
	if err != nil {
		return nil, err
	}
	l.conn = &linkConn{Conn: conn, thawed: make(chan struct{}), stuck: make(chan struct{}), lost: make(chan struct{})}
	return l.conn, nil
}

// cut drops the connection, and returns once the client has noticed.
func (l *link) cut(ctx context.Context) {
	down := l.nc.StatusChanged(nats.RECONNECTING)
	defer l.nc.RemoveStatusListener(down)
	l.mu.Lock()
	l.target = nil
	l.conn.Close()
	l.mu.Unlock()
	if l.nc.IsConnected() {
		select {
		case <-down:
		case <-ctx.Done():
		}
	}
}

// restore lets the client reconnect, to srv.
func (l *link) restore(srv *server.Server) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.target = srv
}

// deafen loses all that the server sends on the current connection.
func (l *link) deafen() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conn.deaf.Store(true)
}

// delay holds back all that the server sends on the current connection.
func (l *link) delay(t testing.TB) (release func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	released := make(chan struct{})
	l.conn.delayed.Store(&released)
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	return release
}

// lose drops each write that contains text on the current connection. lost is
// closed at the first.
func (l *link) lose(text string) (lost <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conn.losing.Store(&text)
	return l.conn.lost
}

// freeze makes writes block, as they do once a frozen server's socket is full.
// stuck is closed when one does.
func (l *link) freeze(t testing.TB) (stuck <-chan struct{}, thaw func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.conn
	c.frozen.Store(true)
	thaw = sync.OnceFunc(func() { close(c.thawed) })
	t.Cleanup(thaw)
	return c.stuck, thaw
}

type linkConn struct {
	net.Conn
	deaf, frozen        atomic.Bool
	losing              atomic.Pointer[string]
	delayed             atomic.Pointer[chan struct{}]
	stuck, thawed, lost chan struct{}
	sticking, dropping  sync.Once
}

func (c *linkConn) Write(p []byte) (int, error) {
	if text := c.losing.Load(); text != nil && bytes.Contains(p, []byte(*text)) {
		c.dropping.Do(func() { close(c.lost) })
		return len(p), nil
	}
	if c.frozen.Load() {
		c.sticking.Do(func() { close(c.stuck) })
		<-c.thawed
	}
	return c.Conn.Write(p)
}

func (c *linkConn) Read(p []byte) (int, error) {
	for {
		n, err := c.Conn.Read(p)
		if released := c.delayed.Load(); released != nil {
			<-*released
		}
		if !c.deaf.Load() {
			return n, err
		} else if err != nil {
			return 0, err
		}
	}
}
