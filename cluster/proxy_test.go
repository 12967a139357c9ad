package cluster_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// A proxy forwards connections on loopback, through a relay for each direction.
type proxy struct {
	addr     string
	target   atomic.Pointer[string]
	accepted atomic.Int64

	mu    sync.Mutex
	conns []net.Conn
}

// A relay copies one direction of a connection.
type relay func(to io.Writer, from io.Reader)

func verbatim(to io.Writer, from io.Reader) { io.Copy(to, from) }

// newProxy starts a proxy. relays returns those of one connection, towards the
// target and back.
func newProxy(t testing.TB, relays func() (out, back relay)) *proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	p := &proxy{addr: listener.Addr().String()}
	var accepting, copying sync.WaitGroup
	accepting.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far := p.dial()
			if far == nil {
				near.Close()
				continue
			}
			p.accepted.Add(1)
			p.mu.Lock()
			p.conns = append(p.conns, near, far)
			p.mu.Unlock()
			out, back := relays()
			copying.Go(func() { out(far, near); far.Close() })
			copying.Go(func() { back(near, far); near.Close() })
		}
	})
	t.Cleanup(func() {
		listener.Close()
		accepting.Wait()
		p.drop()
		copying.Wait()
	})
	return p
}

func (p *proxy) dial() net.Conn {
	if target := p.target.Load(); target != nil {
		if conn, err := net.Dial("tcp", *target); err == nil {
			return conn
		}
	}
	return nil
}

// drop closes the connections so far.
func (p *proxy) drop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		conn.Close()
	}
	p.conns = nil
}

// A network is a NATS cluster whose routes a test can cut.
type network struct {
	nodes    []*server.Server
	proxies  []*proxy
	isolated atomic.Pointer[server.Server]

	// This server misses replication and the API, which travel on the system account's
	// routes, but it still answers direct gets.
	starved atomic.Pointer[server.Server]

	// What this server says on the other routes, such as its subscriptions, waits for
	// the end of a hold.
	held     atomic.Pointer[server.Server]
	released atomic.Pointer[chan struct{}]
}

func startNetwork(t testing.TB, configure ...func(*server.Options)) *network {
	n := new(network)
	var routes []string
	for i := range 3 {
		n.proxies = append(n.proxies, newProxy(t, func() (out, back relay) { return n.route(fmt.Sprint("n", i)) }))
		routes = append(routes, "nats://"+n.proxies[i].addr)
	}
	for i, p := range n.proxies {
		node := startServer(t, func(o *server.Options) {
			o.ServerName = fmt.Sprint("n", i)
			o.Cluster = server.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: server.RANDOM_PORT, Advertise: p.addr, NoAdvertise: true}
			o.Routes = server.RoutesFromStr(strings.Join(slices.Delete(slices.Clone(routes), i, i+1), ","))
			for _, f := range configure {
				f(o)
			}
		})
		p.target.Store(new(node.ClusterAddr().String()))
		n.nodes = append(n.nodes, node)
	}
	awaitPeers(t, n.nodes)
	return n
}

// route returns the relays of a route to the named server. They lose everything
// while either end is isolated.
func (n *network) route(name string) (out, back relay) {
	var greeting atomic.Pointer[[]byte] // which has the ID of the server that dialled
	var system atomic.Bool
	accepted := func(srv *server.Server) bool { return srv != nil && srv.Name() == name }
	dialled := func(srv *server.Server) bool {
		hello := greeting.Load()
		return srv != nil && hello != nil && bytes.Contains(*hello, []byte(srv.ID()))
	}
	joins := func(srv *server.Server) bool { return accepted(srv) || dialled(srv) }
	copy := func(to io.Writer, from io.Reader, outward bool) {
		for buf := make([]byte, 32<<10); ; {
			size, err := from.Read(buf)
			if err != nil {
				return
			}
			if outward && greeting.Load() == nil {
				greeting.Store(new(bytes.Clone(buf[:size])))
			}
			if bytes.Contains(buf[:size], []byte(`"route_account":"$SYS"`)) {
				system.Store(true)
			}
			if srv := n.held.Load(); !system.Load() && (outward && dialled(srv) || !outward && accepted(srv)) {
				<-*n.released.Load()
			}
			if !joins(n.isolated.Load()) && !(system.Load() && joins(n.starved.Load())) {
				to.Write(buf[:size])
			}
		}
	}
	return func(to io.Writer, from io.Reader) { copy(to, from, true) }, func(to io.Writer, from io.Reader) { copy(to, from, false) }
}

