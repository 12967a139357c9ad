package sse

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"
)

const (
	maxDiscard = 256 << 10 // of a request's body, as in net/http

	// Once the request's context has ended, a write has writeGrace left. A write to a
	// client that has closed its HTTP/2 stream fails by itself in that time, whereas
	// cutting it at once would send that client a stray reset.
	writeGrace = 100 * time.Millisecond

	// The end of such a response has endGrace, in which the handler has to return too.
	endGrace = time.Second
)

// A response is a sink that writes through net/http and any middleware. Each write
// has a time limit, and ends with the request's context.
//
// The obvious way is a deadline for each write. But that moves a timer every time,
// and has to be taken back afterwards, since a deadline that passes ends an HTTP/2
// stream even between writes. Instead a write notes when it began, and one timer
// looks at that once in each timeout.
type response struct {
	*exchange // nil once released, since the runtime may keep a stopped timer for long

	mu        sync.Mutex
	began     time.Time // of the last write
	writing   bool
	watching  bool  // the timer is set
	cancelled bool  // the request's context has ended
	cutBy     error // why a write was cut off
	timer     *time.Timer
}

// An exchange is what a response holds of its request and its receiver.
type exchange struct {
	w        http.ResponseWriter
	layers   layers
	flushers []*http.ResponseController
	limiter  deadlineSetter // nil if middleware hides it
	request  context.Context
	http1    bool
	timeout  time.Duration
	closeRx  func()
	unhook   func() bool
	ended    bool // a write failed or the connection was taken, so net/http writes no more
}

// newResponse returns an error, and has written nothing, if w cannot stream. The
// response calls closeRx from another goroutine if a write times out or the request
// ends. The caller goes on to call release.
func newResponse(w http.ResponseWriter, r *http.Request, timeout time.Duration, closeRx func()) (*response, error) {
	layers := layersOf(w)
	flushers, err := layers.flushers()
	if err != nil && r.Method != http.MethodHead {
		return nil, err
	}
	res := &response{exchange: &exchange{
		w: w, layers: layers, flushers: flushers, limiter: layers.deadlineSetter(),
		request: r.Context(), http1: r.ProtoMajor == 1, timeout: timeout, closeRx: closeRx,
	}}
	res.setDeadline(time.Time{}) // the server's WriteTimeout is for a whole response

	res.mu.Lock()
	defer res.mu.Unlock()
	res.watching, res.timer = true, time.AfterFunc(timeout, res.watch)
	res.unhook = context.AfterFunc(res.request, res.cancel)
	return res, nil
}

func refuse(w http.ResponseWriter, err error) error {
	http.Error(w, err.Error(), http.StatusInternalServerError)
	return err
}

// begin writes the header, and reports whether a body is to follow.
func (res *response) begin(r *http.Request) (hasBody bool) {
	// net/http watches for a hang-up only once the body has been read to its end.
	if res.http1 && r.Body != nil && r.Body != http.NoBody {
		res.beginWrite(time.Now()) // a client can stall in its body too
		io.CopyN(io.Discard, r.Body, maxDiscard+1)
		res.endWrite()
	}
	setHeaders(res.w.Header())
	res.w.WriteHeader(http.StatusOK) // a Flush alone would go round a wrapper's WriteHeader
	return r.Method != http.MethodHead
}

func setHeaders(h http.Header) {
	const eventStream = "text/event-stream"
	if kind, _, _ := strings.Cut(h.Get("Content-Type"), ";"); !strings.EqualFold(strings.TrimSpace(kind), eventStream) {
		h.Set("Content-Type", eventStream)
	}
	h.Set("X-Accel-Buffering", "no") // or nginx holds the events back
	h.Del("Content-Length")
	if h.Get("Cache-Control") == "" {
		h.Set("Cache-Control", "no-store, no-transform") // a proxy that compresses may hold them too
	}
}

func (res *response) send(p []byte, now time.Time) error {
	res.beginWrite(now)
	_, err := res.w.Write(p)
	for _, f := range res.flushers {
		if err == nil {
			err = f.Flush()
		}
	}
	if cutBy := res.endWrite(); cutBy != nil {
		err = cutBy // HTTP/2 would report a closed stream, and an http.Flusher nothing
	}
	if err != nil {
		res.ended = true
	}
	return err
}

func (res *response) beginWrite(now time.Time) {
	res.mu.Lock()
	defer res.mu.Unlock()
	res.began, res.writing = now, true
	if res.cancelled || res.cutBy != nil {
		res.timer.Reset(writeGrace)
	} else if !res.watching {
		res.timer.Reset(res.timeout)
	}
	res.watching = true
}

func (res *response) endWrite() (cutBy error) {
	res.mu.Lock()
	defer res.mu.Unlock()
	res.writing = false
	return res.cutBy
}

// cancel runs when the request's context ends.
func (res *response) cancel() {
	res.mu.Lock()
	defer res.mu.Unlock()
	if res.exchange == nil {
		return
	}
	res.cancelled = true
	res.closeRx()
	if res.writing {
		res.timer.Reset(writeGrace)
	}
}

// watch runs on the timer. It touches the writer only during a write, and holds mu
// so that the handler cannot return meanwhile.
func (res *response) watch() {
	res.mu.Lock()
	defer res.mu.Unlock()
	if !res.writing {
		res.watching = false
	} else if res.cutBy != nil {
		res.cut(res.cutBy)
	} else if res.cancelled {
		res.cut(res.request.Err())
	} else if left := res.timeout - time.Since(res.began); left > 0 {
		res.timer.Reset(left)
	} else {
		res.cut(stalledFor(res.timeout))
	}
}

func stalledFor(timeout time.Duration) error {
	return fmt.Errorf("the client stalled for %v: %w", timeout, os.ErrDeadlineExceeded)
}

// cut ends the write in progress. The deadline may fail to: there may be no limiter,
// or an HTTP/2 connection's socket may be full. Even then the client holds up no sender.
func (res *response) cut(why error) {
	res.cutBy = why
	res.closeRx()
	past := time.Unix(1, 0)
	if !res.setDeadline(past) || !res.http1 {
		return
	}
	if reader, ok := res.limiter.(interface{ SetReadDeadline(time.Time) error }); ok {
		reader.SetReadDeadline(past) // for a request body that never comes
	}
	// The write goes on to close the connection, for which TLS sets itself five seconds more.
	res.timer.Reset(writeGrace)
}

// release leaves a deadline for the end of the response, which net/http writes. It
// may be called twice.
func (res *response) release() {
	res.mu.Lock()
	defer res.mu.Unlock()
	if res.exchange == nil {
		return
	}
	res.timer.Stop()
	res.unhook()
	switch live := res.request.Err() == nil; {
	case res.ended || res.cutBy != nil:
	case res.http1 && !live:
		res.setDeadline(time.Now().Add(min(res.timeout, endGrace)))
	case res.http1, live && res.encoded():
		// On an HTTP/2 stream that has closed, a deadline keeps the stream's memory and
		// then resets it. Only a compressor's last bytes can wait for flow control.
		res.setDeadline(time.Now().Add(res.timeout))
	}
	res.writing, res.exchange = false, nil // a write may have panicked
}

func (x *exchange) encoded() bool { return x.w.Header().Get("Content-Encoding") != "" }

// setDeadline reports whether it could. A failure is no error: a broken connection
// fails the write too, and the stream works without deadlines.
func (x *exchange) setDeadline(t time.Time) bool {
	return x.limiter != nil && x.limiter.SetWriteDeadline(t) == nil
}
