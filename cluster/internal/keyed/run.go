package keyed

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster/internal/errs"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// The slowest verdict keeps within the 15 seconds that Health promises: the 3 for
// which a leader that is cut off is still believed, a period, and a timeout.
const (
	minPeriod, maxPeriod = 250 * time.Millisecond, 5 * time.Second

	requestTimeout = 4 * time.Second

	// How long a codec or a gap may hold up a key before Health says so.
	maxHoldUp = 5 * time.Second
)

var errNotRepublished = errors.New("the stream's republish or allow_direct setting has been changed")

// Start checks that the Reader can work, and starts the dispatcher and the decoder.
func (r *Reader) Start(ctx context.Context) (err error) {
	c := r.stream.Conn
	if r.status, err = c.Losses(ctx, r.life); err != nil {
		return err
	}
	err = c.Hold(ctx, r.life, func() (func(), error) {
		sub, err := c.NC.ChanSubscribe(r.writer.yieldSubject(r.writer.publisher.Name), r.live)
		r.yields = sub
		return func() { sub.Unsubscribe() }, err
	})
	if err != nil {
		return err
	}
	go r.dispatch()
	go r.decodeAll() // Close does not wait for a codec
	return retry.Do(ctx, retry.Transient, func(timeout time.Duration) error {
		_, err := r.tail(ctx, r.storedSubject("%%"), nil, false, timeout) // which is no key's
		return err
	})
}

// Run sweeps until the topic ends or cannot go on, and returns why.
func (r *Reader) Run() error {
	var judge stream.Judge
	pause := r.period()
	for failures := 0; ; {
		var err error
		select {
		case <-time.After(pause):
			if err = r.sweep(); err == nil {
				err = r.heldUp()
			}
		case status := <-r.status:
			if err = errs.ErrOffline; status != nats.RECONNECTING {
				err = nats.ErrConnectionClosed
			}
			r.stream.Suspect(r.stream.Breaks())
		case <-r.life.Done():
		}
		switch err = judge.Weigh(r.stream, err); {
		case r.life.Err() != nil || errs.Final(err):
			return err
		case err == nil:
			r.health.Clear()
			failures, pause = 0, r.period()
		default:
			r.health.Set(err)
			failures, pause = failures+1, min(5*retry.MinPause<<min(failures, 5), r.period(), time.Second)
		}
	}
}

// period returns the time between sweeps. A lost message must be found before it
// ages out.
func (r *Reader) period() time.Duration {
	if maxAge := r.stream.View().Config.MaxAge; maxAge > 0 {
		return min(max(maxAge/3, minPeriod), maxPeriod)
	}
	return maxPeriod
}

// heldUp returns what keeps a key from moving, if anything does.
func (r *Reader) heldUp() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if t := r.trouble; t.follower != nil && time.Since(t.since) > maxHoldUp {
		return fmt.Errorf("fetch a message of key %q: %w", t.follower.key.name, t.cause)
	}
	longAgo := time.Now().Add(-maxHoldUp).UnixNano()
	for _, k := range r.keys {
		for _, f := range k.followers {
			if since := f.decoding.Load(); since != 0 && since < longAgo {
				return errs.ErrCodec
			}
		}
	}
	return r.deaf()
}
