//go:build unix

package main

import (
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"runtime"
	"syscall"
)

// A server is the process that is measured.
type server struct{ hubName string }

// The questions for a server.
const (
	listen   = "listen"   // gives the address
	cpuTime  = "cpu"      // ns of user and system time so far
	holdings = "holdings" // gives a footprint
)

// A footprint is what a server holds, in all or for each client.
type footprint struct {
	Resident   float64 // bytes, garbage included; 0 where there is no /proc
	Live       float64 // bytes of heap and stacks, after collection
	Goroutines float64
}

func takeFootprint() footprint {
	var size, pages int
	statm, _ := os.ReadFile("/proc/self/statm")
	fmt.Sscan(string(statm), &size, &pages)
	runtime.GC()
	runtime.GC() // which empties each sync.Pool
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return footprint{float64(pages * os.Getpagesize()), float64(m.HeapAlloc + m.StackInuse), float64(runtime.NumGoroutine())}
}

func (s *server) answer(q question) (any, error) {
	switch q.What {
	case listen:
		ln, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		handler := routes(openHub(s.hubName))
		go func() { log.Fatal(http.Serve(ln, handler)) }()
		return ln.Addr().String(), nil
	case cpuTime:
		var usage syscall.Rusage
		err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
		return usage.Utime.Nano() + usage.Stime.Nano(), err
	case holdings:
		return takeFootprint(), nil
	}
	return nil, fmt.Errorf("unknown question %q", q.What)
}

// stop leaves the connections to the end of the process.
func (*server) stop() {}

func routes(h hub) http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /events", h)
	mux.HandleFunc("POST /messages", func(w http.ResponseWriter, r *http.Request) {
		data, err := io.ReadAll(r.Body)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		h.publish(data)
		w.WriteHeader(http.StatusNoContent)
	})
	return mux
}
