package stream

import (
	"slices"
	"time"
)

// A History is what the instance knows of the times of the stream's messages. A
// message's time is set once, by the stream's leader, and so tells it from
// another that a rollback has put at the same sequence.
//
// It covers what the instance has only heard of as well as what it has read:
// receivers start at such positions, and discard whatever comes before them.
type History struct {
	last   mark      // the last message read, and its time
	newest time.Time // of any message read: leaders' clocks differ

	gone mark     // what is unread up to here had been removed by then
	ends [16]mark // the stream's last message at the latest looks, newest last
}

// A mark is a sequence, and a time by the servers' clocks.
type mark struct {
	sequence uint64
	time     time.Time
}

func (m *mark) advance(sequence uint64, t time.Time) {
	if sequence > m.sequence {
		*m = mark{sequence, t}
	}
}

// Last returns the sequence of the last message read.
func (h *History) Last() uint64 { return h.last.sequence }

// Read moves h forward to a message.
func (h *History) Read(sequence uint64, stored time.Time) {
	h.last, h.newest = mark{sequence, stored}, later(h.newest, stored)
}

// Contradicts reports whether a message that the stream has held since h was
// copied cannot be of this history.
func (h *History) Contradicts(sequence uint64, stored time.Time) bool {
	if sequence == h.last.sequence {
		return !stored.Equal(h.last.time)
	}
	return h.predates(sequence, stored)
}

// predates reports whether the sequence is known to have been taken before stored.
func (h *History) predates(sequence uint64, stored time.Time) bool {
	switch {
	case !stored.After(h.newest):
		return false
	case sequence <= h.last.sequence, sequence <= h.gone.sequence && stored.After(h.gone.time):
		return true
	}
	// Only an end itself counts. An earlier leader's clock may have been ahead.
	return sequence <= h.ends[len(h.ends)-1].sequence &&
		slices.ContainsFunc(h.ends[:], func(end mark) bool { return sequence == end.sequence && stored.After(end.time) })
}

func (h *History) record(v *View) {
	h.gone.advance(max(v.FirstSeq, 1)-1, v.Time)
	if newest := len(h.ends) - 1; v.LastSeq > h.ends[newest].sequence {
		copy(h.ends[:], h.ends[1:])
		h.ends[newest] = mark{v.LastSeq, v.Time}
	}
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
