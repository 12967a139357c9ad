package spec

// size is the measure of WithMaxBytes. Some sizes are 0, and some negative.
func size(v int) int { return v%8 - 1 }

// fit returns how many of values, newest first, a channel holds.
func (s *State) fit(values []int) int {
	values = values[:min(len(values), s.Cap)]
	for i, sum := 0, 0; s.MaxBytes != 0 && i < len(values); i++ {
		sum += max(size(values[i]), 0)
		if sum > s.MaxBytes {
			return max(i, 1)
		}
	}
	return len(values)
}

// recent returns the last values sent, newest first.
func (s *State) recent() []int { return s.held[:min(s.sent, s.Cap)] }

// overwritten returns the oldest position that no send has overwritten.
func (s *State) overwritten() int { return s.sent - s.fit(s.recent()) }

// hasRoom reports whether a send of v would overwrite nothing unread.
func (s *State) hasRoom(v int) bool { return s.unread() < s.fit(append([]int{v}, s.recent()...)) }

// kept returns the oldest position that a new subscriber may read.
func (s *State) kept() int {
	if !s.History {
		return s.sent
	}
	pos := s.overwritten()
	for s.MaxAge != 0 && pos < s.sent && int(s.now-s.sentAt[s.sent-pos-1]) > s.MaxAge {
		pos++
	}
	return pos
}
