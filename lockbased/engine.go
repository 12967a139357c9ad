package lockbased

import (
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
)

// An Engine is the channel behind a [Sender]. It is exported for package
// broadcast alone: other modules cannot make one.
//
// The lock order is mu, then a slot. A slot's position is written under both
// locks, so either is enough to read it.
type Engine[T any] struct {
	cfg  config.Config
	ring []slot[T]

	// For the calls that Tokio lacks. It is seldom written, and so keeps the tail
	// off the cache line that every receive reads. Cursors join it under mu.
	roster roster.Roster[T]

	mu        sched.Mutex // guards the tail: the fields below
	next      uint64      // position of the next send
	room      uint64      // at least this many more sends overwrite nothing unread
	receivers int32
	cloning   int32 // clones that are counted in new slots and have yet to join
	closed    bool
	waiters   node        // the sentinel of a circular list, oldest first
	consumers sleep.Lists // waiting for next
	halls     sleep.Halls
	turn      chan struct{} // to be closed when receivers reaches or leaves zero
}

type slot[T any] struct {
	mu     sched.RWMutex
	unread sched.Uint32 // no fewer than the cursors that may still read value
	next   uint64       // the position of value, plus one; 0 if never written
	value  T
}

// NewEngine returns an open Engine. It is exported for package broadcast alone.
func NewEngine[T any](cfg *config.Config) *Engine[T] {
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
	if err = e.refusal(); err == nil && gated && e.room == 0 {
		err = e.findRoom()
	}
	if err != nil {
		e.mu.Unlock()
		return 0, err
	}
	e.write(e.next, v)
	return e.advance(1), nil
}

// findRoom sets room above zero, or returns why it cannot. It surveys the
// cursors without mu, and takes it again to look at those who joined meanwhile.
func (e *Engine[T]) findRoom() error {
	var survey roster.Survey[T]
	for e.room == 0 {
		next := e.next
		e.mu.Unlock()
		full := e.roster.Room(&survey, &e.cfg, next) == 0
		e.mu.Lock()
		if err := e.refusal(); err != nil {
			return err
		}
		if !full && survey.Reaches(roster.Clearance(&e.cfg, e.next)) {
			e.room = e.roster.Room(&survey, &e.cfg, e.next)
			full = e.room == 0
		}
		if full {
			return errs.ErrFull
		}
	}
	return nil
}

// SendBatch appends vs at one instant.
func (e *Engine[T]) SendBatch(vs []T) (receivers int, err error) {
	e.mu.Lock()
	if err = e.refusal(); err != nil {
		e.mu.Unlock()
		return 0, err
	}
	if len(vs) == 0 {
		defer e.mu.Unlock()
		return int(e.receivers), nil
	}
	// Backwards, so that a receiver, which reads forwards and without mu, sees
	// none of the batch before all that it overwrites is gone.
	for i := len(vs) - 1; i >= max(0, len(vs)-len(e.ring)); i-- {
		e.write(e.next+uint64(i), vs[i])
	}
	return e.advance(uint64(len(vs))), nil
}

// advance completes a send of n messages, releases mu, and returns the number of
// receivers.
func (e *Engine[T]) advance(n uint64) int {
	e.next += n
	e.room -= min(e.room, n)
	next, receivers := e.next, e.receivers
	e.unlockAndWake(next - n)
	if wire := e.roster.Tripwire.Load(); wire != nil {
		wire.Check(next)
	}
	return int(receivers)
}

func (e *Engine[T]) refusal() error {
	switch {
	case e.closed:
		return errs.ErrClosed
	case e.receivers == 0 && !e.cfg.History:
		return errs.ErrNoReceivers
	}
	return nil
}

func (e *Engine[T]) write(pos uint64, v T) {
	s := e.slot(pos)
	s.mu.Lock()
	s.next, s.value = pos+1, v
	s.unread.Store(uint32(e.receivers + e.cloning))
	s.mu.Unlock()
}

// done counts one reader of s out. The caller holds a read lock. That is enough
// to clear the value, as every other reader has made its copy and no new one gets
// in without the write lock.
func (e *Engine[T]) done(s *slot[T]) {
	if !e.cfg.History && s.unread.Add(^uint32(0)) == 0 {
		var zero T
		s.value = zero
	}
}

// countOut counts one reader out of the positions from pos up to end that are
// still held. It can be long, so the caller does not hold mu.
func (e *Engine[T]) countOut(pos, end uint64) {
	for pos = max(pos, e.cfg.Oldest(end)); pos < end && !e.cfg.History; pos++ {
		s := e.slot(pos)
		if s.mu.RLock(); s.next == pos+1 {
			e.done(s)
		}
		s.mu.RUnlock()
	}
}

// AwaitRoom follows an ErrFull, and reports whether the ring is still full. If
// so, the waiting senders are nudged when that may have changed.
func (e *Engine[T]) AwaitRoom() bool { return e.roster.AwaitRoom(&e.cfg, e.Sent()) }

// Close ends the channel and wakes every sleeping receiver.
func (e *Engine[T]) Close() {
	e.mu.Lock()
	e.closed = true
	e.unlockAndWake(e.next)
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
	return int(e.receivers)
}

// Len returns the number of held messages that some open cursor has not read.
func (e *Engine[T]) Len() int {
	return int(min(e.roster.Backlog(e.Sent(), roster.Needed), e.cfg.Cap))
}

// Roster returns the list of the open cursors.
func (e *Engine[T]) Roster() *roster.Roster[T] { return &e.roster }
