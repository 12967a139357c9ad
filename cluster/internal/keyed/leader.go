package keyed

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster/internal/errs"
	"github.com/broadcast/broadcast/cluster/internal/stream"
	"golang.org/x/sync/errgroup"
)

// askLeader answers q with a request to the leader for each message. It is for an
// instance whose direct gets all go to a mirror: a server prefers a responder in its
// own NATS cluster to any beyond a gateway or a leaf node's link.
func (g *getter) askLeader(ctx context.Context, q *query, timeout time.Duration) (*page, error) {
	p := &page{origin: g.stream.Name}
	if q.Lasts == nil {
		r, err := g.message(ctx, &stream.MessageRequest{Last: q.Last, Next: q.Next, From: q.From}, timeout)
		if r != nil {
			p.records, p.more = []*record{r}, true
		}
		return p, err
	}

	const concurrent = 16
	length, lasts := g.stream.Length(), make([]*record, len(q.Lasts))
	var size atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(min(concurrent, max(q.MaxBytes/levels[1].pageBytes, 1)))
	for i, subject := range q.Lasts {
		if p.more = size.Load() >= int64(q.MaxBytes); p.more {
			break
		}
		group.Go(func() error {
			if len(q.Lasts) > 1 && q.From > 0 { // which downloads nothing if there is no news
				if r, err := g.message(ctx, &stream.MessageRequest{Next: subject, From: q.From}, timeout); r == nil {
					return err
				}
			}
			r, err := g.message(ctx, &stream.MessageRequest{Last: subject}, timeout)
			if lasts[i] = r; r != nil {
				size.Add(int64(r.size))
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	if len(lasts) > 1 || lasts[0] != nil {
		p.upTo = length
	}
	p.records = slices.DeleteFunc(lasts, func(r *record) bool { return r == nil || r.sequence < q.From })
	return p, nil
}

// message returns the record that the leader has for request, or nil.
func (g *getter) message(ctx context.Context, request *stream.MessageRequest, timeout time.Duration) (*record, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, errs.ErrNoAnswer)
	defer cancel()
	msg, err := g.stream.Message(ctx, request)
	if msg == nil {
		return nil, err
	}
	r := &record{subject: msg.Subject, sequence: msg.Sequence, stored: msg.Time.UnixNano(), size: len(msg.Header) + len(msg.Data), data: msg.Data}
	if h, err := nats.DecodeHeadersMsg(msg.Header); err == nil {
		r.readStamp(h)
	}
	return r, nil
}
