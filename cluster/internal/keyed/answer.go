package keyed

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster/internal/conn"
)

var errInTransit = errors.New("a part of the answer was lost in transit")

// A query is the body of a direct get.
type query struct {
	Last     string   `json:"last_by_subj,omitempty"`
	Next     string   `json:"next_by_subj,omitempty"`
	Lasts    []string `json:"multi_last,omitempty"`
	From     uint64   `json:"seq,omitempty"`
	Batch    int      `json:"batch,omitempty"`
	MaxBytes int      `json:"max_bytes,omitempty"` // the server stops after the message that reaches it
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

	// The stream that it came from. Only a message bears that, so it can be "".
	origin string
}

// first returns the first record, or nil.
func (p *page) first() *record {
	if len(p.records) == 0 {
		return nil
	}
	return p.records[0]
}

func (p *page) size() (bytes int) {
	for _, r := range p.records {
		bytes += r.size
	}
	return bytes
}

// take adds the next part of the answer to q.
func (p *page) take(q *query, msg *nats.Msg) (done bool, err error) {
	h, single := msg.Header, q.Last != ""
	// A publisher can write a Status header, but cannot keep the server's out.
	status := h.Get("Status")
	if status == "" || h[jetstream.SequenceHeader] != nil {
		if !single {
			if err := p.chain(h); err != nil {
				return true, err
			}
		}
		if origin := added(h, jetstream.StreamHeader); origin != "" {
			p.origin = origin
		}
		p.records = append(p.records, parseRecord(msg))
		return single, nil
	}
	switch text := h.Get("Description"); {
	case status == "204":
		p.more, p.upTo = addedNumber(h, "Nats-Num-Pending") > 0, addedNumber(h, "Nats-UpTo-Sequence")
		return true, p.chain(h)
	case status == "404" && len(p.records) == 0 && (q.Lasts == nil || text == "No Results"):
		return true, nil
	case status == "404": // a message was removed while the server gathered them
		return true, errBehind
	case conn.NoResponders(msg):
		return true, fmt.Errorf("get: %w", nats.ErrNoResponders)
	default:
		return true, fmt.Errorf("get: %s %s", status, text)
	}
}

// chain checks a part's word on the sequence of the part before it, and so learns
// that of a message whose own headers did not parse.
func (p *page) chain(h nats.Header) error {
	if h[jetstream.LastSequenceHeader] == nil {
		return nil
	}
	said, previous := addedNumber(h, jetstream.LastSequenceHeader), new(record)
	if n := len(p.records); n > 0 {
		if previous = p.records[n-1]; previous.sequence == 0 {
			previous.sequence = said
		}
	}
	if said != previous.sequence {
		return errInTransit
	}
	return nil
}

// An answer collects a page for each copy of one request. The first to be whole wins.
type answer struct {
	*conn.Exchange
	query *query

	parts   atomic.Int64 // that have come
	repeats atomic.Int64 // made after the leader had answered

	// These belong to the inbox's goroutine until the Exchange is settled.
	pages  []page // by request
	winner *page
}

// Answer takes the next part.
func (a *answer) Answer(request int, msg *nats.Msg) {
	if a.winner != nil || int64(request) > a.repeats.Load() {
		return
	}
	for len(a.pages) <= request {
		a.pages = append(a.pages, page{})
	}
	a.parts.Add(1)
	a.Heard()
	if done, err := a.pages[request].take(a.query, msg); done {
		a.winner = &a.pages[request]
		a.Settle(err)
	}
}
