package sse

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"reflect"
	"sync/atomic"
	"time"
)

// A conn is a response on which each write has a time limit.
//
// Moving a deadline costs a timer or, on HTTP/2, a message to another goroutine.
// So one deadline serves all writes within a 32nd of the timeout. But a deadline
// that passes ends an HTTP/2 stream even between writes, so it is left standing
// only if the next heartbeat is sure to move it in time.
type conn struct {
	w        http.ResponseWriter
	flusher  *http.ResponseController
	limiter  deadlineSetter // nil if middleware hides it
	timeout  time.Duration
	standing bool // the deadline stays between writes

	wrote time.Time // when the last write began
	armed time.Time // when the deadline was set; zero if there is none
	err   error     // the first failure, after which nothing is written

	// The watchdog runs with the deadline, for the writes that a deadline cannot
	// end: with no limiter, or on an HTTP/2 connection whose socket is full. It
	// closes the receiver, so that the client holds up no sender.
	watchdog *time.Timer
	expired  atomic.Bool
}

type deadlineSetter interface{ SetWriteDeadline(time.Time) error }

// heartbeatMargin is how late a heartbeat may be without losing to a standing deadline.
const heartbeatMargin = 5 * time.Second

// init prepares c, which calls onStall from another goroutine when a write times
// out. The caller goes on to call release.
func (c *conn) init(w http.ResponseWriter, cfg *config, onStall func()) {
	c.w, c.flusher, c.limiter = w, http.NewResponseController(w), findDeadlineSetter(w)
	c.timeout = cfg.writeTimeout
	c.standing = c.timeout-c.slack()-cfg.heartbeat >= heartbeatMargin
	c.watchdog = time.AfterFunc(c.timeout, func() {
		c.expired.Store(true)
		onStall()
	})
}

func (c *conn) slack() time.Duration { return c.timeout / 32 }

// send writes and flushes p. With an empty p it flushes the headers.
func (c *conn) send(p []byte) error {
	if c.err != nil {
		return c.err
	}
	c.wrote = time.Now()
	if c.armed.IsZero() || c.wrote.Sub(c.armed) > c.slack() {
		c.armed = c.wrote
		c.watchdog.Reset(c.timeout)
		c.setDeadline(c.armed.Add(c.timeout))
	}
	if len(p) > 0 {
		_, c.err = c.w.Write(p)
	}
	if c.err == nil {
		c.err = c.flusher.Flush()
	}
	if c.err == nil && !c.standing {
		c.disarm()
	}
	return c.err
}

// disarm ends the time limit, unless that has passed.
func (c *conn) disarm() {
	if c.stall() == nil {
		c.armed = time.Time{}
		c.watchdog.Stop()
		c.setDeadline(time.Time{})
	}
}

// setDeadline ignores errors: a broken connection fails the write too, and the
// watchdog stands in for a deadline that is not supported.
func (c *conn) setDeadline(t time.Time) {
	if c.limiter != nil {
		c.limiter.SetWriteDeadline(t)
	}
}

// stall returns an error if the time limit has passed. It goes by the clock, since
// HTTP/2 reports a timeout as a closed stream, and an http.Flusher reports nothing.
func (c *conn) stall() error {
	if c.expired.Load() || !c.armed.IsZero() && time.Since(c.armed) >= c.timeout {
		return fmt.Errorf("sse: the client did not accept a write within %v: %w", c.timeout, os.ErrDeadlineExceeded)
	}
	return nil
}

// release leaves a deadline for the end of the response, which net/http writes.
func (c *conn) release() {
	c.watchdog.Stop()
	if c.err == nil && c.stall() == nil {
		c.setDeadline(time.Now().Add(c.timeout))
	}
}

// cannotFlush reports whether the first send failed for want of a Flush method.
func (c *conn) cannotFlush() bool { return errors.Is(c.err, http.ErrNotSupported) }

// findDeadlineSetter looks through middleware as an http.ResponseController does,
// and also into a wrapper that embeds its ResponseWriter but has no Unwrap, as most
// do. Otherwise the server's WriteTimeout would cut every stream behind it. No
// bytes go round the wrapper.
func findDeadlineSetter(w http.ResponseWriter) deadlineSetter {
	const maxWrappers = 100 // against a cycle
	for range maxWrappers {
		switch t := w.(type) {
		case nil:
			return nil
		case deadlineSetter:
			return t
		case interface{ Unwrap() http.ResponseWriter }:
			w = t.Unwrap()
		default:
			w = embeddedWriter(w)
		}
	}
	return nil
}

// embeddedWriter returns the ResponseWriter that w embeds as an exported field, or nil.
func embeddedWriter(w http.ResponseWriter) http.ResponseWriter {
	v := reflect.Indirect(reflect.ValueOf(w))
	if v.Kind() != reflect.Struct {
		return nil
	}
	for field, value := range v.Fields() {
		if field.Anonymous && field.IsExported() && field.Type.Implements(reflect.TypeFor[http.ResponseWriter]()) {
			inner, _ := reflect.TypeAssert[http.ResponseWriter](value)
			return inner
		}
	}
	return nil
}
