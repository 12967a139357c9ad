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
// by default, after a minute. In those cases v may or may not have been stored,
// and a second Send is a second message.
//
// A value too large for the server or for [WithMaxBytes] gives an error that
// matches [nats.ErrMaxPayload]. Once the topic has ended, the error matches
// [broadcast.ErrClosed] and the cause.
func (t *Topic[T]) Send(ctx context.Context, v T) (position uint64, err error) {
	if err := t.ready(ctx); err != nil {
		return 0, err
	}
	positions := make([]uint64, 0, 1)
	err = t.call(ctx, "send to", func(ctx context.Context) (err error) {
		positions, err = t.sendSome(ctx, []T{v}, positions)
		return err
	})
	if err != nil {
		return 0, err
	}
	return positions[0], nil
}

// SendBatch sends the values of vs without waiting for one before the next, and
// returns their positions once the stream has them all. It has at most 1,024
// values or about 4 MB under way, and keeps no reference to vs.
//
// It retries as [Topic.Send] does, so each value is stored once. They are
// stored in order, though other senders may come between, unless a fault makes
// it repeat a value when later ones have got through. The positions show that.
//
// After an error, positions are those of vs[:len(positions)], which are stored.
// If the next value does not encode or is too large, neither it nor any after
// it is stored. After other errors, any of the next 1,024 may be. With
// [ErrStreamLost] there are no positions, since they have lost their meaning.
func (t *Topic[T]) SendBatch(ctx context.Context, vs []T) (positions []uint64, err error) {
	if err := t.ready(ctx); err != nil {
		return nil, err
	}
	positions = make([]uint64, 0, len(vs))
	err = t.call(ctx, "send to", func(ctx context.Context) (err error) {
		for len(positions) < len(vs) {
			if positions, err = t.sendSome(ctx, vs[len(positions):], positions); err != nil {
				return fmt.Errorf("value %d: %w", len(positions), err)
			}
		}
		return nil
	})
	if errors.Is(err, ErrStreamLost) {
		return nil, err
	}
	return positions, err
}

// sendSome sends one flight from the start of vs, and appends its positions.
func (t *Topic[T]) sendSome(ctx context.Context, vs []T, positions []uint64) ([]uint64, error) {
	f := newFlight(t.stream)
	var bad error
	for i, more := 0, true; i < len(vs) && more; i++ {
		if err := ctx.Err(); err != nil {
			return positions, err
		}
		data, err := t.codec.Marshal(vs[i])
		if err != nil {
			bad = fmt.Errorf("encode: %w", err)
			break
		}
		more, bad = f.add(data)
	}
	if len(f.payloads) > 0 {
		if err := f.publish(ctx); err != nil {
			return f.appendPositions(positions), err
		}
	}
	return f.appendPositions(positions), bad
}
