// Package conn makes a NATS connection obey contexts.
//
// The client writes to its socket under the lock that nearly all its methods
// take, Status included. When a server stops reading, they all block for the
// write timeout: by default, a minute. So no goroutine that a caller waits for
// may touch the connection. It goes through Run, Ask or Hold.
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

// Hold acquires something on the connection, and releases it when life ends,
// even if ctx made the caller give up first.
func (c *Conn) Hold(ctx, life context.Context, acquire func() (release func(), err error)) error {
	done := make(chan error, 1)
	c.Tasks.Add(1)
	go func() {
		release, err := acquire()
		done <- err
		context.AfterFunc(life, func() {
			defer c.Tasks.Done()
			if err == nil {
				release()
			}
		})
	}()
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
