// Package retry repeats a request through an outage, and tells an outage from a
// refusal.
package retry

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster/internal/errs"
)

const (
	// A request to a leader that has just failed gets no answer at all, so the
	// first timeout is short. It doubles for the sake of slow links.
	MinTimeout, MaxTimeout = 2 * time.Second, 8 * time.Second

	MinPause, maxPause = 10 * time.Millisecond, 500 * time.Millisecond

	// A refusal lasts until someone acts, and each attempt is a line in a log.
	MaxRefusedPause = 2 * time.Second

	// Patience bounds Open and Subscribe. It spans several elections, which
	// take 4 to 9 seconds each.
	Patience = 30 * time.Second
)

// Do calls try until it succeeds, until again rejects its error, or until
// ctx is done or the connection closed. When the server has been silent for
// timeout, try should give up with errs.ErrNoAnswer.
func Do(ctx context.Context, again func(error) bool, try func(timeout time.Duration) error) error {
	timeout, pause := MinTimeout, MinPause
	var last error // of an attempt that ctx did not cut short
	for {
		err := try(timeout)
		if err == nil || errors.Is(err, nats.ErrConnectionClosed) {
			return err
		}
		if ctx.Err() == nil {
			if last = err; !again(err) {
				return err
			}
		}
		if errors.Is(err, errs.ErrNoAnswer) {
			timeout = min(2*timeout, MaxTimeout)
		}
		// The jitter spreads out instances that saw the same failure.
		if !Sleep(ctx, pause/2+rand.N(pause/2)) {
			return GaveUp(ctx.Err(), last)
		}
		if Transient(err) {
			pause = min(2*pause, maxPause)
		} else {
			pause = min(2*pause, MaxRefusedPause)
		}
	}
}

// GaveUp returns the error of a call that ended for why, after an attempt that
// failed with last, if not nil.
func GaveUp(why, last error) error {
	if last == nil {
		return why
	}
	return fmt.Errorf("%w (last attempt: %w)", why, last)
}

// Within adapts to Do an attempt that has the timeout in all.
func Within(ctx context.Context, try func(context.Context) error) func(time.Duration) error {
	return func(timeout time.Duration) error {
		ctx, cancel := context.WithTimeoutCause(ctx, timeout, errs.ErrNoAnswer)
		defer cancel()
		return try(ctx)
	}
}

// Sleep waits for d and reports whether ctx is still live.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Server error codes that the client does not name.
const (
	codeUnavailable     = 10008
	codeNotLeader       = 10009
	codeStreamOffline   = 10118
	codeIDInProcess     = 10158 // an earlier attempt is still being replicated
	codeTooManyRequests = 10167
)

// NotTaken reports whether err proves that no stream has seen a message.
func NotTaken(err error) bool {
	api, ok := errors.AsType[*jetstream.APIError](err)
	return ok && api.ErrorCode == codeTooManyRequests || errors.Is(err, nats.ErrNoResponders)
}

// Transient reports whether err may pass by itself: it is anything but a
// refusal by the server or the client, or the loss of the stream.
func Transient(err error) bool {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok && !errors.Is(err, errs.ErrNoJetStream) {
		switch api.ErrorCode {
		case codeUnavailable, codeNotLeader, codeStreamOffline, codeIDInProcess, codeTooManyRequests:
			return true
		case 0: // how the replication layer reports a change of leader
			return api.Code == http.StatusServiceUnavailable
		}
		return false
	}
	for _, refusal := range []error{
		nats.ErrMaxPayload, nats.ErrHeadersNotSupported, nats.ErrPermissionViolation, nats.ErrBadSubject,
		nats.ErrMaxSubscriptionsExceeded, errs.ErrStreamLost, errs.ErrUnknownOutcome,
	} {
		if errors.Is(err, refusal) {
			return false
		}
	}
	return true
}
