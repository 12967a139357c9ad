// Livefeed is a small chat on package sse. Open the URL that it prints in several
// tabs, and post from one. Its routes and limits are in docs/sse.md.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:0", "`address` to listen on; port 0 picks a free one")
	flag.Parse()
	ctx, _ := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	ln, err := net.Listen("tcp", *addr)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("http://%s\n", ln.Addr())
	if err := serve(ctx, ln, newHub(), 2*time.Second); err != nil {
		log.Fatal(err)
	}
}

// serve runs h until ctx is done. Streams then have the grace period to drain.
func serve(ctx context.Context, ln net.Listener, h *hub, grace time.Duration) error {
	srv := &http.Server{Handler: h.routes(), ReadTimeout: 10 * time.Second, WriteTimeout: 20 * time.Second, IdleTimeout: 75 * time.Second}
	failed := make(chan error, 1)
	go func() { failed <- srv.Serve(ln) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	h.rooms.Close()
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	srv.Shutdown(ctx)
	return srv.Close() // cuts off clients that have stopped reading
}
