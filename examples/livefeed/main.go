// Livefeed is a small Server-Sent Events hub built on package broadcast. Open
// the URL that it prints in several tabs, and post a message from one.
//
//	GET  /            the page
//	GET  /events      the stream; resumes after Last-Event-ID
//	POST /messages    the body is the text of a message
//	GET  /debug/vars  expvar, with the channel's Stats under livefeed.feed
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
	srv := &http.Server{Handler: h.routes(), ReadHeaderTimeout: 10 * time.Second}
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() error {
		if err := srv.Serve(ln); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})
	g.Go(func() error {
		<-ctx.Done()
		h.feed.Close() // each stream drains and returns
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
