package lockbased

import (
	"sort"
	"sync"
	"sync/atomic"

	"github.com/broadcast/broadcast/internal/core"
)

// An Engine is the channel behind a [Sender]. It is exported for package
// broadcast alone: other modules cannot make one, and its methods may change.
//
// The lock order is mu, then a slot. A slot's position is written under both
// locks, so either is enough to read it.
type Engine[T any] struct {
	cfg  core.Config
	ring []slot[T]
	_    [64]byte // keeps the tail off the cache line that every receive reads

	mu        sync.Mutex // guards the tail: the fields below
	next      uint64     // position of the next send
	receivers int
	closed    bool
	waiters   waiter        // the sentinel of a circular list, oldest first
	vacancy   chan struct{} // to be closed by the last receiver to leave
}

type slot[T any] struct {
	mu     sync.RWMutex
	unread atomic.Int32 // open cursors that have yet to read value
	next   uint64       // the position of value, plus one; 0 if never written
	value  T
}

// NewEngine returns an open Engine. It is exported for package broadcast alone.
func NewEngine[T any](cfg *core.Config) *Engine[T] {
	e := &Engine[T]{cfg: *cfg, ring: make([]slot[T], cfg.Cap), next: cfg.Origin}
	e.waiters.prev, e.waiters.next = &e.waiters, &e.waiters
	return e
}

func (e *Engine[T]) slot(pos uint64) *slot[T] {
	return &e.ring[pos&uint64(len(e.ring)-1)]
}

// Send appends v. With gated it fails rather than overwrite an unread message.
func (e *Engine[T]) Send(v T, gated bool) (receivers int, err error) {
	e.mu.Lock()
	if err = e.refusal(); err == nil && gated && e.full() {
		err = core.ErrFull
	}
	if err != nil {
		e.mu.Unlock()
		return 0, err
	}
	e.write(e.next, v)
	e.next++
	receivers = e.receivers
	e.unlockAndWake()
	return receivers, nil
}

// SendBatch appends vs at one instant.
func (e *Engine[T]) SendBatch(vs []T) (receivers int, err error) {
	e.mu.Lock()
	if err = e.refusal(); err != nil {
		e.mu.Unlock()
		return 0, err
	}
	// Backwards, so that a receiver, which reads forwards and without mu, sees
	// none of the batch before all that it overwrites is gone.
	for i := len(vs) - 1; i >= max(0, len(vs)-len(e.ring)); i-- {
		e.write(e.next+uint64(i), vs[i])
	}
	e.next += uint64(len(vs))
	receivers = e.receivers
	e.unlockAndWake()
	return receivers, nil
}

func (e *Engine[T]) refusal() error {
	switch {
	case e.closed:
		return core.ErrClosed
	case e.receivers == 0 && !e.cfg.History:
		return core.ErrNoReceivers
	}
	return nil
}

func (e *Engine[T]) full() bool { return e.slot(e.next).unread.Load() > 0 }

func (e *Engine[T]) write(pos uint64, v T) {
	s := e.slot(pos)
	s.mu.Lock()
	s.next, s.value = pos+1, v
	s.unread.Store(int32(e.receivers))
	s.mu.Unlock()
}

// done counts one reader of s out, and reports whether it was the last. The
// caller holds a read lock. That is enough to clear the value, as every other
// reader has made its copy and no new one gets in without the write lock.
func (e *Engine[T]) done(s *slot[T]) (last bool) {
	last = s.unread.Add(-1) == 0
	if last && !e.cfg.History {
		var zero T
		s.value = zero
	}
	return last
}

// AwaitRoom reports whether the ring is full. If so, the last reader of the
// oldest message fires the Room signal.
func (e *Engine[T]) AwaitRoom() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.full()
}

// Close ends the channel and wakes every sleeping receiver.
func (e *Engine[T]) Close() {
	e.mu.Lock()
	e.closed = true
	e.unlockAndWake()
}

// Closed reports whether the channel has ended.
func (e *Engine[T]) Closed() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.closed
}

// Sent returns the position of the next send.
func (e *Engine[T]) Sent() uint64 {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.next
}

// Receivers returns the number of open cursors.
func (e *Engine[T]) Receivers() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.receivers
}

// Len returns the number of held messages that some open cursor has not read.
func (e *Engine[T]) Len() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	// Cursors read in order, so the unread slots are the newest ones.
	return len(e.ring) - sort.Search(len(e.ring), func(age int) bool {
		return e.slot(e.next+uint64(age)).unread.Load() > 0
	})
}

// NoReceivers returns a channel that is closed when no cursor is open.
func (e *Engine[T]) NoReceivers() <-chan struct{} {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.receivers == 0 {
		return core.Fired
	}
	if e.vacancy == nil {
		e.vacancy = make(chan struct{})
	}
	return e.vacancy
}
