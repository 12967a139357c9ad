package sse

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"runtime"
	"strconv"
	"time"

	"github.com/broadcast/broadcast"
)

const (
	// The reconnection delay is spread around the browsers' own three seconds, so
	// that clients do not all come back at one instant after a restart.
	minRetry = time.Second
	maxRetry = 5 * time.Second

	// A batch ends at either limit, so that a busy stream still writes, and notices
	// its client leave.
	batchBytes  = maxWrite / 2
	batchEvents = 256

	// See expectsMore. A new stream starts quiet.
	loneUntilQuiet = 4
	loneUntilYield = 16
)

// A stream is one response in progress. Only the handler's goroutine uses it.
type stream struct {
	src       source
	out       encoder
	at        broadcast.Bookmark // of src, after its last receive
	heartbeat time.Duration
	lone      uint // batches since the last that had several events
}

func serve(w http.ResponseWriter, r *http.Request, src source, opts []Option) error {
	cfg, err := configure(opts)
	if err != nil {
		return refuse(w, err)
	}
	setHeaders(w.Header())
	if r.Method == http.MethodHead {
		return nil
	}

	s := &stream{src: src, at: src.Bookmark(), heartbeat: cfg.heartbeat, lone: loneUntilQuiet}
	conn := &s.out.conn
	conn.open(w, cfg.writeTimeout, src.Close)
	defer conn.release()

	// The headers go alone, so that a 500 is still possible if the flush is not.
	if err := conn.send(nil); errors.Is(err, http.ErrNotSupported) {
		return refuse(w, fmt.Errorf("sse: cannot stream through a %T, which needs a Flush or an Unwrap method: %w", w, err))
	}
	err = s.start(cfg.first)
	for err == nil {
		err = s.runUntilHeartbeat(r.Context())
	}
	return s.outcome(r.Context(), err)
}

func refuse(w http.ResponseWriter, err error) error {
	http.Error(w, err.Error(), http.StatusInternalServerError)
	return err
}

func setHeaders(h http.Header) {
	h.Set("Content-Type", "text/event-stream")
	h.Set("X-Accel-Buffering", "no") // or nginx holds the events back
	h.Del("Content-Length")
	if h.Get("Cache-Control") == "" {
		h.Set("Cache-Control", "no-store")
	}
}

// start sends the reconnection delay and the current id, so that a client that
// loses the connection before its first message still resumes.
func (s *stream) start(first []Event) error {
	s.out.begin()
	s.out.retry(minRetry + rand.N(maxRetry-minRetry))
	for _, e := range first {
		s.out.event(s.at, e)
	}
	if len(first) == 0 {
		s.out.id(s.at)
		s.out.text("\n") // which makes the id count; with no data there is no event
	}
	return s.out.flush()
}

// runUntilHeartbeat sends messages until a heartbeat could be due, and then that
// if it is. One context for all those waits spares each of them a timer.
func (s *stream) runUntilHeartbeat(request context.Context) error {
	ctx, cancel := context.WithDeadline(request, s.out.conn.began.Add(s.heartbeat))
	defer cancel()
	for {
		err := s.src.wait(ctx)
		if err != nil && err == ctx.Err() {
			break
		}
		if err := s.sendBatch(err); err != nil {
			return err
		}
	}
	if request.Err() != nil || time.Since(s.out.conn.began) < s.heartbeat {
		return request.Err()
	}
	s.out.begin()
	s.out.text(": heartbeat\n\n")
	return s.out.flush()
}

// sendBatch sends the result of a wait, and whatever else has arrived, in one write.
func (s *stream) sendBatch(received error) error {
	if s.expectsMore() {
		runtime.Gosched()
	}
	s.lone++
	s.out.begin()
	end := s.encode(received)
	for n := 1; end == nil && n < batchEvents && len(s.out.buf) < batchBytes && s.out.conn.err == nil; n++ {
		received = s.src.poll()
		if received == broadcast.ErrEmpty {
			break
		}
		s.lone = 0
		end = s.encode(received)
	}
	if err := s.out.flush(); err != nil {
		return err
	}
	return end
}

// expectsMore reports whether to yield before a write. The streams that a send
// wakes crowd out the sender, so in a burst each would find one message, and
// yielding lets the sender get on. But it would only delay a lone message. So a
// stream stops after a few of those, and then tries now and again.
func (s *stream) expectsMore() bool {
	return s.lone < loneUntilQuiet || s.lone%loneUntilYield == 0
}

// encode adds the event for the result of a receive. It returns the error of one
// that ends the stream.
func (s *stream) encode(received error) error {
	before := s.at
	s.at = s.src.Bookmark()
	if received == nil {
		s.out.event(s.at, s.src.take())
		return nil
	}
	n := missed(received, before, s.at)
	if n == 0 {
		return received
	}
	s.out.event(s.at, Event{Type: "missed", Data: strconv.FormatUint(n, 10)})
	return nil
}

// missed returns how many messages a receive passed over when it failed with err.
// Going by position covers every such error, a cluster's DecodeError included.
func missed(err error, before, after broadcast.Bookmark) uint64 {
	if after.Epoch == before.Epoch && after.Position > before.Position {
		return after.Position - before.Position
	}
	if errors.Is(err, broadcast.ErrClosed) { // whose cause may be a lag
		return 0
	}
	lag, ok := errors.AsType[*broadcast.LaggedError](err)
	if ok {
		return lag.Missed
	}
	if after.Epoch != before.Epoch && !errors.Is(err, broadcast.ErrStaleBookmark) {
		return after.Position // an epoch counts from 0
	}
	return 0
}

// outcome turns the error that ended the stream into the result of Serve.
func (s *stream) outcome(request context.Context, err error) error {
	if s.out.conn.err != nil {
		// net/http cancels the request when its connection breaks, for whatever reason.
		if request.Err() == context.Canceled && !errors.Is(err, os.ErrDeadlineExceeded) {
			return nil
		}
		return fmt.Errorf("sse: write: %w", err)
	}
	if err == broadcast.ErrClosed || err == context.Canceled {
		return nil
	}
	return err
}
