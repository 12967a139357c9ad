package stream

import (
	"errors"
	"sync/atomic"
)

// A break is any event after which the stream may not be as we left it, or
// messages may have been lost on their way: a reconnect, a change of leader, a
// request with no answer.
//
// Nothing is published between a break and the next inspection. After a rollback,
// the sends that have queued up would otherwise cover it before anyone looked.
type breaks struct {
	count      atomic.Uint64
	inspected  maximum // the count when the last successful inspection began
	reconnects maximum // of the connection, as far as they are in count
}

// ErrUninspected means that a request was held back for an inspection.
var ErrUninspected = errors.New("the stream has yet to be checked after an outage")

// Breaks returns the number of breaks so far.
func (b *breaks) Breaks() uint64 { return b.count.Load() }

// Reconnects returns how many of the breaks were reconnects.
func (b *breaks) Reconnects() uint64 { return b.reconnects.Load() }

// Suspect counts a break for a request that failed, unless one has been counted
// since the request began, when Breaks was before.
func (b *breaks) Suspect(before uint64) { b.count.CompareAndSwap(before, before+1) }

// Inspected reports whether the stream has been inspected since the last break.
func (b *breaks) Inspected() bool { return b.inspected.Load() >= b.count.Load() }

// MayPublish returns ErrUninspected unless the stream has been inspected since
// the last break, one that nobody has noticed yet included. It can block.
func (s *Stream) MayPublish() error {
	s.noteReconnects()
	if !s.Inspected() {
		return ErrUninspected
	}
	return nil
}

// noteReconnects counts a break if the connection is a new one. It can block.
func (s *Stream) noteReconnects() {
	if n := s.Conn.NC.Stats().Reconnects; n > s.reconnects.Load() {
		s.count.Add(1) // first, or another caller could slip through
		s.reconnects.raise(n)
	}
}
