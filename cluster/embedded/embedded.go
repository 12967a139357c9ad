// Package embedded runs a NATS server with JetStream inside the process, so
// that a demo, a test or a single machine needs nothing installed.
//
// The server listens on a free loopback port without authentication: any
// process on the machine can connect, and no other machine can.
package embedded

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// startTimeout bounds the wait for the listener once the store is loaded.
const startTimeout = 10 * time.Second

// A Server is a running nats-server. Servers come from [Start]. The methods of
// a nil or zero Server panic.
type Server struct {
	url   string
	close func() error
}

// Start starts a server that keeps its streams in dir, which it creates if need
// be. A later server on the same directory has the same streams; two must not
// use it at once. If dir is empty, Start uses a temporary directory that
// [Server.Close] removes.
func Start(dir string) (*Server, error) {
	cleanup := func() error { return nil }
	if dir == "" {
		var err error
		if dir, err = os.MkdirTemp("", "broadcast-nats-"); err != nil {
			return nil, fmt.Errorf("embedded: %w", err)
		}
		cleanup = func() error { return os.RemoveAll(dir) }
	}
	ns, err := start(dir)
	if err != nil {
		return nil, fmt.Errorf("embedded: %w", errors.Join(err, cleanup()))
	}
	return &Server{url: ns.ClientURL(), close: sync.OnceValue(func() error {
		stop(ns)
		return cleanup()
	})}, nil
}

func start(dir string) (*server.Server, error) {
	ns, err := server.NewServer(&server.Options{
		Host:      "127.0.0.1",
		Port:      server.RANDOM_PORT,
		JetStream: true,
		StoreDir:  dir,
		NoSigs:    true, // signals are the host program's
	})
	if err != nil {
		return nil, err
	}
	failure := make(fatalLog, 1)
	ns.SetLogger(failure, false, false)
	ns.Start()
	if len(failure) == 0 && ns.ReadyForConnections(startTimeout) {
		return ns, nil
	}
	stop(ns)
	select {
	case err := <-failure:
		return nil, err
	default:
		return nil, fmt.Errorf("server not ready after %v", startTimeout)
	}
}

func stop(ns *server.Server) {
	ns.Shutdown()
	ns.WaitForShutdown()
}

// URL returns the address to pass to nats.Connect.
func (s *Server) URL() string {
	s.check()
	return s.url
}

// Close stops the server and waits for it. It is idempotent.
func (s *Server) Close() error {
	s.check()
	return s.close()
}

func (s *Server) check() {
	if s == nil || s.close == nil {
		panic("embedded: nil or zero Server; get one from Start")
	}
}

// A fatalLog keeps the first fatal message, since the log is the only place
// where a server says why it did not start.
type fatalLog chan error

func (l fatalLog) Fatalf(format string, v ...any) {
	select {
	case l <- fmt.Errorf(format, v...):
	default:
	}
}

func (fatalLog) Errorf(string, ...any)  {}
func (fatalLog) Warnf(string, ...any)   {}
func (fatalLog) Noticef(string, ...any) {}
func (fatalLog) Debugf(string, ...any)  {}
func (fatalLog) Tracef(string, ...any)  {}
