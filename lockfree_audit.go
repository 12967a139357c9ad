//go:build broadcast_modelcheck && !broadcast_lockbased

package broadcast

import (
	"errors"

	"github.com/broadcast/broadcast/internal/testing/inspect"
)

func init() {
	inspect.MinStride = &minStride
	inspect.Sender = func(s interface{ Cap() int }) inspect.Audit {
		return s.(interface{ audit() inspect.Audit }).audit()
	}
}

func (s *Sender[T]) audit() (a inspect.Audit) {
	e := s.ch.engine
	t, turn := e.tail.Load(), e.turn.Load()
	for i := range e.ring {
		if m := e.ring[i].Load(); m != nil && m.carries == oneMessage && m != t {
			a.Values++
		}
	}
	if t.carries == oneMessage {
		a.Values++
	}
	switch {
	case e.roster.Count() != int(t.receivers):
		a.Broken = errors.New("the count and the roster disagree")
	case turn != nil && turn.vacant != (t.receivers == 0):
		a.Broken = errors.New("a turn outlived its count")
	case e.batch.Load() != nil:
		a.Broken = errors.New("a batch is still pending")
	}
	return a
}
