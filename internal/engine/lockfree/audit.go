//go:build broadcast_modelcheck

package lockfree

import "errors"

// Audit returns how many values a channel at rest keeps reachable, and any invariant
// that does not hold. It takes a zero value for one that has been cleared.
func (e *Engine) Audit() (values int, broken error) {
	t, turn := e.tail.Load(), e.turn.Load()
	count := func(m *state) {
		if m != nil && m.carries == oneMessage && !e.cfg.Type.IsZero(m.value()) {
			values++
		}
	}
	count(t)
	for slot := range e.cfg.Cap {
		if m := e.ring.load(slot); m != t {
			count(m)
		}
	}
	switch {
	case e.roster.Count() != int(t.receivers):
		broken = errors.New("the count and the roster disagree")
	case (turn != nil) != (t.mode&turnAsked != 0):
		broken = errors.New("the turn and its flag disagree")
	case turn != nil && turn.vacant != (t.receivers == 0):
		broken = errors.New("a turn outlived its count")
	case e.batch.Load() != nil:
		broken = errors.New("a batch is still pending")
	}
	return values, broken
}
