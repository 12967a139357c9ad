package stream

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster/internal/errs"
	"github.com/broadcast/broadcast/cluster/internal/retry"
)

// A refresher lets concurrent callers share an inspection.
type refresher struct {
	turn  chan struct{} // held while inspecting
	asked atomic.Uint64 // how many times that has begun

	// The last of those to end, and its result. Guarded by turn.
	answered uint64
	answer   *View
	failure  error
}

// Refresh is Inspect with a timeout. Concurrent callers share a request, but only
// one that began after their call: an earlier one could miss a Send that has
// returned since.
func (s *Stream) Refresh(ctx context.Context, timeout time.Duration) (*View, error) {
	before := s.asked.Load()
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if s.answered <= before {
		n := s.asked.Add(1)
		attempt, cancel := context.WithTimeoutCause(ctx, timeout, errs.ErrNoAnswer)
		defer cancel()
		v, err := s.Inspect(attempt)
		if err != nil && ctx.Err() != nil {
			return nil, err // which says nothing to the others
		}
		s.answered, s.answer, s.failure = n, v, err
	}
	return s.answer, s.failure
}

// Await is Refresh, repeated through an outage.
func (s *Stream) Await(ctx context.Context) (v *View, err error) {
	// If a doubt lasts, the topic ends, and with it ctx.
	again := func(err error) bool {
		return !errors.Is(err, errs.ErrStreamLost) && !errors.Is(err, nats.ErrPermissionViolation)
	}
	err = retry.Do(ctx, again, func(timeout time.Duration) (err error) {
		v, err = s.Refresh(ctx, timeout)
		return err
	})
	return v, err
}

// ReplicaLead is how long a leader may take to store a message that another
// instance has already read from a replica.
const ReplicaLead = 250 * time.Millisecond
