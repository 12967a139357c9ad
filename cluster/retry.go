package cluster

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// A request to a leader that has just failed gets no answer at all, so the
	// first timeout is short. It doubles for the sake of slow links.
	minTimeout, maxTimeout = 2 * time.Second, 8 * time.Second

	minPause, maxPause = 10 * time.Millisecond, 500 * time.Millisecond

	// A refusal lasts until someone acts, and each attempt is a line in a log.
	maxRefusedPause = 2 * time.Second

	// patience bounds Open and Subscribe. It spans several elections, which
	// take 4 to 9 seconds each.
	patience = 30 * time.Second
)

var errNoAnswer = errors.New("no answer from the server")

// retry calls try until it succeeds, until again rejects its error, or until
// ctx is done or the connection closed. When the server has been silent for
// timeout, try should give up with errNoAnswer.
func retry(ctx context.Context, again func(error) bool, try func(timeout time.Duration) error) error {
	timeout, pause := minTimeout, minPause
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
		if errors.Is(err, errNoAnswer) {
			timeout = min(2*timeout, maxTimeout)
		}
		// The jitter spreads out instances that saw the same failure.
		if !sleep(ctx, pause/2+rand.N(pause/2)) {
			return gaveUp(ctx.Err(), last)
		}
		if transient(err) {
			pause = min(2*pause, maxPause)
		} else {
			pause = min(2*pause, maxRefusedPause)
		}
	}
}

func gaveUp(why, last error) error {
	if last == nil {
		return why
	}
	return fmt.Errorf("%w (last attempt: %w)", why, last)
}

// within adapts to retry an attempt that has the timeout in all.
func within(ctx context.Context, try func(context.Context) error) func(time.Duration) error {
	return func(timeout time.Duration) error {
		ctx, cancel := context.WithTimeoutCause(ctx, timeout, errNoAnswer)
		defer cancel()
		return try(ctx)
	}
}

// sleep waits for d and reports whether ctx is still live.
func sleep(ctx context.Context, d time.Duration) bool {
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
	codeNoTier          = 10120 // the account has no limits for this replica count
	codeIDInProcess     = 10158 // an earlier attempt is still being replicated
	codeTooManyRequests = 10167
)

// transient reports whether err may pass by itself: it is anything but a
// refusal by the server or the client, or the loss of the stream.
func transient(err error) bool {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok && err != errNoJetStream {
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
		jetstream.ErrInvalidJSAck, ErrStreamLost,
	} {
		if errors.Is(err, refusal) {
			return false
		}
	}
	return true
}
