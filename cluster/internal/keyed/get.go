package keyed

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster/internal/conn"
	"github.com/broadcast/broadcast/cluster/internal/errs"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

const (
	pageMessages = 1024 // which is also the most keys that the server takes in one request

	// How many unusable answers in a row end a get. If one responder of four is good,
	// chance ends one get in 10,000, which its caller then repeats.
	maxUnusable = 32

	// The first wait for an answer, and what each key of a request adds. Fourteen
	// copies of a small request fit in a second.
	minSilence, maxSilence, silencePerKey = 10 * time.Millisecond, 100 * time.Millisecond, 50 * time.Microsecond
)

var (
	errBehind = errors.New("the replica that answers is behind the stream's leader")
	errMirror = errors.New("a mirror answers in place of the stream")
)

// A getter makes direct gets. The server gives each to a responder picked at random,
// which can be of three bad kinds:
//
//   - A replica that is cut off says nothing. The request is sent again.
//   - A mirror strips a header of the stamp, and has limits of its own. Its messages
//     bear its name, and are not used.
//   - A replica that is behind lacks messages. So an answer that a message is not
//     there counts only if its caller has checked it against the leader's word.
//
// Only the leader answers STREAM.MSG.GET, but that has no batches, and users need not
// have the permission. It is the last resort: see [getter.askLeader].
type getter struct {
	stream *stream.Stream
	inbox  *conn.Inbox
	pace   *pace
	lost   lostGets

	sawMirror   atomic.Bool
	leaderUntil atomic.Int64 // in Unix nanoseconds: until when only the leader is asked
}

// mirrored reports whether a mirror is known to answer.
func (g *getter) mirrored() bool { return g.sawMirror.Load() || g.stream.View().Mirrored }

// get asks until it has a page that is not known to be a mirror's, and for which check,
// if not nil, does not return errBehind. It ends when the server has been silent for
// timeout.
func (g *getter) get(ctx context.Context, q *query, timeout time.Duration, check func(*page) error) (*page, error) {
	const leaderPeriod = time.Minute
	for unusable := 0; ; unusable++ {
		lastResort := unusable == maxUnusable
		p, err := g.attempt(ctx, q, timeout, lastResort || time.Now().UnixNano() < g.leaderUntil.Load())
		switch {
		case lastResort && errors.Is(err, nats.ErrPermissionViolation):
			return nil, fmt.Errorf("%w, and the leader may not be asked: %v", errMirror, err) // not final: chance may be to blame
		case err != nil:
		case p.origin != "" && p.origin != g.stream.Name:
			g.sawMirror.Store(true)
			err = errMirror
		case check != nil:
			err = check(p)
		}
		switch {
		case err == nil && lastResort:
			g.leaderUntil.Store(time.Now().Add(leaderPeriod).UnixNano())
			return p, nil
		case err == nil:
			return p, nil
		case err != errBehind && err != errMirror, lastResort, unusable == maxUnusable-1 && !g.mirrored():
			return nil, err
		case err == errBehind: // most often by less than a millisecond
			retry.Sleep(ctx, time.Duration(unusable)*time.Millisecond/2)
		}
	}
}

// getHeld is get for a query that has a result as long as subject has any message.
// An empty page thus means that it has none.
func (g *getter) getHeld(ctx context.Context, q *query, subject string, timeout time.Duration) (*page, error) {
	return g.get(ctx, q, timeout, func(p *page) error {
		if len(p.records) > 0 {
			return nil
		}
		return g.confirmEmpty(ctx, subject, timeout)
	})
}

// confirmEmpty returns errBehind if the leader has a message on subject.
func (g *getter) confirmEmpty(ctx context.Context, subject string, timeout time.Duration) error {
	held, err := g.stream.Holds(ctx, subject, timeout)
	if !held {
		return err
	}
	return errBehind
}

// attempt gets one answer, from whichever responder or from the leader.
func (g *getter) attempt(ctx context.Context, q *query, timeout time.Duration, ofLeader bool) (p *page, err error) {
	s := g.stream
	if !s.Inspected() {
		if _, err := s.Refresh(ctx, timeout); err != nil {
			return nil, err
		}
	}
	limit := s.View().LinkLimit
	if limit > 0 {
		if err := g.lost.admit(q.subject(), limit); err != nil {
			return nil, err
		}
	}
	turn, err := g.pace.admit(ctx, s.Reconnects)
	if err != nil {
		return nil, err
	}
	defer func() { g.pace.release(turn, p, err) }()
	q.MaxBytes = turn.maxBytes(q)

	breaks, linkHeld := s.Breaks(), false
	if ofLeader {
		p, err = g.askLeader(ctx, q, timeout)
	} else {
		p, linkHeld, err = g.exchange(ctx, q, timeout)
	}
	unanswered := errors.Is(err, errs.ErrNoAnswer)
	if unanswered || errors.Is(err, nats.ErrNoResponders) {
		s.Suspect(breaks)
	}
	if limit > 0 && (unanswered && !linkHeld || err == nil) {
		g.lost.note(q.subject(), unanswered, breaks)
	}
	return p, err
}

// exchange makes a direct get. linkHeld says that the leader kept answering meanwhile,
// so that no leaf node has dropped its link over the answer.
func (g *getter) exchange(ctx context.Context, q *query, timeout time.Duration) (p *page, linkHeld bool, err error) {
	subject, c := g.stream.API+"DIRECT.GET."+g.stream.Name, g.stream.Conn
	a := &answer{Exchange: conn.NewExchange(subject+`"`, timeout), query: new(*q)}
	id := g.inbox.Add(a)
	defer g.inbox.Remove(id)
	body, _ := json.Marshal(q)
	send := func(request int) error { return c.NC.PublishRequest(subject, g.inbox.Reply(id, request), body) }
	if g.stream.Clustered {
		silence := min(max(2*g.stream.View().RoundTrip, minSilence), maxSilence) + time.Duration(len(q.Lasts))*silencePerKey
		defer time.AfterFunc(silence, func() { g.repeat(ctx, a, send, silence, timeout) }).Stop()
	}
	if err := c.Run(ctx, a.Exchange, func() error { return send(0) }); err != nil {
		const enough = 3 // one or two can slip past a message that is about to drop the link
		return nil, a.repeats.Load() >= enough && !errors.Is(err, errLeaderToo), err
	}
	return a.winner, true, nil
}

var errLeaderToo = errors.New("nor from the stream's leader")

// repeat sends a request again whenever its answer has been silent for a while. First
// it waits for a round trip to the leader: on a link that is merely busy, that comes
// behind the answer, and a second copy would only add to the load. It can block.
func (g *getter) repeat(ctx context.Context, a *answer, send func(request int) error, silence, timeout time.Duration) {
	for parts := int64(0); a.Err() == nil && ctx.Err() == nil; retry.Sleep(ctx, silence) {
		if now := a.parts.Load(); now != parts {
			parts = now
			continue
		}
		_, err := g.stream.Refresh(ctx, timeout)
		switch {
		case a.Err() != nil || a.parts.Load() != parts:
		case errs.Final(err):
			a.Settle(err)
		case err != nil:
			a.Settle(fmt.Errorf("%w, %w: %v", errs.ErrNoAnswer, errLeaderToo, err))
		case g.stream.Conn.Online() == nil:
			send(int(a.repeats.Add(1))) // if that fails, so does the next Refresh
			silence += silence / 4
		}
	}
}
