package cluster_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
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

// configured applies the text of a configuration file, which is written to path.
func configured(t testing.TB, path, text string) func(*server.Options) {
	writeConfig(t, path, text)
	return func(o *server.Options) {
		parsed, err := server.ProcessConfigFile(path)
		must(t, err)
		parsed.NoSigs, parsed.NoLog = true, true
		*o = *parsed
	}
}

func writeConfig(t testing.TB, path, text string) {
	t.Helper()
	text = strings.ReplaceAll(text, "$STORE", strconv.Quote(filepath.Dir(path)))
	must(t, os.WriteFile(path, []byte("host: 127.0.0.1, port: -1\n"+text), 0o600))
}

// startWith starts a server from a configuration that may refer to $STORE.
func startWith(t testing.TB, text string) *server.Server {
	t.Helper()
	return startServer(t, configured(t, filepath.Join(t.TempDir(), "nats.conf"), text))
}

// serverIs reports whether the tests are built with that nats-server or a later.
func serverIs(version ...int) bool {
	have := make([]int, 3)
	fmt.Sscanf(server.VERSION, "%d.%d.%d", &have[0], &have[1], &have[2])
	return slices.Compare(have, version) >= 0
}

func needServer(t *testing.T, version ...int) {
	if !serverIs(version...) {
		t.Skip("needs nats-server", version)
	}
}

func stopServer(srv *server.Server) {
	srv.Shutdown()
	srv.WaitForShutdown()
}

// startCluster starts three servers and waits until they can place a stream.
func startCluster(t testing.TB, configure ...func(*server.Options)) []*server.Server {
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
			for _, f := range configure {
				f(o)
			}
		}))
		route = nodes[0].ClusterAddr().String()
	}
	awaitPeers(t, nodes)
	return nodes
}

func awaitPeers(t testing.TB, nodes []*server.Server) {
	t.Helper()
	poll(t, "a leader that knows all its peers", func() bool {
		return slices.ContainsFunc(nodes, func(s *server.Server) bool { return len(s.JetStreamClusterPeers()) == 3 })
	})
}

// leads reports whether srv takes itself for the leader of the topic's stream.
func leads(srv *server.Server) bool {
	return srv.JetStreamIsStreamLeader(server.DEFAULT_GLOBAL_ACCOUNT, streamName)
}

// leaderOf returns the index of the stream's leader.
func leaderOf(t testing.TB, nodes []*server.Server) (i int) {
	t.Helper()
	poll(t, "the stream to have a leader", func() bool {
		i = slices.IndexFunc(nodes, leads)
		return i >= 0
	})
	return i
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
