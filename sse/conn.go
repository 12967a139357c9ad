package sse

import (
	"fmt"
	"net/http"
	"os"
	"sync"
	"time"
)

// A conn is a response on which each write has a time limit.
//
// The obvious way is a deadline for each write. But that moves a timer every time,
// and has to be taken back afterwards, since a deadline that passes ends an HTTP/2
// stream even between writes. Instead a write notes when it began, and one timer
// looks at that once in each timeout.
type conn struct {
	w       http.ResponseWriter
	flusher http.ResponseController
	err     error // the first failure, after which nothing is written

	mu       sync.Mutex
	began    time.Time // of the last write; only the handler sets it, so it may read it without mu
	writing  bool
	watching bool // the timer is set
	stalled  bool

	timer   *time.Timer
	timeout time.Duration
	limiter deadlineSetter // nil if middleware hides it
	onStall func()
}

// open prepares c, which calls onStall from another goroutine if a write times out.
// The caller goes on to call release.
func (c *conn) open(w http.ResponseWriter, timeout time.Duration, onStall func()) {
	c.w, c.flusher, c.limiter = w, *http.NewResponseController(w), findDeadlineSetter(w)
	c.timeout, c.onStall = timeout, onStall
	c.setDeadline(time.Time{}) // the server's WriteTimeout is for a whole response

	c.mu.Lock()
	defer c.mu.Unlock()
	c.watching, c.timer = true, time.AfterFunc(timeout, c.watch)
}

// send writes and flushes p. With an empty p it flushes the headers.
func (c *conn) send(p []byte) error {
	if c.err != nil {
		return c.err
	}
	c.beginWrite()
	if len(p) > 0 {
		_, c.err = c.w.Write(p)
	}
	if c.err == nil {
		c.err = c.flusher.Flush()
	}
	if stalled := c.endWrite(); stalled {
		// HTTP/2 would report a closed stream, and an http.Flusher nothing.
		c.err = fmt.Errorf("the client did not read for %v: %w", c.timeout, os.ErrDeadlineExceeded)
	}
	return c.err
}

func (c *conn) beginWrite() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.began, c.writing = time.Now(), true
	if !c.watching {
		c.watching = true
		c.timer.Reset(c.timeout)
	}
}

func (c *conn) endWrite() (stalled bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writing = false
	return c.stalled
}

// watch runs on the timer. It touches the response only during a write, and holds
// mu so that the handler cannot return meanwhile.
func (c *conn) watch() {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch left := c.timeout - time.Since(c.began); {
	case !c.writing:
		c.watching = false
	case left > 0:
		c.timer.Reset(left)
	default:
		// The deadline may not end the write: there may be no limiter, or an HTTP/2
		// connection's socket may be full. Even then the client must hold up no sender.
		c.stalled = true
		c.onStall()
		c.setDeadline(time.Unix(1, 0))
	}
}

// release leaves a deadline for the end of the response, which net/http writes.
func (c *conn) release() {
	c.endWrite() // in case a write panicked
	c.timer.Stop()
	if c.err == nil {
		c.setDeadline(time.Now().Add(c.timeout))
	}
}

// setDeadline ignores errors: a broken connection fails the write too, and the
// stream works without deadlines.
func (c *conn) setDeadline(t time.Time) {
	if c.limiter != nil {
		c.limiter.SetWriteDeadline(t)
	}
}
