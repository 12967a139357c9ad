package conn

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster/internal/errs"
)

// A Complaint is an error that the server sent in place of an answer. The
// client does not say which request it belongs to, and keeps only the last.
type Complaint struct {
	err    error
	serial uint64 // tells a new complaint from one that is still remembered
}

// note brings the latest complaint up to date and returns it. It can block.
func (c *Conn) note() *Complaint {
	c.noting.Lock()
	defer c.noting.Unlock()
	err := c.NC.LastError()
	if !errors.Is(err, nats.ErrPermissionViolation) && !errors.Is(err, nats.ErrMaxSubscriptionsExceeded) {
		err = nil
	}
	// The client makes a new error value for each violation.
	if old := c.latest.Load(); err != old.err {
		c.latest.Store(&Complaint{err, old.serial + 1})
	}
	return c.latest.Load()
}

// peek is note without the blocking: the answer may be one call late.
func (c *Conn) peek() *Complaint {
	if c.peeking.CompareAndSwap(false, true) {
		go func() {
			c.note()
			c.peeking.Store(false)
		}()
	}
	return c.latest.Load()
}

func (c *Complaint) forbids(about string) bool {
	return errors.Is(c.err, nats.ErrPermissionViolation) && strings.Contains(c.err.Error(), about)
}

// explain adds to a timeout the complaint that may be behind it. A refused
// inbox is complained of once, and silences every request after it.
func (c *Conn) explain(err error) error {
	if last := c.latest.Load().err; last != nil && err == errs.ErrNoAnswer {
		return fmt.Errorf("%w, whose last complaint on this connection was: %v", err, last)
	}
	return err
}

// LastComplaint returns the latest, for [Complaint.Refuses]. It can block.
func (c *Conn) LastComplaint() *Complaint { return c.note() }

// Complaint returns the one that was the latest when the latest exchange began.
func (c *Conn) Complaint() *Complaint { return c.latest.Load() }

// Err returns the server's words, or nil if the client remembers none.
func (c *Complaint) Err() error { return c.err }

// Refuses reports whether c is news since before, and is about a subscription to
// subject or about too many.
func (c *Complaint) Refuses(before *Complaint, subject string) bool {
	return c != before && (c.forbids(`"`+subject+`"`) || errors.Is(c.err, nats.ErrMaxSubscriptionsExceeded))
}

// Reaches reports for each of subs, which must deliver to channels, whether the server
// has it. A complaint cannot tell: one about max_subscriptions names no subject, and
// looks like the one before it.
//
// The server answers a request that nobody listens to with a status, for the asking
// connection alone and only if that subscribes to the reply subject. So Reaches sends a
// request to vacant for each subscription. If anyone listens there, all are false.
func (c *Conn) Reaches(ctx context.Context, vacant string, subs []*nats.Subscription, timeout time.Duration) ([]bool, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, errs.ErrNoAnswer)
	defer cancel()
	arrived := func(sub *nats.Subscription) int64 {
		delivered, _ := sub.Delivered() // -1 once it is closed
		dropped, _ := sub.Dropped()
		return delivered + int64(dropped)
	}
	return Ask(ctx, c, `"`+vacant+`"`, func() ([]bool, error) {
		before := make([]int64, len(subs))
		for i, sub := range subs {
			before[i] = arrived(sub)
			if err := c.NC.PublishRequest(vacant, sub.Subject, nil); err != nil {
				return nil, err
			}
		}
		if err := c.NC.FlushWithContext(ctx); err != nil {
			return nil, errs.ErrNoAnswer // the client calls a reconnect a closed connection here
		}
		reached := make([]bool, len(subs))
		for i, sub := range subs {
			reached[i] = arrived(sub) > before[i]
		}
		return reached, nil
	})
}
