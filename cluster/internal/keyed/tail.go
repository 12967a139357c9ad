package keyed

import (
	"context"
	"time"

	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// firstFrom returns the first record on subject from sequence on, or nil if the key has
// no message left. The key must have had one at or after sequence.
func (g *getter) firstFrom(ctx context.Context, subject string, sequence uint64, timeout time.Duration) (*record, error) {
	p, err := g.getHeld(ctx, &query{Next: subject, From: sequence, Batch: 1}, subject, timeout)
	if err != nil {
		return nil, err
	}
	return p.first(), nil
}

// adjacent reports whether nothing of the key came between c and r, which was the first
// that a replica had after c.
func (g *getter) adjacent(ctx context.Context, subject string, c *cursor, r *record, timeout time.Duration) (bool, error) {
	if c.sequence == 0 || c.leadsTo(r) {
		return c.sequence > 0, nil
	}
	// A key loses only its oldest. So if c's message is still there, r was the next.
	own, err := g.firstFrom(ctx, subject, c.sequence, timeout)
	if own != nil && c.differs(own) {
		return false, g.stream.Lose(stream.ErrRewritten)
	}
	return own != nil && own.sequence == c.sequence, err
}

// tailAt returns the cursor after a key's last record. If that is foreign, it has to
// count from a stamp: from c, an earlier place in the key, which may be zero.
func (g *getter) tailAt(ctx context.Context, subject string, c cursor, last *record, timeout time.Duration) (cursor, error) {
	if last.stamped {
		c = cursor{}
		c.pass(last, false)
		return c, nil
	}
	for c.sequence < last.sequence {
		p, err := g.getHeld(ctx, &query{Next: subject, From: c.sequence + 1, Batch: pageMessages}, subject, timeout)
		if err != nil || len(p.records) == 0 {
			return cursor{}, err
		}
		adjacent, err := g.adjacent(ctx, subject, &c, p.records[0], timeout)
		if err != nil {
			return cursor{}, err
		}
		for i, r := range p.records {
			c.pass(r, adjacent || i > 0)
		}
	}
	return c, nil
}

// guessTail returns the end of a key according to any replica, and the stamp of its
// last message if it has one. If sure is set, the key is empty only by the leader's word.
func (g *getter) guessTail(ctx context.Context, subject string, sure bool, timeout time.Duration) (cursor, stamp, error) {
	p, err := g.get(ctx, &query{Last: subject}, timeout, func(p *page) error {
		if sure && len(p.records) == 0 {
			return g.confirmEmpty(ctx, subject, timeout)
		}
		return nil
	})
	if err != nil || len(p.records) == 0 {
		return cursor{}, stamp{}, err
	}
	if last := p.records[0]; last.sequence > 0 {
		c, err := g.tailAt(ctx, subject, cursor{}, last, timeout)
		return c, last.stamp, err
	}
	s, err := g.tail(ctx, subject, nil, true, timeout) // whose answer has the sequence in any case
	return s.cursor, stamp{}, err
}

// lastAfter returns the last record of a key if it comes after sequence, and whether the
// key has any. That holds for an instant no earlier than v. If a responder says that
// the key is empty, that is checked with the leader only if sure is set.
func (g *getter) lastAfter(ctx context.Context, subject string, sequence uint64, v *stream.View, sure bool,
	timeout time.Duration) (last *record, held bool, err error) {
	_, err = g.get(ctx, &query{Lasts: []string{subject}, From: sequence + 1}, timeout, func(p *page) (err error) {
		switch last, held = p.first(), p.upTo > 0; {
		case held && p.upTo < max(v.LastSeq, sequence):
			return errBehind
		case held && last == nil && g.mirrored(): // which may keep what the stream has lost
			held, err = g.stream.Holds(ctx, subject, timeout)
		case !held && sure && v.Msgs > 0:
			err = g.confirmEmpty(ctx, subject, timeout)
		}
		return err
	})
	return last, held, err
}

// A sighting is the end of a key at an instant during a call.
type sighting struct {
	cursor
	view *stream.View // of the stream, no later than that
	last *record      // the message, if it had to be downloaded
	sure bool         // unless the key only seems to be empty
}

// tail returns the end of a key. known, if not nil, returns an end that the key has had
// since the given count of breaks, or zero. If that is still the end, no message is
// downloaded. sure is as for lastAfter.
func (g *getter) tail(ctx context.Context, subject string, known func(breaks uint64) cursor, sure bool, timeout time.Duration) (s sighting, err error) {
	if s.view, err = g.stream.Refresh(ctx, timeout); err != nil {
		return s, err
	}
	var c cursor
	if known != nil {
		if c = known(s.view.Breaks); c.sequence < s.view.FirstSeq {
			c = cursor{}
		}
	}
	last, held, err := g.lastAfter(ctx, subject, c.sequence, s.view, sure, timeout)
	switch s.last, s.sure = last, sure || held; {
	case err != nil || !held:
	case last == nil:
		s.cursor = c
	default:
		s.cursor, err = g.tailAt(ctx, subject, c, last, timeout)
	}
	return s, err
}

// record returns one that leads to the end.
func (s *sighting) record() *record {
	if s.last != nil && s.last.stamped && s.last.sequence == s.sequence {
		return s.last
	}
	return s.hollow()
}
