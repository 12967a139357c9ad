package keyed

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/errs"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// A Start says where a receiver begins.
type Start struct {
	back uint64

	// If beyond is not nil, the start is at, and beyond is the error for one past the end.
	at     broadcast.Bookmark
	beyond error
}

// Last is the Start that goes back by up to n kept messages.
func Last(n int) Start { return Start{back: uint64(max(n, 0))} }

// At is the Start at a position of the key's current epoch.
func At(position uint64) Start {
	return Start{at: broadcast.Bookmark{Position: position}, beyond: broadcast.ErrFuturePosition}
}

// Resuming is the Start that continues at b.
func Resuming(b broadcast.Bookmark) Start { return Start{at: b, beyond: broadcast.ErrStaleBookmark} }

func (s Start) resumes() bool { return s.beyond == broadcast.ErrStaleBookmark }

var errMoved = errors.New("the key has started again")

// An Attach adds a receiver to sink at a position of its current epoch, in which the key
// had reached end during the call. It must not block.
type Attach func(sink Sink, position, end uint64)

// Subscribe calls attach, once, with a sink of the key. The sink has all that the stream
// does from the position on, or will.
func (r *Reader) Subscribe(ctx context.Context, name string, start Start, attach Attach) error {
	token, err := token(name)
	if err != nil {
		return err
	}
	if start.resumes() && start.at.Epoch == 0 {
		return broadcast.ErrStaleBookmark
	}
	k, c, err := r.join(name, token)
	if err != nil {
		return err
	}
	defer r.leave(k)
	select {
	case <-c.subscribed: // first, so that nothing after the key's end is missed
	case <-ctx.Done():
		return ctx.Err()
	}
	if c.failure != nil {
		return c.failure
	}

	// If a doubt lasts, the topic ends, and with it ctx.
	again := func(err error) bool {
		return outbid(err) || err == errs.ErrUnknownOutcome || retry.Transient(err) && !errors.Is(err, start.beyond)
	}
	return retry.Do(ctx, again, func(timeout time.Duration) error {
		end, position, err := r.locate(ctx, k, c, start, timeout)
		if err != nil {
			return err
		}
		for {
			moved, err := r.place(k, end, position, start, attach)
			if moved == nil {
				return err
			}
			select {
			case <-moved:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	})
}

// locate returns the end of a key, and the position that start stands for.
func (r *Reader) locate(ctx context.Context, k *key, c *calls, start Start, timeout time.Duration) (end *sighting, position uint64, err error) {
	at := start.at
	if end, err = r.look(ctx, k, c, at == broadcast.Bookmark{}, timeout); err != nil {
		return nil, 0, err
	}
	stale := func() bool { return start.resumes() && (!end.counted || at.Epoch != end.next.Epoch) }
	if !stale() && at.Position > end.position() && end.view.Replicated {
		retry.Sleep(ctx, stream.ReplicaLead)
		if end, err = r.look(ctx, k, c, false, timeout); err != nil {
			return nil, 0, err
		}
	}
	next := end.position()
	back := min(start.back, next, r.capacity())
	switch {
	case stale():
		return nil, 0, broadcast.ErrStaleBookmark
	case at.Position > next:
		return nil, 0, fmt.Errorf("at %d, where the next is %d: %w", at.Position, next, start.beyond)
	case start.beyond != nil:
		return end, at.Position, nil
	case back <= 1:
		return end, next - back, nil
	}
	oldest, err := r.oldest(ctx, k, c, end, timeout)
	return end, max(next-back, min(oldest, next)), err
}

// capacity returns how many messages of a key can be replayed. An operator may have
// changed the stream's.
func (r *Reader) capacity() uint64 {
	return min(r.sinkCap, uint64(r.stream.View().Config.MaxMsgsPerSubject))
}

// place attaches a receiver at position of the epoch of end. If the key's followers
// have yet to reach that epoch, it returns a channel that says when to try again.
func (r *Reader) place(k *key, end *sighting, position uint64, start Start, attach Attach) (moved <-chan struct{}, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil, broadcast.ErrClosed
	}
	next, floor := end.next.Position, position
	var best *follower
	for _, f := range k.followers {
		if f.at.sequence < end.sequence {
			f.owed = max(f.owed, end.sequence)
			f.offer(end.record())
		}
		switch {
		case f.at.next.Epoch != end.next.Epoch && f.at.sequence >= end.sequence:
			return nil, errMoved
		case f.at.next.Epoch != end.next.Epoch:
			if k.calls.moved == nil {
				k.calls.moved = make(chan struct{})
			}
			return k.calls.moved, nil
		case position >= f.floor || next >= f.floor+r.capacity() || start == Start{}:
			// The one that reaches furthest, so that the others can go; but not behind its replay.
			if best == nil || f.replay == nil {
				best = f
			}
		default:
			// A sink cannot be filled backwards, so there must be another. If each reaches
			// twice as far back as the last, there are few, and none loads twice what it must.
			floor = min(floor, f.floor-min(next-min(f.floor, next), f.floor))
		}
	}
	if best == nil {
		best = r.follow(k, end, floor)
	} else if start == (Start{}) { // any end that the key has had during the call will do
		position = max(position, best.floor)
	}
	attach(best.sink, position, next)
	return nil, nil
}

// follow adds a follower whose first message is the one at floor. r.mu is held.
func (r *Reader) follow(k *key, end *sighting, floor uint64) *follower {
	f := &follower{key: k, at: end.cursor, floor: floor, since: end.sequence, checkedAt: math.MinInt64}
	f.sink = r.newSink(broadcast.Bookmark{Epoch: end.next.Epoch, Position: floor}, k)
	f.check(end.view, true)
	if floor < end.next.Position {
		f.at, f.replay = cursor{next: broadcast.Bookmark{Epoch: end.next.Epoch, Position: floor}}, &replay{sighting: end}
		f.owed = end.sequence
		f.offer(end.record())
	}
	for _, rec := range k.calls.heard.records {
		if rec.sequence > end.sequence {
			f.offer(rec)
		}
	}
	if k.calls.stirred {
		f.offer(new(record))
	}
	if k.followers = append(k.followers, f); k.heard == 0 {
		r.scheduleRechecks(k)
	}
	return f
}
