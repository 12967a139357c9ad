package keyed

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// A Start says where a receiver begins.
type Start struct {
	back     uint64
	bookmark *broadcast.Bookmark
}

// Last is the Start that goes back by up to n kept messages.
func Last(n int) Start { return Start{back: uint64(max(n, 0))} }

// At is the Start that resumes at b.
func At(b broadcast.Bookmark) Start { return Start{bookmark: &b} }

var errMoved = errors.New("the key has started again")

// Subscribe calls attach, once, with a sink of the key and a position in its current
// epoch. The sink has all that the stream does from there on, or will. attach must
// add a receiver, and must not block.
func (r *Reader) Subscribe(ctx context.Context, name string, start Start, attach func(sink Sink, position uint64)) error {
	token, err := token(name)
	if err != nil {
		return err
	}
	if start.bookmark != nil && start.bookmark.Epoch == 0 {
		return broadcast.ErrStaleBookmark
	}
	k, err := r.join(name, token)
	if err != nil {
		return err
	}
	defer r.leave(k)
	select {
	case <-k.subscribed: // first, so that nothing after the key's end is missed
	case <-ctx.Done():
		return ctx.Err()
	}
	if k.failure != nil {
		return k.failure
	}

	// If a doubt lasts, the topic ends, and with it ctx.
	again := func(err error) bool {
		return outbid(err) || retry.Transient(err) && !errors.Is(err, broadcast.ErrStaleBookmark)
	}
	return retry.Do(ctx, again, func(timeout time.Duration) error {
		end, position, err := r.locate(ctx, k, start, timeout)
		if err != nil {
			return err
		}
		for {
			moved, err := r.place(k, &end, position, start, attach)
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

func (r *Reader) join(name, token string) (*key, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil, broadcast.ErrClosed
	}
	k := r.keys[token]
	if k == nil {
		k = &key{reader: r, name: strings.Clone(name), token: token, subscribed: make(chan struct{})}
		r.keys[token] = k
		r.change(k)
	}
	k.callers++
	return k, nil
}

func (r *Reader) leave(k *key) {
	r.mu.Lock()
	defer r.mu.Unlock()
	k.callers--
	k.tidy()
}

// locate returns the end of a key, and the position that start stands for.
func (r *Reader) locate(ctx context.Context, k *key, start Start, timeout time.Duration) (end sighting, position uint64, err error) {
	subject, b := r.storedSubject(k.token), start.bookmark
	end, err = r.tail(ctx, subject, b != nil, timeout)
	if err == nil && b != nil && b.Epoch == end.next.Epoch && b.Position > end.next.Position && end.view.Replicated {
		retry.Sleep(ctx, stream.ReplicaLead)
		end, err = r.tail(ctx, subject, true, timeout)
	}
	if err == nil {
		err = r.stream.Conn.RefusedSince(k.before, r.liveSubject(k.token))
	}
	switch {
	case err != nil:
		return end, 0, err
	case b != nil && (!end.counted || b.Epoch != end.next.Epoch):
		return end, 0, broadcast.ErrStaleBookmark
	case b != nil && b.Position > end.next.Position:
		return end, 0, fmt.Errorf("at %d, where the next is %d: %w", b.Position, end.next.Position, broadcast.ErrStaleBookmark)
	case b != nil:
		return end, b.Position, nil
	case !end.counted:
		end.cursor, err = r.writer.begin(ctx, subject, &end)
		return end, 0, err
	}

	next := end.next.Position
	back := min(start.back, next, r.capacity())
	if back <= 1 {
		return end, next - back, nil
	}
	p, err := r.get(ctx, &query{Next: subject, From: 1, Batch: 1}, timeout)
	switch {
	case err != nil:
		return end, 0, err
	case len(p.records) == 0:
		return end, 0, errBehind
	case p.records[0].next.Epoch == end.next.Epoch:
		oldest := max(p.records[0].next.Position, 1) - 1
		back = min(back, next-min(oldest, next))
	}
	return end, next - back, nil
}

func (r *Reader) capacity() uint64 { return uint64(r.stream.View().Config.MaxMsgsPerSubject) }

// place attaches a receiver at position of the epoch of end. If the key's follower
// has yet to reach that epoch, it returns a channel that says when to try again.
func (r *Reader) place(k *key, end *sighting, position uint64, start Start, attach func(Sink, uint64)) (moved <-chan struct{}, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil, broadcast.ErrClosed
	}
	if len(k.followers) > 0 {
		f := k.followers[len(k.followers)-1]
		if f.at.sequence < end.sequence && f.offer(end.hollow()) {
			r.enqueue(f)
		}
		switch {
		case f.at.next.Epoch != end.next.Epoch && f.at.sequence >= end.sequence:
			return nil, errMoved
		case f.at.next.Epoch != end.next.Epoch:
			if f.moved == nil {
				f.moved = make(chan struct{})
			}
			return f.moved, nil
		case start == Start{}: // any end that the key has had during the call will do
			attach(f.sink, max(position, f.floor))
			return nil, nil
		case position >= f.floor || end.next.Position >= f.floor+r.capacity():
			attach(f.sink, position)
			return nil, nil
		}
	}
	attach(r.follow(k, end, position < end.next.Position).sink, position)
	return nil, nil
}

// follow adds a follower that starts at end or, if deep is set, at the oldest message.
// A sink cannot be filled backwards, and the server cannot find a position, so
// the first receiver that starts early has all that is kept loaded. r.mu is held.
func (r *Reader) follow(k *key, end *sighting, deep bool) *follower {
	f := &follower{key: k, at: end.cursor, since: end.sequence}
	if deep {
		f.at = cursor{next: broadcast.Bookmark{Epoch: end.next.Epoch}}
		f.offer(end.hollow())
	}
	if k.heard > end.sequence {
		f.offer(new(record))
	}
	f.floor, f.sink = f.at.next.Position, r.newSink(f.at.next, k)
	f.check(end.view)
	k.followers = append(k.followers, f)
	if f.claimed {
		r.enqueue(f)
	}
	return f
}
