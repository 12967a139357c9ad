package workload

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"
)

// A Work is what a receiver does with each message.
type Work uint8

const (
	NoWork Work = iota
	Format      // about a microsecond of computing
	Write       // a write to a loopback TCP connection of its own
	Ask         // a request to another goroutine, so that it always parks
	Log         // encoding JSON and logging a line, which needs a deep stack
)

// A worker does a Work for the receiver with an index.
type worker interface {
	do(receiver int, n uint64) uint64
	close() error
}

func (w Work) start(receivers int) (worker, error) {
	switch w {
	case Format:
		return formatter{}, nil
	case Write:
		return dial(receivers)
	case Ask:
		return serve(receivers), nil
	case Log:
		return logger{slog.New(slog.NewTextHandler(io.Discard, nil))}, nil
	}
	return nil, nil
}

type formatter struct{}

func (formatter) do(_ int, n uint64) uint64 { return format(n) }
func (formatter) close() error              { return nil }

// format writes pseudo-random numbers in decimal. It calls no library, so that
// a port to another language does the same work.
func format(seed uint64) uint64 {
	var text [20]byte
	var sum uint64
	for range 20 {
		seed = seed*6364136223846793005 + 1442695040888963407
		i := len(text)
		for n := seed; n > 0; n /= 10 {
			i--
			text[i] = '0' + byte(n%10)
		}
		sum += uint64(text[seed%uint64(len(text))])
	}
	return sum
}

type logger struct{ log *slog.Logger }

func (l logger) do(receiver int, n uint64) uint64 {
	type event struct {
		ID     uint64            `json:"id"`
		Kind   string            `json:"kind"`
		Labels map[string]string `json:"labels"`
	}
	text, err := json.Marshal(event{n, "update", map[string]string{"room": "lobby"}})
	l.log.Info("delivered", "receiver", receiver, "bytes", len(text), "err", err)
	return uint64(len(text))
}

func (logger) close() error { return nil }

type sockets struct {
	near, far []net.Conn
	frames    [][8]byte
	errs      []error // the first of each receiver
	closing   chan struct{}
	readers   sync.WaitGroup
}

func dial(n int) (worker, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	defer l.Close()
	s := &sockets{frames: make([][8]byte, n), errs: make([]error, n), closing: make(chan struct{})}
	for range n {
		near, err := net.Dial("tcp", l.Addr().String())
		if err != nil {
			return nil, errors.Join(err, s.close())
		}
		s.near = append(s.near, near)
		far, err := l.Accept()
		if err != nil {
			return nil, errors.Join(err, s.close())
		}
		s.far = append(s.far, far)
		s.readers.Go(func() { s.drain(far) })
	}
	return s, nil
}

// drain reads seldom. A real client is on another machine, and the cost of one
// here would hide the difference between two subjects.
func (s *sockets) drain(c net.Conn) {
	var buf []byte
	for err := error(nil); err == nil; _, err = c.Read(buf) {
		select {
		case <-s.closing:
			return
		case <-time.After(time.Second):
		}
		if buf == nil {
			buf = make([]byte, 32<<10)
		}
	}
}

func (s *sockets) do(i int, n uint64) uint64 {
	if s.errs[i] == nil {
		_, s.errs[i] = s.near[i].Write(binary.BigEndian.AppendUint64(s.frames[i][:0], n))
	}
	return 0
}

func (s *sockets) close() error {
	close(s.closing)
	for _, c := range append(s.far, s.near...) {
		c.Close()
	}
	s.readers.Wait()
	return errors.Join(s.errs...)
}

type server struct {
	requests chan int
	replies  []chan uint64
	running  sync.WaitGroup
}

func serve(n int) *server {
	s := &server{requests: make(chan int, n)}
	for range n {
		s.replies = append(s.replies, make(chan uint64, 1))
	}
	s.running.Go(func() {
		for i := range s.requests {
			s.replies[i] <- 1
		}
	})
	return s
}

func (s *server) do(i int, _ uint64) uint64 {
	s.requests <- i
	return <-s.replies[i]
}

func (s *server) close() error {
	close(s.requests)
	s.running.Wait()
	return nil
}
