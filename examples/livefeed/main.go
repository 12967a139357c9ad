// Livefeed is a small Server-Sent Events hub built on package broadcast. Open
// the URL that it prints in several tabs, and post a message from one.
//
//	GET  /            the page
//	GET  /events      the stream; resumes after Last-Event-ID, or else ?last_event_id=
//	POST /messages    the body is the text of a message
//	GET  /debug/vars  expvar: livefeed.feed is Stats over all rooms, livefeed.rooms their number
//
// The first three serve the default room, and any other under /rooms/{name}.
//
// # Limits
//
// A message is at most 4 KiB (or status 413) and a room's name 64 bytes (400).
// There are at most 100 named rooms (503). One that has no clients gives way to
// a new one if it has no messages, or has been unused for ten minutes.
//
// # Behind a proxy
//
// With nginx, proxy_pass is enough for HTTPS or localhost. Over plain HTTP the
// cross-origin check on posts compares Origin with Host, so add
//
//	proxy_set_header Host $http_host;
//
// Livefeed has no accounts. It is for the proxy to limit each client's
// connections and rate, and to hide /debug/vars.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	heartbeat    = 10 * time.Second // well within a proxy's idle timeout
	readTimeout  = 10 * time.Second // for a request, body included
	writeTimeout = 20 * time.Second // for a response, or for each write of a stream
	idleTimeout  = 75 * time.Second // between requests; above the 60 s that proxies commonly use
)

func main() {
	addr := flag.String("addr", "127.0.0.1:0", "`address` to listen on; port 0 picks a free one")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	ln, err := net.Listen("tcp", *addr)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("http://%s\n", ln.Addr())
	if err := serve(ctx, ln, newHub(), 2*time.Second); err != nil {
		log.Fatal(err)
	}
}

// serve runs h until ctx is done. Streams then have the grace period to deliver
// what they hold.
func serve(ctx context.Context, ln net.Listener, h *hub, grace time.Duration) error {
	srv := &http.Server{Handler: h.routes(), ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout}
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() error {
		if err := srv.Serve(ln); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})
	g.Go(func() error {
		<-ctx.Done()
		h.rooms.topics.Close() // each stream drains and returns
		ctx, cancel := context.WithTimeout(context.Background(), grace)
		defer cancel()
		err := srv.Shutdown(ctx)
		if errors.Is(err, context.DeadlineExceeded) {
			return srv.Close() // cuts off clients that have stopped reading
		}
		return err
	})
	return g.Wait()
}