// holding runs f during a hold on srv.
func (n *network) holding(srv *server.Server, f func()) {
	released := make(chan struct{})
	defer close(released)
	n.released.Store(&released)
	n.held.Store(srv)
	f()
}

func (n *network) heal() {
	n.isolated.Store(nil)
	n.starved.Store(nil)
	for _, p := range n.proxies {
		p.drop()
	}
}

// startLeaf starts a hub with JetStream and a leaf node of it, each with more
// configuration, and returns the link between them.
func startLeaf(t testing.TB, hubConfig, leafConfig string) (hub, leaf *server.Server, link *proxy) {
	port := freePort(t)
	hub = startWith(t, fmt.Sprintf(`server_name: hub, jetstream { store_dir: $STORE, domain: hub }
		leafnodes { listen: "127.0.0.1:%d" }
		%s`, port, hubConfig))
	link = newProxy(t, func() (out, back relay) { return verbatim, verbatim })
	link.target.Store(new(fmt.Sprint("127.0.0.1:", port)))
	leaf = startWith(t, fmt.Sprintf(`server_name: leaf, leafnodes { reconnect: "100ms", remotes [{url: "nats://%s"}] }
		%s`, link.addr, leafConfig))
	poll(t, "the leaf to connect", func() bool { return hub.NumLeafNodes() == 1 })
	return hub, leaf, link
}

// A sieve is a connection that can lose the messages that a stream republishes.
type sieve struct {
	nc     *nats.Conn
	losing atomic.Bool
	lost   atomic.Int64

	mark   atomic.Pointer[string]
	marked atomic.Int64 // how many messages have had mark in their subject or headers

	hook atomic.Pointer[func(frame []byte) []byte] // returns what to deliver in place of a message
}

func newSieve(t testing.TB, srv *server.Server) *sieve {
	s := new(sieve)
	s.nc = connectThrough(t, srv, verbatim, s.sift)
	return s
}

func (s *sieve) sift(to io.Writer, from io.Reader) {
	for r := bufio.NewReader(from); ; {
		frame, err := r.ReadBytes('\n')
		if err != nil {
			return
		}
		if words := strings.Fields(string(frame)); words[0] == "MSG" || words[0] == "HMSG" {
			size, _ := strconv.Atoi(words[len(words)-1])
			body := make([]byte, size+len("\r\n"))
			if _, err := io.ReadFull(r, body); err != nil {
				return
			}
			if s.losing.Load() && strings.Contains(words[1], ".live.") {
				s.lost.Add(1)
				continue
			}
			frame = append(frame, body...)
			if hook := s.hook.Load(); hook != nil {
				frame = (*hook)(frame)
			}
			if mark := s.mark.Load(); mark != nil && bytes.Contains(frame, []byte(*mark)) {
				s.marked.Add(1)
			}
		}
		to.Write(frame)
	}
}

// lose runs send, and loses the n messages that it causes.
func (s *sieve) lose(t testing.TB, n int, send func()) {
	want := s.lost.Load() + int64(n)
	s.losing.Store(true)
	send()
	poll(t, "the messages to be lost", func() bool { return s.lost.Load() == want })
	s.losing.Store(false)
}

// connectFromAfar returns a connection whose writes take a while to reach srv.
func connectFromAfar(t testing.TB, srv *server.Server, latency time.Duration) *nats.Conn {
	slow := func(to io.Writer, from io.Reader) {
		for buf := make([]byte, 32<<10); ; {
			size, err := from.Read(buf)
			if err != nil {
				return
			}
			time.Sleep(latency)
			to.Write(buf[:size])
		}
	}
	return connectThrough(t, srv, slow, verbatim)
}

func connectThrough(t testing.TB, srv *server.Server, out, back relay) *nats.Conn {
	p := newProxy(t, func() (relay, relay) { return out, back })
	p.target.Store(new(srv.Addr().String()))
	nc, err := nats.Connect(p.addr, quiet, nats.IgnoreDiscoveredServers())
	must(t, err)
	t.Cleanup(nc.Close)
	return nc
}
