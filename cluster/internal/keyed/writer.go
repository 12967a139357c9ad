package keyed

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/publish"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// A Writer appends to keys. It is safe for concurrent use.
type Writer struct {
	*getter
	publisher *publish.Publisher
	received  func(token string) cursor // the Reader's end of a key, or zero

	mu     sync.Mutex
	queues map[string]*queue // by token, while a send is under way
	tails  tails
	yields map[string]time.Time // by token: until when to hold back
}

// A queue makes the instance's sends to one key take turns. At the server, all but
// one would be refused.
type queue struct {
	turn  chan struct{}
	users int
}

func (q *queue) await(ctx context.Context, deadline time.Time) error {
	select {
	case q.turn <- struct{}{}:
		return nil
	default:
	}
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	select {
	case q.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-timer.C:
		return context.DeadlineExceeded
	}
}

// Send appends data to key, and returns its position.
func (w *Writer) Send(ctx context.Context, key string, data []byte) (position uint64, err error) {
	token, err := token(key)
	if err != nil {
		return 0, err
	}
	subject := w.storedSubject(token)
	if err := w.admit(subject, len(data)); err != nil {
		return 0, err
	}
	data = bytes.Clone(data)
	deadline := time.Now().Add(w.publisher.Patience()) // for all but the publishing, which has its own

	q := w.join(token)
	defer w.leave(token, q)
	if err := q.await(ctx, deadline); err != nil {
		return 0, fmt.Errorf("waiting for earlier sends to the key: %w", err)
	}
	defer func() { <-q.turn }()
	end, err := w.append(ctx, deadline, token, subject, data)
	if err != nil {
		return 0, err
	}
	return end.next.Position - 1, nil
}

// admit returns the reason, if any, not to send so many bytes.
func (w *Writer) admit(subject string, size int) error {
	// A leaf node would drop its link on the copy that the server republishes.
	overhead := headerBytes + addedBytes + len(subject)
	if limit := w.stream.View().MaxPayload; size+overhead > limit {
		return fmt.Errorf("%w: %d bytes plus %d for headers, and the server's limit is %d", nats.ErrMaxPayload, size, overhead, limit)
	}
	return w.publisher.Admit(subject, headerBytes, size)
}

func (w *Writer) join(token string) *queue {
	w.mu.Lock()
	defer w.mu.Unlock()
	q := w.queues[token]
	if q == nil {
		q = &queue{turn: make(chan struct{}, 1)}
		w.queues[token] = q
	}
	q.users++
	return q
}

func (w *Writer) leave(token string, q *queue) {
	w.mu.Lock()
	q.users--
	others := q.users > 0
	if !others {
		delete(w.queues, token)
	}
	w.mu.Unlock()
	if others {
		runtime.Gosched() // the key is idle until the next has published, and our caller can wait
	}
}

// A bid is a message's claim to follow one end of its key.
type bid struct {
	stamp
	length uint64 // of the stream, at least, before the bid was published
}

// A claim is the bids of one message, which share an id.
type claim struct {
	id       string
	bids     []bid // that may have been stored
	attempts publish.Attempts
}

// harmless reports whether the key's condition alone keeps a repeat from being stored
// twice. A key never ends at the same message again, but it can be empty again.
func (c *claim) harmless(v *stream.View) bool {
	return len(c.bids) == 1 && (c.bids[0].after > 0 || c.attempts.Kept(v))
}

// bid returns the bid that follows end.
func (c *claim) bid(end *cursor, length uint64) *bid {
	if n := len(c.bids); n == 0 || c.bids[n-1].after != end.sequence {
		b := bid{successor(end, c.id), max(length, end.sequence)}
		b.next.Position++
		c.bids = append(c.bids, b)
	}
	return &c.bids[len(c.bids)-1]
}

