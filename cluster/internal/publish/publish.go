// Package publish stores each message once, whatever happens to its
// acknowledgement, and bounds what is under way.
package publish

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster/internal/conn"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
	"golang.org/x/sync/semaphore"
)

const (
	// A flight is as long as the topic's capacity, within these bounds. A server
	// that restarts remembers the ids of the messages it holds, so a longer one
	// could push out its own before it repeats them.
	minFlight, maxFlight = 128, 1024

	// A server whose ingest queue is full drops a message and takes later ones,
	// which breaks a batch's order. So a flight has only so many messages without
	// an answer, and all the flights of a topic share a budget.
	maxUnanswered               = 256
	budgetMessages, budgetBytes = 2048, 4 << 20

	// What max_msg_size and max_payload count besides the payload: the headers.
	// What max_bytes counts besides those and the subject: the file's record.
	headerBytes, recordBytes = 64, 34
)

// A Publisher sends to one stream. It is safe for concurrent use.
type Publisher struct {
	Name string // unique to this instance, and the start of its messages' ids

	stream *stream.Stream
	inbox  *conn.Inbox
	ids    atomic.Uint64
	budget *semaphore.Weighted
	link   link
}

// New returns a Publisher whose acknowledgements come to inbox.
func New(s *stream.Stream, inbox *conn.Inbox) *Publisher {
	const nameLength = 20 // 100 random bits
	return &Publisher{Name: rand.Text()[:nameLength], stream: s, inbox: inbox, budget: semaphore.NewWeighted(budgetMessages)}
}

// NewID returns a message id: the Publisher's name, a dot and a number.
func (p *Publisher) NewID() string { return p.Name + "." + strconv.FormatUint(p.ids.Add(1), 36) }

// Admit returns the reason, if any, not to publish a payload of so many bytes.
func (p *Publisher) Admit(subject string, headers, payload int) error {
	view := p.stream.View()
	// The server would accept it, and then drop it with all that came before.
	overhead := headers + recordBytes + len(subject)
	if limit := view.Config.MaxBytes; limit > 0 && int64(payload+overhead) > limit {
		return fmt.Errorf("%w: %d bytes plus %d of overhead, and the stream's max_bytes is %d",
			nats.ErrMaxPayload, payload, overhead, limit)
	}
	if view.Remote {
		return p.link.admit(payload)
	}
	return nil
}

// Batch publishes n payloads to the stream's subject, in order. It returns the
// positions of those before the first that is not confirmed.
func (p *Publisher) Batch(ctx context.Context, n int, encode func(i int) ([]byte, error)) (positions []uint64, err error) {
	positions = make([]uint64, 0, n)
	var messages []*nats.Msg
	var size int
	flush := func() error {
		if len(messages) == 0 {
			return nil
		}
		f := p.newFlight(messages, new(Attempts))
		messages, size = nil, 0
		err := f.publish(ctx)
		for _, sequence := range f.confirmed() {
			positions = append(positions, sequence-1)
		}
		return err
	}
	for i := range n {
		if err := ctx.Err(); err != nil {
			return positions, err
		}
		msg, bad := p.message(i, encode)
		if bad != nil {
			if err := flush(); err != nil {
				return positions, err
			}
			return positions, bad
		}
		// Nothing must overtake what may be refused for its size, or be lost with it.
		view := p.stream.View()
		limit := int(view.Config.MaxMsgSize)
		alone := limit > 0 && len(msg.Data)+headerBytes > limit || view.Remote && !p.link.hasCarried(len(msg.Data))
		if alone {
			if err := flush(); err != nil {
				return positions, err
			}
		}
		messages, size = append(messages, msg), size+len(msg.Data)
		if alone || size >= budgetBytes || int64(len(messages)) >= min(max(view.Config.MaxMsgs, minFlight), maxFlight) {
			if err := flush(); err != nil {
				return positions, err
			}
		}
	}
	err = flush()
	return positions, err
}

func (p *Publisher) message(i int, encode func(int) ([]byte, error)) (*nats.Msg, error) {
	data, err := encode(i)
	if err != nil {
		return nil, err
	}
	if err := p.Admit(p.stream.Subject, headerBytes, len(data)); err != nil {
		return nil, err
	}
	return &nats.Msg{Subject: p.stream.Subject, Header: nats.Header{jetstream.MsgIDHeader: {p.NewID()}}, Data: bytes.Clone(data)}, nil
}

// One publishes msg, which the caller must not change afterwards, and returns its
// sequence. If the server refuses it, the caller may try another message with the
// same id and the same Attempts; the sequence may then be that of either.
func (p *Publisher) One(ctx context.Context, msg *nats.Msg, a *Attempts) (sequence uint64, err error) {
	f := p.newFlight([]*nats.Msg{msg}, a)
	if err := f.publish(ctx); err != nil {
		return 0, err
	}
	return f.confirmed()[0], nil
}

// Patience returns how long a send may wait for its turn.
func (p *Publisher) Patience() time.Duration {
	return max(repeatWindow(p.stream.View()), retry.Patience)
}

// reserve waits for a share of the budget.
func (p *Publisher) reserve(ctx context.Context, share int64) error {
	if p.budget.TryAcquire(share) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, p.Patience())
	defer cancel()
	if err := p.budget.Acquire(ctx, share); err != nil {
		return fmt.Errorf("waiting for earlier sends: %w", err)
	}
	return nil
}
