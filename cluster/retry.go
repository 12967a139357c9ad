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

	// patience bounds Open and Subscribe. It spans several elections, which
	// take 4 to 9 seconds each.
	patience = 30 * time.Second
)

var errOffline = errors.New("not connected to a server")

// retry calls try until it succeeds, until again rejects its error, or until
// ctx is done or the connection closed.
//
// It makes no call while the connection is down. The client would buffer the
// request and send it on reconnecting, however late: for a publish, perhaps
// after the server has forgotten its id.
func retry(ctx context.Context, nc *nats.Conn, again func(error) bool, try func(context.Context) error) error {
	timeout, pause := minTimeout, minPause
	for {
		err := errOffline
		switch nc.Status() {
		case nats.CLOSED:
			return nats.ErrConnectionClosed
		case nats.DRAINING_SUBS, nats.DRAINING_PUBS:
			return fmt.Errorf("%w: %w", nats.ErrConnectionClosed, nats.ErrConnectionDraining)
		case nats.CONNECTED:
			attempt, cancel := context.WithTimeout(ctx, timeout)
			err = try(attempt)
			cancel()
		}
		if err == nil || !again(err) {
			return err
		}
		if errors.Is(err, context.DeadlineExceeded) {
			timeout = min(2*timeout, maxTimeout)
		}
		// The jitter spreads out instances that saw the same failure.
		if !sleep(ctx, pause/2+rand.N(pause/2)) {
			if errors.Is(err, ctx.Err()) {
				return ctx.Err()
			}
			return fmt.Errorf("%w (last attempt: %v)", ctx.Err(), err)
		}
		pause = min(2*pause, maxPause)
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
	codeIDInProcess     = 10158 // an earlier attempt is still being replicated
	codeTooManyRequests = 10167
)

// transient reports whether err may pass by itself: it is anything but a
// refusal by the server or the client.
func transient(err error) bool {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		switch api.ErrorCode {
		case codeUnavailable, codeNotLeader, codeStreamOffline, codeIDInProcess, codeTooManyRequests:
			return true
		case 0: // how the replication layer reports a change of leader
			return api.Code == http.StatusServiceUnavailable
		}
		return false
	}
	for _, refusal := range []error{
		nats.ErrMaxPayload, nats.ErrHeadersNotSupported, jetstream.ErrInvalidJSAck,
	} {
		if errors.Is(err, refusal) {
			return false
		}
	}
	return true
}

func always(error) bool { return true }
