package spec

import (
	"fmt"
	"slices"
)

// A topic is one life of a key's channel.
type topic struct {
	State
	idle     bool // the key has no receiver and no inbox
	finished bool

	// Its last message, or the leaving of its last receiver.
	usedAt   int32
	usedCall int
}

func (t *Topics) use(s *topic) { s.usedAt, s.usedCall = s.now, t.calls }

// lapse drops the topics that have no reason to exist, and notes which are idle.
func (t *Topics) lapse() {
	for key, s := range t.topics {
		switch {
		case s == nil:
		case s.listening() == 0 && s.MaxAge == 0 && s.kept() == s.sent && !s.finished:
			t.topics[key] = nil
		case s.idle != (t.receivers(key) == 0):
			s.idle = !s.idle
			t.use(s)
		}
	}
}

// Reconcile is given the keys of the real Topics, in order. It drops the idle topics
// that have gone, and reports an error unless the contract allows exactly these keys.
//
// Under a limit of a few topics, one that is "nearly as old" must be as old.
func (t *Topics) Reconcile(keys []int) error {
	var want []int
	var idle, evicted []*topic
	for key, s := range t.topics {
		if s == nil || !s.idle {
			if t.receivers(key) > 0 {
				want = append(want, key)
			}
			continue
		}
		unused := int(s.now - s.usedAt)
		if !slices.Contains(keys, key) {
			t.topics[key] = nil
			if s.MaxAge == 0 || unused <= s.MaxAge {
				evicted = append(evicted, s)
			}
		} else if s.MaxAge == 0 || unused < 2*s.MaxAge {
			want, idle = append(want, key), append(idle, s)
		}
	}
	switch {
	case !slices.Equal(keys, want):
		return fmt.Errorf("the keys are %v, want %v", keys, want)
	case t.maxIdle != 0 && len(idle) > t.maxIdle:
		return fmt.Errorf("%d of the keys %v are idle", len(idle), keys)
	case evicted != nil && (t.maxIdle == 0 || len(idle) < t.maxIdle):
		return fmt.Errorf("a topic has gone for no reason, leaving %v", keys)
	}
	for _, gone := range evicted {
		if slices.ContainsFunc(idle, func(s *topic) bool { return s.usedCall < gone.usedCall }) {
			return fmt.Errorf("a topic was evicted though one of %v is older", keys)
		}
	}
	return nil
}
