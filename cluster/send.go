package cluster

import (
	"context"
	"errors"
	"fmt"
)

// Send sends v and returns its position once the stream has it. It never waits
// for a receiver, and needs none.
//
// Through an outage Send keeps trying, under one message id so that the stream
// stores v once. It gives up when ctx is done or the topic ends, or with
// [context.DeadlineExceeded] after half of the stream's de-duplication window:
// by default, after a minute. It also gives up if an acknowledgement is lost, and
// the server may since have dropped v and forgotten its id. In those cases v may or
// may not have been stored, and a second Send is a second message.
//
// A value too large for the server or for [WithMaxBytes] gives an error that
// matches [nats.ErrMaxPayload]. So does one that keeps getting lost between a leaf
// node and its hub, and that one may have been stored. Once the topic has ended,
// the error matches [broadcast.ErrClosed] and the cause.
func (t *Topic[T]) Send(ctx context.Context, v T) (position uint64, err error) {
	t.check()
	err = t.base.call(ctx, "send to", func(ctx context.Context) error {
		positions, err := t.base.publisher.Batch(ctx, 1, func(int) ([]byte, error) { return marshal(t.codec, v) })
		if err == nil {
			position = positions[0]
			t.base.accounts.sent.Add(1)
		}
		return err
	})
	return position, err
}

// SendBatch sends the values of vs without waiting for one before the next, and
// returns their positions once the stream has them all. It has at most 256
// values under way, and all sends of t together have at most 2,048 or about 4 MB.
// It keeps no reference to vs.
//
// It retries as [Topic.Send] does, so each value is stored once. They are
// stored in order, though other senders may come between, unless a fault or a
// full queue on the server makes it repeat a value when later ones have got
// through. The positions show that.
//
// After an error, positions are those of vs[:len(positions)], which are stored.
// If the next value does not encode or is too large, neither it nor any after
// it is stored. After other errors, any of the next 1,024 may be. With
// [ErrStreamLost] there are no positions, since they have lost their meaning.
func (t *Topic[T]) SendBatch(ctx context.Context, vs []T) (positions []uint64, err error) {
	t.check()
	err = t.base.call(ctx, "send to", func(ctx context.Context) (err error) {
		positions, err = t.base.publisher.Batch(ctx, len(vs), func(i int) ([]byte, error) { return marshal(t.codec, vs[i]) })
		if err != nil {
			return fmt.Errorf("value %d: %w", len(positions), err)
		}
		return nil
	})
	if errors.Is(err, ErrStreamLost) {
		return nil, err
	}
	t.base.accounts.sent.Add(uint64(len(positions)))
	return positions, err
}
