package cluster

import (
	"sync"

	"github.com/broadcast/broadcast"
)

// An entry is a message on its way to the local receivers. It carries its
// position, so that a receiver measures a gap the same way whatever caused it.
type entry[T any] struct {
	position uint64
	value    T
	err      *DecodeError // in place of value
	marker   bool         // no message: only says that all before position is past
}

// A ring is this instance's copy of the end of the stream.
//
// Every entry advances next by at least one, so the entries from position p on
// are among the last next-p.
type ring[T any] struct {
	tx *broadcast.Sender[entry[T]]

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

func newRing[T any](capacity int) *ring[T] {
	return &ring[T]{
		tx:    broadcast.New[entry[T]](capacity, broadcast.WithHistory()),
		ahead: make(map[uint64]map[*Receiver[T]]chan struct{}),
	}
}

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

// skipTo gives up on the messages before position. Without the marker,
// receivers would learn of the gap only from a later message.
func (r *ring[T]) skipTo(position uint64) { r.add(entry[T]{position: position, marker: true}) }

// close lets the receivers drain, and then gives them cause. The first wins.
func (r *ring[T]) close(cause error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.tx.CloseWithError(cause)
	for position := range r.ahead {
		r.wake(position)
	}
}

func (r *ring[T]) position() uint64 {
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
