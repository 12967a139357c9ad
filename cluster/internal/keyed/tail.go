package keyed

import (
	"context"
	"time"

	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// pageAfter returns some of the records that follow c on subject, and whether
// nothing came between c and the first. It asks from c's own message on: a key
// loses only its oldest, so if that one is still there, so is the next.
func (g *getter) pageAfter(ctx context.Context, subject string, c *cursor, timeout time.Duration) (p *page, adjacent bool, err error) {
	p, err = g.get(ctx, &query{Next: subject, From: max(c.sequence, 1), Batch: pageMessages, MaxBytes: c.size + len(subject) + pageBytes}, timeout)
	if err != nil || len(p.records) == 0 || c.sequence == 0 {
		return p, false, err
	}
	if first := p.records[0]; first.sequence == 0 && c.foreign { // it cannot say whether it is c's
		own, err := g.get(ctx, &query{From: c.sequence}, timeout)
		if err != nil {
			return nil, false, err
		}
		if len(own.records) > 0 {
			first.sequence = c.sequence
		}
	}
	if p.records[0].sequence != c.sequence {
		return p, false, nil
	}
	if c.differs(p.records[0]) {
		return nil, false, g.stream.Lose(stream.ErrRewritten)
	}
	p.records = p.records[1:]
	return p, true, nil
}

// tailAt returns the cursor after a key's last record. If that is foreign, it has
// to count from the last stamp.
func (g *getter) tailAt(ctx context.Context, subject string, last *record, timeout time.Duration) (c cursor, err error) {
	if last.stamped {
		c.pass(last, false)
		return c, nil
	}
	for {
		p, adjacent, err := g.pageAfter(ctx, subject, &c, timeout)
		if err != nil {
			return c, err
		}
		for i, r := range p.records {
			c.pass(r, adjacent || i > 0)
		}
		if c.sequence < last.sequence && len(p.records) == 0 {
			return c, errBehind
		}
		if len(p.records) == 0 || !p.more && c.sequence >= last.sequence {
			return c, nil
		}
	}
}

// guessTail returns the end of a key according to any replica, and the stamp of
// its last message if it has one.
func (g *getter) guessTail(ctx context.Context, subject string, timeout time.Duration) (cursor, stamp, error) {
	p, err := g.get(ctx, &query{Last: subject}, timeout)
	if err != nil || len(p.records) == 0 {
		return cursor{}, stamp{}, err
	}
	c, err := g.tailAt(ctx, subject, p.records[0], timeout)
	return c, p.records[0].stamp, err
}

// A sighting is the end of a key at an instant during a call.
type sighting struct {
	cursor
	view *stream.View // of the stream, no later than that
}

// tail returns the end of a key. If a replica says that it is empty, that is
// checked with the leader only if sure is set.
func (g *getter) tail(ctx context.Context, subject string, sure bool, timeout time.Duration) (s sighting, err error) {
	if s.view, err = g.stream.Refresh(ctx, timeout); err != nil {
		return s, err
	}
	p, err := g.get(ctx, &query{Lasts: []string{subject}}, timeout)
	switch {
	case err != nil:
		return s, err
	case p.upTo > 0 && (p.upTo < s.view.LastSeq || len(p.records) == 0):
		return s, errBehind
	case len(p.records) > 0:
		s.cursor, err = g.tailAt(ctx, subject, p.records[0], timeout)
		return s, err
	case sure && s.view.Replicated:
		held, err := g.stream.Holds(ctx, subject, timeout)
		if held {
			return s, errBehind
		}
		return s, err
	}
	return s, nil
}
