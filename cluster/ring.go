package cluster

import (
	"log/slog"
	"sync/atomic"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/health"
	"github.com/broadcast/broadcast/cluster/internal/keyed"
)

// An entry is a message on its way to the local receivers. It carries its
// position, so that a receiver measures a gap the same way whatever caused it.
type entry[T any] struct {
	epoch    *epoch
	position uint64
	value    T
	err      *DecodeError // in place of value
	marker   bool         // no message: only says that all before position is past
}

// A decoder is what the rings of one topic share.
type decoder[T any] struct {
	codec    Codec[T]
	health   *health.State
	accounts *accounts
}

// A ring is this instance's copy of the end of a topic or a key. It is the sink
// of the source that fills it.
//
// Every entry advances next by at least one, so the entries from position p on
// are among the last next-p.
type ring[T any] struct {
	window
	decoder     *decoder[T]
	owner       keyed.Owner // nil for a Topic
	tx          *broadcast.Sender[entry[T]]
	undecodable atomic.Bool // whether the last message was
}

// newRing returns a ring whose first message will be the one at start.
func newRing[T any](d *decoder[T], capacity int, start broadcast.Bookmark, owner keyed.Owner) *ring[T] {
	r := &ring[T]{decoder: d, owner: owner, tx: broadcast.New[entry[T]](capacity, broadcast.WithHistory())}
	r.init(capacity, start.Epoch, start.Position)
	return r
}

// Decode returns the function that adds the message at position of the current
// epoch. If unreadable is not nil, it takes the place of data.
func (r *ring[T]) Decode(position uint64, data []byte, unreadable error) (add func()) {
	e := r.decode(position, data, unreadable)
	return func() { r.add(e) }
}

// Prepare is Decode for a message that goes to several rings of a key.
func (r *ring[T]) Prepare(position uint64, data []byte, unreadable error) (addTo func(keyed.Sink)) {
	e := r.decode(position, data, unreadable)
	return func(sink keyed.Sink) { sink.(*ring[T]).add(e) }
}

func (r *ring[T]) decode(position uint64, data []byte, err error) entry[T] {
	e := entry[T]{position: position}
	if err == nil {
		e.value, err = unmarshal(r.decoder.codec, data)
	}
	if err != nil {
		e.err = &DecodeError{Position: position, Err: err}
	}
	if again := r.undecodable.Swap(err != nil); err != nil && !again {
		r.warn(e.err)
	}
	return e
}

func (r *ring[T]) warn(err error) {
	var attrs []slog.Attr
	if r.owner != nil {
		attrs = append(attrs, slog.String("key", r.owner.Name()))
	}
	r.decoder.health.Log(slog.LevelWarn, "topic has messages that do not decode", err, attrs...)
}

// Unused reports whether the ring has no receiver.
func (r *ring[T]) Unused() bool { return r.tx.ReceiverCount() == 0 }

// add appends e, whose position is of the current epoch, unless receivers have already
// been told about that position.
func (r *ring[T]) add(e entry[T]) {
	e.epoch = r.epoch.Load()
	e.position += e.epoch.start
	r.mu.Lock()
	defer r.mu.Unlock()
	if from, ok := r.extend(e.position, e.marker); ok {
		r.tx.Send(e)
		r.announce(from)
	}
}

// SkipTo gives up on the messages before position of the current epoch. Without
// the marker, receivers would learn of the gap only from a later message.
func (r *ring[T]) SkipTo(position uint64) { r.add(entry[T]{position: position, marker: true}) }

// Close lets the receivers drain, and then gives them cause. The first wins.
func (r *ring[T]) Close(cause error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.tx.CloseWithError(cause)
	r.end()
}

// cursor returns a local receiver that has all the entries from position on,
// and perhaps some before. r.mu is held.
func (r *ring[T]) cursor(position uint64) *broadcast.Receiver[entry[T]] {
	return r.tx.SubscribeLast(r.entriesFrom(position))
}
