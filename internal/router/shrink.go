package router

import (
	"maps"
	"slices"
)

// small is a length that is not worth shrinking from.
const small = 32

// A shrinkingMap is a map whose memory follows its length down, as Go's does not.
// The zero value is empty.
type shrinkingMap[K comparable, V any] struct {
	m    map[K]V
	peak int
}

func (s *shrinkingMap[K, V]) set(k K, v V) {
	if s.m == nil {
		s.m = make(map[K]V)
	}
	s.m[k] = v
	s.peak = max(s.peak, len(s.m))
}

func (s *shrinkingMap[K, V]) delete(k K) {
	delete(s.m, k)
	if s.peak > small && len(s.m) < s.peak/4 {
		s.m, s.peak = maps.Collect(maps.All(s.m)), len(s.m)
	}
}

// withoutLast shortens s by one, and lets its memory follow its length down.
func withoutLast[E any](s []E) []E {
	s = slices.Delete(s, len(s)-1, len(s))
	if cap(s) > small && len(s) < cap(s)/4 {
		return append([]E(nil), s...)
	}
	return s
}
