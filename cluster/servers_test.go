package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// startServer starts a server on loopback, to be stopped when the test ends.
func startServer(t testing.TB, configure ...func(*server.Options)) *server.Server {
	t.Helper()
	opts := &server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: t.TempDir(), NoSigs: true, NoLog: true,
	}
	for _, f := range configure {
		f(opts)
	}
	srv, err := server.NewServer(opts)
	must(t, err)
	srv.Start()
	t.Cleanup(func() { stopServer(srv) })
	if !srv.ReadyForConnections(giveUp) {
		t.Fatal("server did not start")
	}
	return srv
}

func storeIn(dir string) func(*server.Options) {
	return func(o *server.Options) { o.StoreDir = dir }
}

func stopServer(srv *server.Server) {
	srv.Shutdown()
	srv.WaitForShutdown()
}

// startCluster starts three servers and waits until they can place a stream.
func startCluster(t *testing.T) []*server.Server {
	t.Helper()
	// A clustered server insists on a route, and the first has no peer yet. A
	// silent listener spares the test from guessing a free port.
	nobody, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { nobody.Close() })
	route := nobody.Addr().String()

	var nodes []*server.Server
	for i := range 3 {
		nodes = append(nodes, startServer(t, func(o *server.Options) {
			o.ServerName = fmt.Sprint("n", i)
			o.Cluster = server.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: server.RANDOM_PORT}
			o.Routes = server.RoutesFromStr("nats://" + route)
		}))
		route = nodes[0].ClusterAddr().String()
	}
	poll(t, "a leader that knows all its peers", func() bool {
		return slices.ContainsFunc(nodes, func(s *server.Server) bool { return len(s.JetStreamClusterPeers()) == 3 })
	})
	return nodes
}

// poll waits for server state that comes with no event.
func poll(t testing.TB, what string, ok func() bool) {
	t.Helper()
	for deadline := time.Now().Add(giveUp); !ok(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for", what)
		}
	}
}

func connect(t testing.TB, srv *server.Server, opts ...nats.Option) *nats.Conn {
	t.Helper()
	nc, err := nats.Connect(srv.ClientURL(), append([]nats.Option{
		nats.MaxReconnects(-1), nats.ReconnectWait(10 * time.Millisecond), nats.ReconnectJitter(0, 0),
	}, opts...)...)
	must(t, err)
	t.Cleanup(nc.Close)
	return nc
}

// A link is a client's network path to a server, which a test can break.
type link struct {
	nc *nats.Conn

	mu     sync.Mutex
	target *server.Server // nil while cut
	conn   *linkConn
}

func newLink(t testing.TB, srv *server.Server) *link {
	l := &link{target: srv}
	l.nc = connect(t, srv, nats.SetCustomDialer(l))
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
	l.conn = &linkConn{Conn: conn}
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

type linkConn struct {
	net.Conn
	deaf atomic.Bool
}

func (c *linkConn) Read(p []byte) (int, error) {
	for {
		if n, err := c.Conn.Read(p); !c.deaf.Load() {
			return n, err
		} else if err != nil {
			return 0, err
		}
	}
}
