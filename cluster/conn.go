package cluster

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	// maxQueued bounds the goroutines that pile up behind a stuck socket.
	maxQueued = 64

	// How often a request that waits looks whether the server has forbidden it.
	minDenialCheck, maxDenialCheck = 25 * time.Millisecond, 500 * time.Millisecond
)

var errOffline = errors.New("not connected to a server")

// A conn makes a NATS connection obey contexts.
//
// The client writes to its socket under the lock that nearly all its methods
// take, Status included. When a server stops reading, they all block for the
// write timeout: by default, a minute. So no goroutine that a caller waits for
// may touch nc. It goes through ask or hold.
type conn struct {
	nc     *nats.Conn
	queued chan struct{}  // a token for each request that may be waiting for the lock
	tasks  sync.WaitGroup // what Close waits for; started by the feed's owner only

	noting  sync.Mutex // keeps the complaints in order
	peeking atomic.Bool
	latest  atomic.Pointer[complaint] // never nil
}

// A complaint is an error that the server sent in place of an answer. The
// client does not say which request it belongs to, and keeps only the last.
type complaint struct {
	err    error
	serial uint64 // tells a new complaint from one that is still remembered
}

func newConn(nc *nats.Conn) *conn {
	c := &conn{nc: nc, queued: make(chan struct{}, maxQueued)}
	c.latest.Store(new(complaint))
	return c
}

// ask runs request on a goroutine of its own and returns its result, or the
// cause of ctx. If the server forbids a subject that contains about, that is
// the error. request can outlive the call, so it must own what it uses.
//
// No request begins while the connection is down. The client would buffer it
// and send it on reconnecting, however late: for a publish, perhaps after the
// server has forgotten its id.
func ask[R any](ctx context.Context, c *conn, about string, request func() (R, error)) (R, error) {
	var none R
	select {
	case c.queued <- struct{}{}:
	case <-ctx.Done():
		return none, context.Cause(ctx)
	}
	var (
		before atomic.Pointer[complaint] // nil until the lock has been free
		result R
		done   = make(chan error, 1)
	)
	go func() {
		err := c.online()
		before.Store(c.note())
		<-c.queued
		if err == nil {
			err = ctx.Err()
		}
		if err == nil {
			result, err = request()
		}
		done <- err
	}()

	check := time.NewTimer(minDenialCheck)
	defer check.Stop()
	for wait := minDenialCheck; ; {
		select {
		case err := <-done:
			if err != nil && ctx.Err() != nil {
				return none, c.explain(context.Cause(ctx))
			}
			return result, err
		case <-ctx.Done():
			return none, c.explain(context.Cause(ctx))
		case <-check.C:
			if old, now := before.Load(), c.peek(); old != nil && now.serial > old.serial && now.forbids(about) {
				return none, now.err
			}
			wait = min(2*wait, maxDenialCheck)
			check.Reset(wait)
		}
	}
}

// hold acquires something on the connection, and releases it when life ends,
// even if ctx made the caller give up first.
func (c *conn) hold(ctx, life context.Context, acquire func() (release func(), err error)) error {
	done := make(chan error, 1)
	c.tasks.Go(func() {
		release, err := acquire()
		if done <- err; err == nil {
			<-life.Done()
			release()
		}
	})
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// online returns the reason, if any, not to send a request. It can block.
func (c *conn) online() error {
	switch c.nc.Status() {
	case nats.CONNECTED:
		return nil
	case nats.CLOSED:
		return nats.ErrConnectionClosed
	case nats.DRAINING_SUBS, nats.DRAINING_PUBS:
		return fmt.Errorf("%w: %w", nats.ErrConnectionClosed, nats.ErrConnectionDraining)
	}
	return errOffline
}

// note brings the latest complaint up to date and returns it. It can block.
func (c *conn) note() *complaint {
	c.noting.Lock()
	defer c.noting.Unlock()
	err := c.nc.LastError()
	if !errors.Is(err, nats.ErrPermissionViolation) && !errors.Is(err, nats.ErrMaxSubscriptionsExceeded) {
		err = nil
	}
	// The client makes a new error value for each violation.
	if old := c.latest.Load(); err != old.err {
		c.latest.Store(&complaint{err, old.serial + 1})
	}
	return c.latest.Load()
}

// peek is note without the blocking: the answer may be one call late.
func (c *conn) peek() *complaint {
	if c.peeking.CompareAndSwap(false, true) {
		go func() {
			c.note()
			c.peeking.Store(false)
		}()
	}
	return c.latest.Load()
}

func (c *complaint) forbids(about string) bool {
	return errors.Is(c.err, nats.ErrPermissionViolation) && strings.Contains(c.err.Error(), about)
}

// explain adds to a timeout the complaint that may be behind it. A refused
// inbox is complained of once, and silences every request after it.
func (c *conn) explain(err error) error {
	if last := c.latest.Load().err; last != nil && err == errNoAnswer {
		return fmt.Errorf("%w, whose last complaint on this connection was: %v", err, last)
	}
	return err
}
