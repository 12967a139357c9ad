package keyed

import (
	"context"
	"strings"
	"sync/atomic"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/conn"
)

// calls is what the calls that subscribe to one key share, while there are any.
type calls struct {
	// Set under the Reader's mu, before subscribed is closed.
	subscribed chan struct{}
	before     *conn.Complaint // the subscription
	failure    error

	// Guarded by the Reader's mu.
	count   int
	heard   pending       // what has come live, for a follower that is yet to be made
	stirred bool          // whether any of that was foreign
	seen    *sighting     // the latest; written only in a turn
	moved   chan struct{} // closed at a follower's next step or end, if anyone waits

	turn  chan struct{} // held while asking the server
	asked atomic.Uint64 // how many looks have begun

	// Guarded by turn.
	answered uint64 // the last look to end
	err      error  // its failure
	oldest   *record
	oldestOf *sighting
}

func (c *calls) hear(r *record) {
	if r.stamped {
		c.heard.add(r)
	} else {
		c.stirred = true
	}
}

func (c *calls) await(ctx context.Context) error {
	select {
	case c.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// join begins a call. leave must follow.
func (r *Reader) join(name, token string) (*key, *calls, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil, nil, broadcast.ErrClosed
	}
	k, old := r.keys[token]
	if !old {
		k = &key{reader: r, subject: r.liveSubject(token)}
		if k.name = k.token(); k.name != name { // most keys need only the one string
			k.name = strings.Clone(name)
		}
		r.keys[k.token()] = k
		r.change(k)
	}
	if k.calls == nil {
		k.calls = &calls{subscribed: make(chan struct{}), turn: make(chan struct{}, 1)}
		if old {
			k.calls.before = r.stream.Conn.Complaint()
			close(k.calls.subscribed)
		}
	}
	k.calls.count++
	return k, k.calls, nil
}

func (r *Reader) leave(k *key) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if k.calls.count--; k.calls.count > 0 {
		return
	}
	s := k.calls.seen
	k.calls = nil
	if k.tidy(); k.gone && s != nil && s.counted {
		r.left.put(k.token(), tail{cursor: s.cursor}, s.view.Breaks)
	}
}

// look returns the end of k at an instant during the call. Concurrent callers share a
// look, but only one that began after their call: an earlier one could miss a Send that
// has returned since.
//
// If begin is set, a key that has no epoch is given one. Otherwise the key is empty only
// by the leader's word.
func (r *Reader) look(ctx context.Context, k *key, c *calls, begin bool, timeout time.Duration) (*sighting, error) {
	before := c.asked.Load()
	if err := c.await(ctx); err != nil {
		return nil, err
	}
	defer func() { <-c.turn }()
	if c.answered > before && (c.err != nil || c.seen.counted || c.seen.sure && !begin) {
		return c.seen, c.err
	}

	n, subject := c.asked.Add(1), r.storedSubject(k.token())
	known := func(breaks uint64) cursor { return r.known(k, breaks) }
	s, err := r.tail(ctx, subject, known, !begin || outbid(c.err), timeout) // the server checks a begin
	if err == nil {
		err = r.confirm(ctx, k, c, timeout)
	}
	if err == nil && begin && !s.counted {
		r.mu.Lock()
		r.silences[k] = silence{} // until the record comes live; if it does not, one more miss will do
		r.mu.Unlock()
		s.cursor, err = r.writer.begin(ctx, subject, &s)
	}
	if err != nil && ctx.Err() != nil {
		return nil, err // which says nothing to the others
	}
	if c.answered, c.err = n, err; err == nil {
		r.mu.Lock()
		c.seen = &s
		r.mu.Unlock()
	}
	return &s, err
}

// oldest returns the first position of end's epoch that k still has. The callers that
// share end share the request.
func (r *Reader) oldest(ctx context.Context, k *key, c *calls, end *sighting, timeout time.Duration) (uint64, error) {
	if err := c.await(ctx); err != nil {
		return 0, err
	}
	defer func() { <-c.turn }()
	if c.oldestOf != end && c.oldestOf != c.seen {
		first, err := r.firstFrom(ctx, r.storedSubject(k.token()), max(end.view.FirstSeq, 1), timeout)
		if err != nil {
			return 0, err
		}
		c.oldest, c.oldestOf = first, end
	}
	switch {
	case c.oldest == nil:
		return end.next.Position, nil
	case c.oldest.next.Epoch != end.next.Epoch:
		return 0, nil
	}
	return max(c.oldest.next.Position, 1) - 1, nil
}
