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
	err      error // a *DecodeError in place of value
	marker   bool  // no message: only says that all before position is past
}

// A ring is this instance's copy of the end of the stream.
//
// Every entry advances next by at least one, so the entries from position p on
// are among the last next-p.
type ring[T any] struct {
	tx *broadcast.Sender[entry[T]]

	mu   sync.Mutex // keeps next in step with tx
	next uint64     // the position after the last entry
}

func newRing[T any](capacity int) *ring[T] {
	return &ring[T]{tx: broadcast.New[entry[T]](capacity, broadcast.WithHistory())}
}

// add appends e, unless receivers have already been told about its position.
func (r *ring[T]) add(e entry[T]) {
	next := e.position
	if !e.marker {
		next++
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if next > r.next {
		r.next = next
		r.tx.Send(e) // fails only once the topic has ended
	}
}

// skipTo gives up on the messages before position. Without the marker,
// receivers would learn of the gap only from a later message.
func (r *ring[T]) skipTo(position uint64) { r.add(entry[T]{position: position, marker: true}) }

func (r *ring[T]) position() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.next
}

// subscribe returns a Receiver at position, which may be ahead of the ring. Its
// cursor may start early; it discards what comes before position.
func (r *ring[T]) subscribe(position uint64) *Receiver[T] {
	r.mu.Lock()
	defer r.mu.Unlock()
	back := min(r.next-min(position, r.next), uint64(r.tx.Cap()))
	rx := &Receiver[T]{local: r.tx.SubscribeLast(int(back))}
	rx.position.Store(position)
	return rx
}
