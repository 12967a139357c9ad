package explore

import "unsafe"

// Sharing counts the writes that would take a cache line from another core, if each goroutine
// had a core of its own: those to memory that another goroutine has used since the writer last
// wrote it. It sees what the checker sees, which is atomics, locks and wake-ups, and not the
// plain writes that fill a new message.
type Sharing struct {
	Words int // another goroutine used that very variable
	Lines int // it used the same 64 bytes; this depends a little on where the allocator puts things
}

const lineBytes = 64

type sharing struct {
	Sharing
	words map[unsafe.Pointer]*thread // the one user since the last write, or several
	lines map[uintptr]*thread        // words keeps their objects alive, so no address is reused
}

var several = new(thread)

// CountSharing starts to count, in a model that [Once] runs. The function that it returns gives
// the counts since it was last called.
func CountSharing() (since func() Sharing) {
	s := &sharing{words: map[unsafe.Pointer]*thread{}, lines: map[uintptr]*thread{}}
	current.Load().sharing = s
	return func() Sharing {
		defer func() { s.Sharing = Sharing{} }()
		return s.Sharing
	}
}

// CountsSharing reports whether the running model has called CountSharing.
func CountsSharing() bool {
	x := current.Load()
	return x != nil && x.sharing != nil
}

// use notes an access by the active goroutine.
func (x *execution) use(a Access, p unsafe.Pointer) {
	if s := x.sharing; s != nil {
		s.Words += taken(s.words, p, a, x.active)
		s.Lines += taken(s.lines, uintptr(p)/lineBytes, a, x.active)
	}
}

// taken returns 1 if the access takes the memory from another goroutine.
func taken[K comparable](users map[K]*thread, memory K, a Access, by *thread) int {
	user := users[memory]
	switch {
	case user == nil || user == by:
		users[memory] = by
	case a == Read:
		users[memory] = several
	default:
		users[memory] = by
		return 1
	}
	return 0
}
