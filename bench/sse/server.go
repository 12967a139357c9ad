//go:build unix

package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"syscall"
)

// A server is this program again, run with hubVariable set. It prints its address,
// answers each line of its standard input with a number, and ends with that input.
type server struct {
	addr      string
	process   *exec.Cmd
	questions io.WriteCloser
	answers   io.Reader
}

const hubVariable = "BROADCAST_BENCH_SSE_HUB"

// The questions that a server answers.
const (
	cpuTime   = "cpu"    // ns of user and system time so far
	liveBytes = "memory" // of heap and stacks, after collection
)

func startServer(ctx context.Context, hubName string) (*server, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	s := &server{process: exec.CommandContext(ctx, self)}
	s.process.Env = append(os.Environ(), hubVariable+"="+hubName)
	s.process.Stderr = os.Stderr
	if s.questions, err = s.process.StdinPipe(); err != nil {
		return nil, err
	}
	answers, err := s.process.StdoutPipe()
	if err != nil {
		return nil, err
	}
	s.answers = bufio.NewReader(answers)
	if err := s.process.Start(); err != nil {
		return nil, err
	}
	if _, err := fmt.Fscanln(s.answers, &s.addr); err != nil {
		s.stop()
		return nil, fmt.Errorf("the server gave no address: %w", err)
	}
	return s, nil
}

func (s *server) ask(question string) (answer float64, err error) {
	fmt.Fprintln(s.questions, question)
	if _, err := fmt.Fscanln(s.answers, &answer); err != nil {
		return 0, fmt.Errorf("ask the server for its %s: %w", question, err)
	}
	return answer, nil
}

func (s *server) stop() {
	s.questions.Close()
	s.process.Wait()
}

// serveIfAssigned does not return in a server's process.
func serveIfAssigned() {
	for _, h := range hubs {
		if h.name == os.Getenv(hubVariable) {
			serve(h.open())
			os.Exit(0)
		}
	}
}

func serve(h hub) {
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
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(ln.Addr())
	go func() { log.Fatal(http.Serve(ln, mux)) }()

	for questions := bufio.NewScanner(os.Stdin); questions.Scan(); {
		switch questions.Text() {
		case cpuTime:
			var usage syscall.Rusage
			if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
				log.Fatal(err)
			}
			fmt.Println(usage.Utime.Nano() + usage.Stime.Nano())
		case liveBytes:
			runtime.GC()
			runtime.GC() // which empties each sync.Pool
			var m runtime.MemStats
			runtime.ReadMemStats(&m)
			fmt.Println(m.HeapAlloc + m.StackInuse)
		}
	}
}
