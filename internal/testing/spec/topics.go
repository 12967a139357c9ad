package spec

import (
	"maps"
	"slices"
)

// Topics specifies broadcast.Topics, as a State for each key.
type Topics struct {
	fresh  State
	byKey  map[int]*State
	closed bool
}

// NewTopics returns a Topics whose channels begin as fresh.
func NewTopics(fresh State) *Topics { return &Topics{fresh: fresh, byKey: map[int]*State{}} }

// Do performs a send, a subscription or CloseWithError on the topic of key. It
// returns the result, and the channel on which a new receiver is. Calls on that
// receiver go to [State.Apply].
func (t *Topics) Do(key int, op Op) (string, *State) {
	t.Keys()
	s := t.byKey[key]
	if s == nil {
		s = new(t.fresh)
		if t.byKey[key] = s; t.closed {
			s.Apply(Op{Kind: CloseSender})
		}
	}
	if op.Kind == CloseWithError {
		delete(t.byKey, key)
	}
	return s.Apply(op), s
}

// Close closes every topic, present and future.
func (t *Topics) Close() {
	t.closed = true
	for _, s := range t.byKey {
		s.Apply(Op{Kind: CloseSender})
	}
}

// Keys drops the topics that have lapsed, and returns the keys of the others in
// order.
func (t *Topics) Keys() []int {
	maps.DeleteFunc(t.byKey, func(_ int, s *State) bool { return s.listening() == 0 && s.kept() == s.sent })
	return slices.Sorted(maps.Keys(t.byKey))
}
