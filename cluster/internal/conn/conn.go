// Package conn makes a NATS connection obey contexts.
//
// The client writes to its socket under the lock that nearly all its methods
// take, Status included. When a server stops reading, they all block for the
// write timeout: by default, a minute. So no goroutine that a caller waits for
// may touch the connection. It goes through Ask, Exchange or Hold.
package conn

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster/internal/errs"
)

const (
	// CloseWait is the second that Close may take, less a margin for a busy scheduler.
	CloseWait = 900 * time.Millisecond

	// maxQueued bounds the goroutines that pile up behind a stuck socket.
	maxQueued = 64

	// How often a request that waits looks whether the server has forbidden it.
	minDenialCheck, maxDenialCheck = 25 * time.Millisecond, 500 * time.Millisecond
)

// A Conn is a topic's use of a connection.
type Conn struct {
	NC    *nats.Conn     // its methods can block
	Tasks sync.WaitGroup // what Close waits for; started by Open, and then by the topic's own goroutine

	queued chan struct{} // a token for each request that may be waiting for the lock

	noting  sync.Mutex // keeps the complaints in order
	peeking atomic.Bool
	latest  atomic.Pointer[Complaint] // never nil
}

// New returns a Conn on nc.
func New(nc *nats.Conn) *Conn {
	c := &Conn{NC: nc, queued: make(chan struct{}, maxQueued)}
	c.latest.Store(new(Complaint))
	return c
}

// Ask runs request on a goroutine of its own and returns its result, by the
// rules of [Conn.Exchange].
func Ask[R any](ctx context.Context, c *Conn, about string, request func() (R, error)) (R, error) {
	var none, result R
	outcome := make(chan error, 1)
	err := c.Exchange(ctx, about, outcome, func() (err error) {
		if result, err = request(); err == nil {
			outcome <- nil
		}
		return err
	})
	if err != nil {
		return none, err
	}
	return result, nil
}

// Exchange runs send on a goroutine of its own. It returns the error of send, the
// first value of outcome, or the cause of ctx. If the server forbids a subject
// that contains about, that is the error. send can outlive the call, so it must
// own what it uses. outcome needs room for one value.
//
// Nothing is sent while the connection is down. The client would buffer it and
// send it on reconnecting, however late: for a publish, perhaps after the server
// has forgotten its id.
func (c *Conn) Exchange(ctx context.Context, about string, outcome chan error, send func() error) error {
	select {
	case c.queued <- struct{}{}:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	var before atomic.Pointer[Complaint] // nil until the lock has been free
	go func() {
		err := c.Online()
		before.Store(c.note())
		<-c.queued
		if err == nil {
			err = ctx.Err()
		}
		if err == nil {
			err = send()
		}
		if err != nil {
			Settle(outcome, err)
		}
	}()

	check := time.NewTimer(minDenialCheck)
	defer check.Stop()
	for wait := minDenialCheck; ; {
		select {
		case err := <-outcome:
			if err != nil && ctx.Err() != nil {
				return c.explain(context.Cause(ctx))
			}
			return err
		case <-ctx.Done():
			return c.explain(context.Cause(ctx))
		case <-check.C:
			if old, now := before.Load(), c.peek(); old != nil && now.serial > old.serial && now.forbids(about) {
				return now.err
			}
			wait = min(2*wait, maxDenialCheck)
			check.Reset(wait)
		}
	}
}

// Settle gives an exchange its outcome, unless it has one.
func Settle(outcome chan<- error, err error) {
	select {
	case outcome <- err:
	default:
	}
}

// Hold acquires something on the connection, and releases it when life ends,
// even if ctx made the caller give up first.
func (c *Conn) Hold(ctx, life context.Context, acquire func() (release func(), err error)) error {
	done := make(chan error, 1)
	c.Tasks.Go(func() {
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

// Losses returns a channel that tells when the connection begins to reconnect or
// is closed, until life ends.
func (c *Conn) Losses(ctx, life context.Context) (<-chan nats.Status, error) {
	status := make(chan chan nats.Status, 1)
	err := c.Hold(ctx, life, func() (func(), error) {
		ch := c.NC.StatusChanged(nats.RECONNECTING, nats.CLOSED)
		status <- ch
		return func() { c.NC.RemoveStatusListener(ch) }, nil
	})
	if err != nil {
		return nil, err
	}
	return <-status, nil
}

// Online returns the reason, if any, not to send a request. It can block.
func (c *Conn) Online() error {
	switch c.NC.Status() {
	case nats.CONNECTED:
		return nil
	case nats.CLOSED:
		return nats.ErrConnectionClosed
	case nats.DRAINING_SUBS, nats.DRAINING_PUBS:
		return fmt.Errorf("%w: %w", nats.ErrConnectionClosed, nats.ErrConnectionDraining)
	}
	return errs.ErrOffline
}
