package cluster

import (
	"context"
	"fmt"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// Subscribe returns a Receiver of everything sent from now on. Across all
// instances, it gets every message whose Send begins after Subscribe returns,
// and none whose Send returned before Subscribe was called.
//
// That takes a request to the server, which concurrent calls share. Through an
// outage or a partition Subscribe keeps trying, for 30 seconds at most. ctx bounds
// only the call. Once the topic has ended, the error matches [broadcast.ErrClosed].
func (t *Topic[T]) Subscribe(ctx context.Context) (*Receiver[T], error) {
	return t.SubscribeLast(ctx, 0)
}

// SubscribeLast returns a Receiver that starts n positions before where
// [Topic.Subscribe] would, or at the oldest message that the stream holds if
// that is later. If n is not positive, it is Subscribe.
func (t *Topic[T]) SubscribeLast(ctx context.Context, n int) (*Receiver[T], error) {
	t.check()
	position, err := t.base.last(ctx, min(n, t.ring.tx.Cap()))
	if err != nil {
		return nil, err
	}
	return t.receiverAt(position), nil
}

// SubscribeAt returns a Receiver whose next message is the one at position,
// which may come from [Receiver.Position] on any instance. Messages from there
// on that are no longer kept are reported as lag. A position beyond that of the
// next send gives an error that matches [broadcast.ErrFuturePosition].
//
// It asks the server for the topic's end, as [Topic.Subscribe] does. For a position
// that this instance has heard of, it waits half a second at most and succeeds even in an
// outage. [Receiver.Len] then counts only what the instance has heard of.
func (t *Topic[T]) SubscribeAt(ctx context.Context, position uint64) (*Receiver[T], error) {
	t.check()
	if err := t.base.reach(ctx, position, broadcast.ErrFuturePosition); err != nil {
		return nil, err
	}
	return t.receiverAt(position), nil
}

// Resume returns a Receiver that continues at b, which may come from
// [Receiver.Bookmark] on any instance. Messages from there on that are no longer kept
// are reported as lag. A bookmark of a stream that has since been created again, the
// zero Bookmark or a position beyond that of the next send gives an error that matches
// [broadcast.ErrStaleBookmark]. Resume asks the server as [Topic.SubscribeAt] does.
func (t *Topic[T]) Resume(ctx context.Context, b broadcast.Bookmark) (*Receiver[T], error) {
	t.check()
	if b.Epoch != t.epoch {
		return nil, t.base.subscribe(ctx, func(context.Context) error { return broadcast.ErrStaleBookmark })
	}
	if err := t.base.reach(ctx, b.Position, broadcast.ErrStaleBookmark); err != nil {
		return nil, err
	}
	return t.receiverAt(b.Position), nil
}

func (t *Topic[T]) receiverAt(position uint64) *Receiver[T] {
	s := t.base.stream
	return newReceiver(t.ring, position, s.Start(), s.Length())
}

// last returns the position n before the stream's end, or that of its oldest message.
func (b *base) last(ctx context.Context, n int) (position uint64, err error) {
	err = b.subscribe(ctx, func(ctx context.Context) error {
		_, err := b.stream.Await(ctx)
		length := b.stream.Length()
		kept := length - min(b.stream.Start(), length)
		position = length - min(kept, uint64(max(n, 0)))
		return err
	})
	return position, err
}

// backlogWait is how long a subscription at a known position waits to learn the stream's end.
const backlogWait = 500 * time.Millisecond

// reach returns an error that matches beyond if position is past the stream's end.
func (b *base) reach(ctx context.Context, position uint64, beyond error) error {
	s := b.stream
	if position <= s.Length() {
		if err := b.ready(ctx); err != nil || b.health.Get() != nil {
			return err
		}
		// Only Len depends on the answer, so the call does not fail for want of one.
		brief, cancel := context.WithTimeout(ctx, backlogWait)
		defer cancel()
		s.Refresh(brief, retry.MinTimeout)
		return context.Cause(b.life)
	}
	return b.subscribe(ctx, func(ctx context.Context) error {
		_, err := s.Await(ctx)
		if err == nil && position > s.Length() && s.Clustered {
			retry.Sleep(ctx, stream.ReplicaLead)
			_, err = s.Await(ctx)
		}
		if length := s.Length(); err == nil && position > length {
			return fmt.Errorf("at %d, where the next is %d: %w", position, length, beyond)
		}
		return err
	})
}
