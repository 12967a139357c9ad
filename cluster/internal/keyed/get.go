package keyed

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster/internal/conn"
	"github.com/broadcast/broadcast/cluster/internal/errs"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

const (
	// Together they stay under the pending output at which a server drops the
	// connection, by default 64 MB, unless most messages are near 1 MB.
	maxGets, pageBytes = 64, 256 << 10

	pageMessages = 1024 // which is also the most keys that the server takes in one request
)

var (
	errBehind    = errors.New("the replica that answers is behind the stream's leader")
	errInTransit = errors.New("a part of the answer was lost in transit")
)

// A query is the body of a direct get. Any replica may answer it.
type query struct {
	Last     string   `json:"last_by_subj,omitempty"`
	Next     string   `json:"next_by_subj,omitempty"`
	Lasts    []string `json:"multi_last,omitempty"`
	From     uint64   `json:"seq,omitempty"`
	Batch    int      `json:"batch,omitempty"`
	MaxBytes int      `json:"max_bytes,omitempty"`
}

// subject returns the one that q is about, or "" if there are several.
func (q *query) subject() string {
	if len(q.Lasts) == 1 {
		return q.Lasts[0]
	}
	return q.Last + q.Next
}

// A page is the answer to a query.
type page struct {
	records []*record
	more    bool   // whether the server stopped short
	upTo    uint64 // for Lasts, the replica's length; 0 if it has none of the keys
}

// A getter makes direct gets.
type getter struct {
	stream *stream.Stream
	inbox  *conn.Inbox
	slots  chan struct{}
	lost   lostGets
}

// get makes one attempt, which ends when the server has been silent for timeout.
func (g *getter) get(ctx context.Context, q *query, timeout time.Duration) (*page, error) {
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
	select {
	case g.slots <- struct{}{}:
		defer func() { <-g.slots }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	breaks := s.Breaks()
	p, err := g.exchange(ctx, q, timeout)
	unanswered := errors.Is(err, errs.ErrNoAnswer)
	if unanswered || errors.Is(err, nats.ErrNoResponders) {
		s.Suspect(breaks)
	}
	if limit > 0 && (unanswered || err == nil) {
		g.lost.note(q.subject(), unanswered, breaks)
	}
	return p, err
}

func (g *getter) exchange(ctx context.Context, q *query, timeout time.Duration) (*page, error) {
	subject, c := g.stream.API+"DIRECT.GET."+g.stream.Name, g.stream.Conn
	a := &answer{Exchange: conn.NewExchange(subject+`"`, timeout), single: q.Batch == 0 && q.Lasts == nil, lasts: q.Lasts != nil}
	id := g.inbox.Add(a)
	defer g.inbox.Remove(id)
	body, _ := json.Marshal(q)
	err := c.Run(ctx, a.Exchange, func() error { return c.NC.PublishRequest(subject, g.inbox.Reply(id, 0), body) })
	if err != nil {
		return nil, err
	}
	return &a.page, nil
}

// An answer collects a page. It belongs to the inbox's goroutine until it is done.
type answer struct {
	*conn.Exchange
	page
	single, lasts bool
	done          bool
}

// Answer takes the next part.
func (a *answer) Answer(_ int, msg *nats.Msg) {
	if a.done {
		return
	}
	var err error
	if a.done, err = a.take(msg); a.done {
		a.Settle(err)
	} else {
		a.Heard()
	}
}

func (a *answer) take(msg *nats.Msg) (done bool, err error) {
	h := msg.Header
	// A publisher can write a Status header, but cannot keep the server's out.
	status := h.Get("Status")
	if status == "" || h[jetstream.SequenceHeader] != nil {
		if err := a.chain(h); err != nil {
			return true, err
		}
		a.records = append(a.records, parseRecord(msg))
		return a.single, nil
	}
	switch text := h.Get("Description"); {
	case status == "204":
		a.more, a.upTo = addedNumber(h, "Nats-Num-Pending") > 0, addedNumber(h, "Nats-UpTo-Sequence")
		return true, a.chain(h)
	case status == "404" && len(a.records) == 0 && (!a.lasts || text == "No Results"):
		return true, nil
	case conn.NoResponders(msg):
		return true, fmt.Errorf("get: %w", nats.ErrNoResponders)
	default:
		return true, fmt.Errorf("get: %s %s", status, text)
	}
}

// chain checks a part's word on the sequence of the part before it, and so learns
// that of a message whose own headers did not parse.
func (a *answer) chain(h nats.Header) error {
	if a.single || h[jetstream.LastSequenceHeader] == nil {
		return nil
	}
	said, previous := addedNumber(h, jetstream.LastSequenceHeader), new(record)
	if n := len(a.records); n > 0 {
		if previous = a.records[n-1]; previous.sequence == 0 {
			previous.sequence = said
		}
	}
	if said != previous.sequence {
		return errInTransit
	}
	return nil
}

// A leaf node drops the whole link to its hub when a message over its own
// max_payload arrives, and a get cannot exclude such a message. So a get from a
// remote stream that goes unanswered twice, though the stream has answered in
// between, is repeated only after a pause.
type lostGets struct {
	mu   sync.Mutex
	gets map[string]lostGet // by query.subject
}

type lostGet struct {
	times  int
	breaks uint64 // when the last began
	until  time.Time
}

const minLostPause, maxLostPause = retry.Patience, 16 * retry.Patience

func (l *lostGets) note(subject string, lost bool, breaks uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	g, known := l.gets[subject]
	switch {
	case !lost:
		delete(l.gets, subject)
		return
	case known && g.breaks == breaks: // one drop takes all that is under way
		return
	case l.gets == nil || len(l.gets) >= pageMessages:
		l.gets = make(map[string]lostGet)
	}
	if g.times, g.breaks = g.times+1, breaks; g.times > 1 {
		g.until = time.Now().Add(min(minLostPause<<min(g.times-2, 8), maxLostPause))
	}
	l.gets[subject] = g
}

func (l *lostGets) admit(subject string, limit int) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Now().After(l.gets[subject].until) {
		return nil
	}
	return fmt.Errorf("%w, probably: the stream answers, but a stored message does not get through; "+
		"this server's max_payload is %d, and must be no less than that of the stream's", nats.ErrMaxPayload, limit)
}
