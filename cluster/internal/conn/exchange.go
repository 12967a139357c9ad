package conn

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/broadcast/broadcast/cluster/internal/errs"
)

// How often an exchange that waits looks at the time, and whether the server has
// forbidden it.
const minCheck, maxCheck = 25 * time.Millisecond, 250 * time.Millisecond

var errAbandoned = errors.New("nobody waits for the answer")

// An Exchange is something to send, and the wait for its outcome.
type Exchange struct {
	about   string
	timeout time.Duration
	outcome chan error

	heard, over atomic.Bool
	before      atomic.Pointer[Complaint] // nil until the lock has been free
}

// NewExchange returns an Exchange that fails if the server forbids a subject that
// contains about, or if it is silent for timeout, unless that is 0.
func NewExchange(about string, timeout time.Duration) *Exchange {
	return &Exchange{about: about, timeout: timeout, outcome: make(chan error, 1)}
}

// Settle gives x its outcome, unless it has one.
func (x *Exchange) Settle(err error) {
	select {
	case x.outcome <- err:
	default:
	}
}

// Heard starts the timeout again.
func (x *Exchange) Heard() { x.heard.Store(true) }

// Err returns an error once nobody waits for x.
func (x *Exchange) Err() error {
	if x.over.Load() {
		return errAbandoned
	}
	return nil
}

// Run runs send on a goroutine of its own. It returns the error of send, the
// outcome of x, or the cause of ctx. send can outlive the call, so it must own what
// it uses.
//
// Nothing is sent while the connection is down. The client would buffer it and
// send it on reconnecting, however late: for a publish, perhaps after the server
// has forgotten its id.
func (c *Conn) Run(ctx context.Context, x *Exchange, send func() error) error {
	defer x.over.Store(true)
	check := time.NewTimer(minCheck)
	defer check.Stop()
	queue, wait, since := c.queued, minCheck, time.Now()
	for {
		select {
		case queue <- struct{}{}:
			queue = nil
			go c.send(ctx, x, send)
		case err := <-x.outcome:
			if err != nil && ctx.Err() != nil {
				return c.explain(context.Cause(ctx))
			}
			return err
		case <-ctx.Done():
			return c.explain(context.Cause(ctx))
		case <-check.C:
			if old, now := x.before.Load(), c.peek(); old != nil && now.serial > old.serial && now.forbids(x.about) {
				return now.err
			}
			if x.heard.Swap(false) {
				since = time.Now()
			}
			if x.timeout > 0 && time.Since(since) >= x.timeout && len(x.outcome) == 0 {
				return c.explain(errs.ErrNoAnswer)
			}
			wait = min(2*wait, maxCheck)
			check.Reset(wait)
		}
	}
}

// send can block.
func (c *Conn) send(ctx context.Context, x *Exchange, send func() error) {
	err := c.Online()
	x.before.Store(c.note())
	<-c.queued
	if err = cmp.Or(err, ctx.Err(), x.Err()); err == nil {
		err = send()
	}
	if err != nil {
		x.Settle(err)
	}
}

// Ask is [Conn.Run] for a request that waits for its own answer.
func Ask[R any](ctx context.Context, c *Conn, about string, request func() (R, error)) (R, error) {
	var none, result R
	x := NewExchange(about, 0)
	err := c.Run(ctx, x, func() (err error) {
		if result, err = request(); err == nil {
			x.Settle(nil)
		}
		return err
	})
	if err != nil {
		return none, err
	}
	return result, nil
}
