package cluster

import (
	"context"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/keyed"
)

// Topics is one instance's handle on a topic for each key, such as a room or a
// user. It is safe for concurrent use.
//
// Each key has the guarantees of a [Topic]: one order, positions from 0, each send
// stored once, and received plus missed equal to sent. All keys share one stream.
// An instance gets only the keys that it has receivers for, and such a key owns no
// goroutine and no consumer.
//
// A key is any string of up to 256 bytes, and never matches another. Once all its
// messages have left the stream, it starts again from position 0 under a new
// epoch. Open receivers carry on, and older bookmarks are stale.
//
// Topics come from [OpenTopics]. The methods of a nil or zero Topics panic.
type Topics[T any] struct {
	base   *base
	codec  Codec[T]
	writer *keyed.Writer
	reader *keyed.Reader
}

// OpenTopics opens the named topics on nc, and creates their stream if there is none.
// Each key keeps its last capacity messages. The arguments and errors are those of
// [Open]. [WithMaxAge] and [WithMaxBytes] apply to the whole stream. Without either,
// a key that has been sent or subscribed to stays for good.
//
// It needs nats-server 2.12.2 or later. A name is either for Open or for OpenTopics:
// a stream of the other kind gives an error that matches [ErrIncompatible].
func OpenTopics[T any](ctx context.Context, nc *nats.Conn, name string, capacity int, opts ...Option) (*Topics[T], error) {
	if ctx == nil {
		return nil, errNilContext
	}
	cfg, err := newConfig[T](name, capacity, opts)
	if err != nil {
		return nil, openError(name, err)
	}
	cfg.Keyed = true
	b := new(base)
	ts := &Topics[T]{base: b, codec: cfg.codec.(Codec[T])}
	err = b.open(ctx, nc, cfg, func() (source, func(error)) {
		d := &decoder[T]{codec: ts.codec, health: b.health, accounts: &b.accounts}
		ts.writer, ts.reader = keyed.New(b.life, b.stream, b.inbox, b.publisher, b.health, cfg.Capacity,
			func(at broadcast.Bookmark, owner keyed.Owner) keyed.Sink { return newRing(d, cfg.Capacity, at, owner) })
		return ts.reader, ts.reader.Close
	})
	if err != nil {
		return nil, openError(name, err)
	}
	return ts, nil
}

// Send sends v to key and returns its position once the stream has it. It retries
// and fails as [Topic.Send] does.
//
// It takes one round trip if this instance sent the key's last message or is
// receiving the key, and otherwise two. Sends to one key take turns, and those to
// different keys overlap.
func (ts *Topics[T]) Send(ctx context.Context, key string, v T) (position uint64, err error) {
	ts.check()
	err = ts.base.call(ctx, "send to", func(ctx context.Context) error {
		data, err := marshal(ts.codec, v)
		if err == nil {
			position, err = ts.writer.Send(ctx, key, data)
		}
		return err
	})
	if err == nil {
		ts.base.accounts.sent.Add(1)
	}
	return position, err
}

// Subscribe returns a Receiver of everything sent to key from now on, with the
// guarantees of [Topic.Subscribe]. If the key has no messages, Subscribe stores a small
// record there, which gives the key the epoch of the receiver's bookmark.
//
// Besides the ends of any [Receiver], this one ends with an error that matches
// [broadcast.ErrStaleBookmark] if all the key's messages left the stream during an
// outage, so that it cannot count what it may have missed.
func (ts *Topics[T]) Subscribe(ctx context.Context, key string) (*Receiver[T], error) {
	return ts.SubscribeLast(ctx, key, 0)
}

// SubscribeLast returns a Receiver that starts with the last n messages of key, or with
// all that the key keeps if those are fewer. The messages may still be on their way when
// SubscribeLast returns, but [Receiver.Len] counts them.
func (ts *Topics[T]) SubscribeLast(ctx context.Context, key string, n int) (*Receiver[T], error) {
	return ts.subscribe(ctx, key, keyed.Last(n))
}

// SubscribeAt returns a Receiver whose next message is the one at position of the key's
// current epoch. Messages from there on that are no longer kept are reported as lag, so
// SubscribeAt(ctx, key, 0) tells how much of a log is gone. A position beyond that of
// the next send gives an error that matches [broadcast.ErrFuturePosition].
//
// A position does not show that the key has started again. To continue where a client
// left off, use [Topics.Resume].
func (ts *Topics[T]) SubscribeAt(ctx context.Context, key string, position uint64) (*Receiver[T], error) {
	return ts.subscribe(ctx, key, keyed.At(position))
}

// Resume returns a Receiver that continues at b, which may come from
// [Receiver.Bookmark] for this key on any instance. Messages from there on that
// are no longer kept are reported as lag. Another epoch, the zero Bookmark or a
// position beyond that of the next send gives an error that matches
// [broadcast.ErrStaleBookmark], and stores nothing.
//
// Resume downloads the messages that were missed, and few others. If none was missed, it
// downloads the key's last message only if this instance has not yet seen that one.
// Concurrent calls for a key share their requests.
func (ts *Topics[T]) Resume(ctx context.Context, key string, b broadcast.Bookmark) (*Receiver[T], error) {
	return ts.subscribe(ctx, key, keyed.Resuming(b))
}

func (ts *Topics[T]) subscribe(ctx context.Context, key string, start keyed.Start) (rx *Receiver[T], err error) {
	ts.check()
	err = ts.base.subscribe(ctx, func(ctx context.Context) error {
		return ts.reader.Subscribe(ctx, key, start, func(sink keyed.Sink, position, end uint64) {
			ring := sink.(*ring[T])
			rx = newReceiver(ring, position, span(uint64(ring.capacity), end), end)
		})
	})
	return rx, err
}

// Health returns nil while what is sent to any key can arrive at this instance, and
// otherwise the cause, by the rules of [Topic.Health].
func (ts *Topics[T]) Health() error {
	ts.check()
	return ts.base.status()
}

// Close ends all the keys on this instance, by the rules of [Topic.Close]. The stream
// and the other instances carry on.
func (ts *Topics[T]) Close() {
	ts.check()
	ts.base.close()
}

func (ts *Topics[T]) check() {
	if ts == nil || ts.base == nil {
		panic("cluster: nil or zero Topics; get one from OpenTopics")
	}
}
