package conn

import (
	"errors"
	"fmt"
	"strings"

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

// LastComplaint returns the latest, for [Conn.RefusedSince]. It can block.
func (c *Conn) LastComplaint() *Complaint { return c.note() }

// RefusedSince returns the server's refusal of a subscription to subject that
// was made after before, if it came before the latest exchange began.
func (c *Conn) RefusedSince(before *Complaint, subject string) error {
	now := c.latest.Load()
	if now.serial > before.serial && (now.forbids(`"`+subject+`"`) || errors.Is(now.err, nats.ErrMaxSubscriptionsExceeded)) {
		return now.err
	}
	return nil
}
