package core

import "maps"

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
	const small = 32
	delete(s.m, k)
	if s.peak > small && len(s.m) < s.peak/4 {
		s.m, s.peak = maps.Collect(maps.All(s.m)), len(s.m)
	}
}
