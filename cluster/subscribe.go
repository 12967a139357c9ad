package cluster

import (
	"context"
	"fmt"
	"time"

	"github.com/broadcast/broadcast"
)

// Subscribe returns a Receiver of everything sent from now on. Across all
// instances, it gets every message whose Send begins after Subscribe returns,
// and none whose Send returned before Subscribe was called.
//
// That takes a request to the server, which concurrent calls share. Through an
// outage Subscribe keeps trying, for 30 seconds at most. ctx bounds only the
// call. Once the topic has ended, the error matches [broadcast.ErrClosed].
func (t *Topic[T]) Subscribe(ctx context.Context) (*Receiver[T], error) {
	return t.SubscribeLast(ctx, 0)
}

// SubscribeLast returns a Receiver that starts n positions before where
// [Topic.Subscribe] would, or at the oldest message that the stream holds if
// that is later. If n is not positive, it is Subscribe.
func (t *Topic[T]) SubscribeLast(ctx context.Context, n int) (*Receiver[T], error) {
	if err := t.ready(ctx); err != nil {
		return nil, err
	}
	length, err := t.askLength(ctx, t.stream.currentLength)
	if err != nil {
		return nil, err
	}
	kept := length - min(t.stream.start.Load(), length)
	return newReceiver(t.ring, length-min(kept, uint64(min(max(n, 0), t.ring.tx.Cap())))), nil
}

// replicaLead is how long SubscribeAt allows a leader to store a message that
// another instance has already read from a replica.
const replicaLead = 250 * time.Millisecond

// SubscribeAt returns a Receiver whose next message is the one at position,
// which may come from [Receiver.Position] on any instance. Messages from there
// on that are no longer kept are reported as lag. A position beyond that of the
// next send gives an error that matches [broadcast.ErrFuturePosition].
//
// It asks the server, as [Topic.Subscribe] does, only about a position that
// this instance has not yet heard of.
func (t *Topic[T]) SubscribeAt(ctx context.Context, position uint64) (*Receiver[T], error) {
	if err := t.ready(ctx); err != nil {
		return nil, err
	}
	if position > t.stream.length.Load() {
		length, err := t.askLength(ctx, func(ctx context.Context) (uint64, error) {
			length, err := t.stream.currentLength(ctx)
			if err != nil || position <= length || !t.stream.clustered {
				return length, err
			}
			sleep(ctx, replicaLead)
			return t.stream.currentLength(ctx)
		})
		if err != nil {
			return nil, err
		}
		if position > length {
			return nil, fmt.Errorf("cluster: subscribe to %q at %d, where the next is %d: %w",
				t.name, position, length, broadcast.ErrFuturePosition)
		}
	}
	return newReceiver(t.ring, position), nil
}

func (t *Topic[T]) askLength(ctx context.Context, request func(context.Context) (uint64, error)) (length uint64, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err = t.call(ctx, "subscribe to", func(ctx context.Context) (err error) {
		length, err = request(ctx)
		return err
	})
	return length, err
}
