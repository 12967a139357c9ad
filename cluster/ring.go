package cluster

import (
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/health"
	"github.com/broadcast/broadcast/cluster/internal/keyed"
)

// An epoch is one life of a topic or a key. Inside a ring and its receivers,
// positions run on from one epoch to the next. Users see them less start.
type epoch struct{ id, start uint64 }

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
	codec  Codec[T]
	health *health.State
}

// A ring is this instance's copy of the end of a topic or a key. It is the sink
// of the source that fills it.
//
// Every entry advances next by at least one, so the entries from position p on
// are among the last next-p.
type ring[T any] struct {
	*decoder[T]
	owner       keyed.Owner // nil for a Topic
	tx          *broadcast.Sender[entry[T]]
	epoch       atomic.Pointer[epoch]
	undecodable atomic.Bool // whether the last message was

	mu     sync.Mutex // keeps next in step with tx
	next   uint64     // the position after the last entry
	closed bool

	// The channels of Ready for receivers that are ahead of the ring, by
	// position. Those of the local channel would fire for entries they discard.
	ahead map[uint64]map[*Receiver[T]]chan struct{}
}

// fired is a channel that is always ready.
var fired = func() chan struct{} {
	ch := make(chan struct{})
	close(ch)
	return ch
}()

// newRing returns a ring whose first message will be the one at start.
func newRing[T any](d *decoder[T], capacity int, start broadcast.Bookmark, owner keyed.Owner) *ring[T] {
	r := &ring[T]{decoder: d, owner: owner, tx: broadcast.New[entry[T]](capacity, broadcast.WithHistory()), next: start.Position}
	r.epoch.Store(&epoch{id: start.Epoch})
	return r
}

// Decode returns the function that adds the message at position of the current
// epoch. If unreadable is not nil, it takes the place of data.
func (r *ring[T]) Decode(position uint64, data []byte, unreadable error) (add func()) {
	e := entry[T]{epoch: r.epoch.Load()}
	e.position = e.epoch.start + position
	err := unreadable
	if err == nil {
		e.value, err = unmarshal(r.codec, data)
	}
	if err != nil {
		e.err = &DecodeError{Position: position, Err: err}
	}
	if again := r.undecodable.Swap(err != nil); err != nil && !again {
		r.warn(e.err)
	}
	return func() { r.add(e) }
}

func (r *ring[T]) warn(err error) {
	var attrs []slog.Attr
	if r.owner != nil {
		attrs = append(attrs, slog.String("key", r.owner.Name()))
	}
	r.health.Log(slog.LevelWarn, "topic has messages that do not decode", err, attrs...)
}

// Restart begins a new epoch, whose position 0 follows the last entry.
func (r *ring[T]) Restart(id uint64) { r.epoch.Store(&epoch{id, r.Position()}) }

// Unused reports whether the ring has no receiver.
func (r *ring[T]) Unused() bool { return r.tx.ReceiverCount() == 0 }

// add appends e, unless receivers have already been told about its position.
func (r *ring[T]) add(e entry[T]) {
	next := e.position
	if !e.marker {
		next++
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if next <= r.next || r.closed {
		return
	}
	r.tx.Send(e)
	if next == r.next+1 {
		r.wake(r.next)
	} else {
		for position := range r.ahead {
			if position < next {
				r.wake(position)
			}
		}
	}
	r.next = next
}

func (r *ring[T]) wake(position uint64) {
	for _, ch := range r.ahead[position] {
		close(ch)
	}
	delete(r.ahead, position)
}

// SkipTo gives up on the messages before position of the current epoch. Without
// the marker, receivers would learn of the gap only from a later message.
func (r *ring[T]) SkipTo(position uint64) {
	epoch := r.epoch.Load()
	r.add(entry[T]{epoch: epoch, position: epoch.start + position, marker: true})
}

// Close lets the receivers drain, and then gives them cause. The first wins.
func (r *ring[T]) Close(cause error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.tx.CloseWithError(cause)
	for position := range r.ahead {
		r.wake(position)
	}
}

// Position returns the position after the last entry.
func (r *ring[T]) Position() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.next
}

// cursor returns a local receiver that has all the entries from position on,
// and perhaps some before. It reports whether position is ahead of the ring.
func (r *ring[T]) cursor(position uint64) (local *broadcast.Receiver[entry[T]], ahead bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	back := min(r.next-min(position, r.next), uint64(r.tx.Cap()))
	return r.tx.SubscribeLast(int(back)), position > r.next
}

// await returns a channel that is closed once the ring is past rx's position,
// or one of the two is closed.
func (r *ring[T]) await(rx *Receiver[T]) <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next > rx.origin || r.closed || rx.closed.Load() {
		return fired
	}
	if r.ahead == nil {
		r.ahead = make(map[uint64]map[*Receiver[T]]chan struct{})
	}
	if r.ahead[rx.origin] == nil {
		r.ahead[rx.origin] = make(map[*Receiver[T]]chan struct{})
	}
	waiting := r.ahead[rx.origin]
	if waiting[rx] == nil {
		waiting[rx] = make(chan struct{})
	}
	return waiting[rx]
}

// dismiss ends the wait of a closed receiver.
func (r *ring[T]) dismiss(rx *Receiver[T]) {
	r.mu.Lock()
	defer r.mu.Unlock()
	waiting := r.ahead[rx.origin]
	if ch := waiting[rx]; ch != nil {
		close(ch)
		if delete(waiting, rx); len(waiting) == 0 {
			delete(r.ahead, rx.origin)
		}
	}
}
