package cluster

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
)

const (
	// The feed looks at its consumer once a tick.
	tick = time.Second

	// After this many ticks without a message, a consumer that has one due is
	// replaced, and one that has none due is checked against the stream.
	quietTicks = 10

	// How long the server must keep saying that the stream is deleted or rolled
	// back before the feed believes it.
	doubtSingle, doubtClustered = 250 * time.Millisecond, 5 * time.Second
)

// A feed copies a stream into a ring, through one consumer at a time. On any
// trouble it replaces the consumer, and only then decides whether the stream is
// lost.
//
// The client's ordered consumer works the same way, but replaces itself unseen.
// It waits for ever for a deleted stream, and continues in a recreated one at
// the old sequence.
type feed[T any] struct {
	stream *stream
	ring   *ring[T]
	codec  Codec[T]

	// Owned by Open and then by run.
	status   chan nats.Status
	consumer *consumer // the latest, whether or not it works
	last     mark      // of the last message from any stopped consumer
	doubted  time.Time // when the current run of doubtful answers began
	removals sync.WaitGroup
}

// start attaches the first consumer. If it succeeds, the caller must call run.
func (f *feed[T]) start(ctx context.Context) error {
	f.status = f.stream.nc.StatusChanged(nats.RECONNECTING, nats.CLOSED)
	err := retry(ctx, f.stream.nc, func(err error) bool { return transient(err) && !f.lost(err) }, f.attach)
	if err != nil {
		f.release()
	}
	return err
}

// run keeps the ring fed until ctx is done or the topic cannot go on, and
// returns the reason. The caller must then call release.
func (f *feed[T]) run(ctx context.Context) error {
	for {
		err := f.watch(ctx)
		f.last = f.consumer.stop()
		if ctx.Err() != nil || f.lost(err) {
			return err
		}
		if err := retry(ctx, f.stream.nc, func(err error) bool { return !f.lost(err) }, f.attach); err != nil {
			return err
		}
		// A consumer that fails as soon as it is made must not spin.
		sleep(ctx, 10*minPause)
	}
}

// lost reports whether err, after those before it, proves the stream lost.
func (f *feed[T]) lost(err error) bool {
	if err != errDeleted && err != errShrunk {
		f.doubted = time.Time{}
		return errors.Is(err, ErrStreamLost)
	}
	if f.doubted.IsZero() {
		f.doubted = time.Now()
	}
	if f.stream.clustered {
		return time.Since(f.doubted) >= doubtClustered
	}
	return time.Since(f.doubted) >= doubtSingle
}

// attach replaces the consumer.
func (f *feed[T]) attach(ctx context.Context) error {
	f.removeConsumer()
	for len(f.status) > 0 {
		<-f.status // about an earlier connection
	}
	f.consumer = newConsumer(f.stream, f.last, f.deliver)
	createErr := f.consumer.create(ctx)

	// A consumer dies with its stream. So if the stream is still ours after the
	// consumer was created, all that the consumer delivers is ours too.
	state, err := f.stream.inspect(ctx)
	if err != nil {
		return err
	}
	if createErr != nil {
		return createErr
	}
	f.doubted = time.Time{}
	if state.FirstSeq > 0 {
		f.ring.skipTo(state.FirstSeq - 1)
	}
	return f.consumer.start()
}

func (f *feed[T]) deliver(position uint64, data []byte) {
	e := entry[T]{position: position}
	if v, err := f.codec.Unmarshal(data); err != nil {
		e.err = &DecodeError{Position: position, Err: err}
	} else {
		e.value = v
	}
	f.ring.add(e)
}

// watch returns when the consumer can no longer be trusted.
func (f *feed[T]) watch(ctx context.Context) error {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	var seen uint64
	for quiet := 0; ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-f.status:
			return errOffline
		case err := <-f.consumer.failed:
			return err
		case <-ticker.C:
		}
		delivered, expected := f.consumer.progress()
		if delivered != seen {
			seen, quiet = delivered, 0
			continue
		}
		quiet++
		due := f.ring.position() < max(expected, f.stream.length.Load())
		if due || quiet == quietTicks {
			held, err := f.settle(ctx)
			if err != nil {
				return err
			}
			if quiet == quietTicks {
				if due && held {
					return errors.New("the consumer has stalled")
				}
				quiet = 0
			}
		}
	}
}

// settle finds out why the consumer is quiet. It reports whether the stream
// holds a message that the ring lacks. If not, any positions that the ring
// lacks were purged or deleted, and it tells the receivers.
func (f *feed[T]) settle(ctx context.Context) (held bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, maxTimeout)
	defer cancel()
	state, err := f.stream.inspect(ctx)
	if err != nil {
		return false, err
	}
	if next := f.ring.position(); next < state.LastSeq {
		if held, err := f.stream.holdsFrom(ctx, next); held || err != nil {
			return held, err
		}
		f.ring.skipTo(state.LastSeq)
	}
	return false, nil
}

// removeConsumer deletes the consumer in the background, since its server may
// be the one that failed.
func (f *feed[T]) removeConsumer() {
	if f.consumer != nil {
		f.removals.Go(f.consumer.remove)
		f.consumer = nil
	}
}

// release frees what the feed holds on the connection and the server.
func (f *feed[T]) release() {
	f.stream.nc.RemoveStatusListener(f.status)
	f.removeConsumer()
	f.removals.Wait()
}