// append stores a message once, at the end of its key, and returns the new end.
func (w *Writer) append(ctx context.Context, deadline time.Time, token, subject string, data []byte) (cursor, error) {
	c := &claim{id: w.publisher.NewID()}
	var last stamp // at the end, if we have asked
	mine, breaks := w.recall(ctx, token)
	end, known := mine.cursor, mine.sequence > 0 && !mine.shared
	if heard := w.received(token); heard.sequence > 0 && heard.sequence >= end.sequence {
		end, known = heard, true
	}
	for lost := 0; ; lost++ {
		began := time.Now()
		if !known {
			var stored bool
			err := w.persist(ctx, deadline, func(timeout time.Duration) (err error) {
				if c.attempts.Unsure {
					end, stored, err = w.investigate(ctx, subject, c, timeout)
				} else {
					end, last, err = w.guessTail(ctx, subject, lost > 1, timeout)
				}
				return err
			})
			if err != nil || stored {
				return end, err
			}
		}
		if !c.attempts.Unsure {
			c.bids, c.attempts.Harmless = c.bids[:0], c.harmless
		}
		msg := c.bid(&end, w.stream.Length()).message(subject, data)
		sequence, err := w.publisher.One(ctx, msg, &c.attempts) // the message takes its place here
		if err == nil {
			shared := mine.sequence > 0 && end.sequence != mine.sequence
			end = storedBid(c.bids, sequence).cursor(sequence)
			view := w.stream.View()
			end.stored = view.Time.Add(time.Since(view.Asked)).UnixNano()
			w.remember(token, tail{end, shared}, breaks)
			return end, nil
		}
		if !outbid(err) {
			return cursor{}, err
		}
		if time.Now().After(deadline) {
			return cursor{}, retry.GaveUp(context.DeadlineExceeded, err)
		}
		if lost > 0 {
			w.contend(ctx, token, last.writer(), lost, time.Since(began))
		}
		known = false
	}
}

// investigate looks in the key for the bids whose answers were lost. If one was stored,
// it returns the cursor after that one. Otherwise it returns the key's end, and leaves in
// c only the bids that it cannot rule out. For those, the server's memory of the id must do.
func (w *Writer) investigate(ctx context.Context, subject string, c *claim, timeout time.Duration) (end cursor, stored bool, err error) {
	s, err := w.tail(ctx, subject, nil, true, timeout)
	if err != nil {
		return cursor{}, false, err
	}
	var open []bid
	for _, b := range c.bids {
		var r *record // a bid can only have been stored as the next after its end
		if s.sequence > b.after {
			if r, err = w.firstFrom(ctx, subject, b.after+1, timeout); err != nil {
				return cursor{}, false, err
			}
		}
		switch {
		case r == nil || !r.stamped:
			open = append(open, b)
		case r.id == c.id:
			return r.stamp.cursor(r.sequence), true, nil
		case r.next.Epoch == b.next.Epoch && r.link == b.sum:
			return b.cursor(r.after), true, nil
		case r.after != b.after, b.after == 0 && !c.attempts.Kept(s.view):
			open = append(open, b)
		}
	}
	c.bids, c.attempts.Unsure = open, len(open) > 0
	return s.cursor, false, nil
}

// persist repeats a request through an outage.
func (w *Writer) persist(ctx context.Context, deadline time.Time, try func(timeout time.Duration) error) error {
	err := retry.Do(ctx, func(err error) bool { return retry.Transient(err) && time.Now().Before(deadline) }, try)
	if err != nil && time.Now().After(deadline) {
		err = retry.GaveUp(context.DeadlineExceeded, err)
	}
	return err
}

// storedBid returns the bid that was stored at sequence. The server answers a
// repeated id with the first copy's sequence, and no bid can have been stored
// before it was made.
func storedBid(bids []bid, sequence uint64) *bid {
	i := len(bids) - 1
	for i > 0 && bids[i].length >= sequence {
		i--
	}
	return &bids[i]
}

// successor returns the stamp of a record that follows c and takes no position.
func successor(c *cursor, id string) stamp {
	if c.counted {
		return stamp{id: id, after: c.sequence, next: c.next, link: c.sum}
	}
	return stamp{id: id, after: c.sequence, next: broadcast.Bookmark{Epoch: max(rand.Uint64(), 1)}}
}

// cursor returns the end of a key whose last message is ours.
func (s *stamp) cursor(sequence uint64) cursor {
	return cursor{sequence: sequence, next: s.next, sum: s.sum, counted: true}
}

// begin gives an epoch to a key that has no stamp, and returns its new end.
func (w *Writer) begin(ctx context.Context, subject string, s *sighting) (cursor, error) {
	if err := w.admit(subject, 0); err != nil {
		return cursor{}, err
	}
	first := successor(&s.cursor, w.publisher.NewID())
	sequence, err := w.publisher.One(ctx, first.message(subject, nil), new(publish.Attempts))
	end := first.cursor(sequence)
	end.stored = s.view.Time.UnixNano()
	return end, err
}

// outbid reports whether the server refused a message because its key has another
// end, or is about to.
func outbid(err error) bool {
	const codeWrongSequence, codeInProcess = 10071, 10164
	api, ok := errors.AsType[*jetstream.APIError](err)
	return ok && (api.ErrorCode == codeWrongSequence || api.ErrorCode == codeInProcess)
}
