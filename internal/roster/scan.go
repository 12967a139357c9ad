package roster

import "github.com/broadcast/broadcast/internal/chain"

// An Engine is what a scan needs of its channel.
type Engine interface {
	// Sent returns the position of the next send.
	Sent() uint64
	// Fence returns once every Clone that has read its original's position has
	// either joined or is bound to read it again.
	Fence()
}

// A Scan is a search for the slowest receiver that can be left and resumed.
// The zero value has not begun.
//
// Receivers only advance, so what a scan has seen stays a lower bound, and a
// change of the tail does not make it start again. Only a receiver that joins
// short of the tail can be further back. It says so in the roster, and the scan
// goes on over the newcomers.
type Scan struct {
	Floor   uint64              // no receiver seen so far is short of this
	slowest *chain.Link[member] // the one that was nearest to it, unless the scan has paused since
	met     bool                // some open receiver

	// A lap covers the serials in (covered, top], and began after the position of
	// the next send was limit.
	at                  *chain.Link[member]
	covered, top, limit uint64
	begun               bool
}

// Reaches reports whether s can go on to goal without starting again.
func (s *Scan) Reaches(goal uint64) bool { return s.begun && s.Floor >= goal }

// Vacant reports whether a scan that finished in one walk met no open receiver.
func (s *Scan) Vacant() bool { return !s.met }

// AwaitSlowest reports whether the slowest receiver that a scan met, in one
// walk, is still at the floor. If so, it will report when it moves or leaves.
func (s *Scan) AwaitSlowest(by Measure) bool {
	p := s.slowest.Value.progress.Load()
	return p != nil && p.Await(s.Floor+1, by)
}

// Shelve prepares s to be kept for long. It keeps what a finished scan found, and
// no link: once pruned, that would keep the dead links after it.
func (s *Scan) Shelve() {
	if s.at != nil {
		*s = Scan{}
	}
	s.slowest = nil
}

// Walk returns an open receiver that is short of goal, and resumes at that one
// next time. If there is none it returns nil. At an instant during the call no
// open receiver was then short of s.Floor, and the tail was not either.
//
// The position of the next send must have reached next. Without an engine to
// fence, a Clone that is under way may yet join short of the floor.
func (s *Scan) Walk(r *List, next, goal uint64, by Measure, fence Engine) *Progress {
	if !s.Reaches(goal) {
		*s = Scan{Floor: never, begun: true}
	}
	for {
		for ; s.at != nil && s.at.Value.serial > s.covered; s.at = s.at.Next() {
			p := s.at.Value.progress.Load()
			if p == nil {
				continue
			}
			if pos := p.At(by); pos < s.Floor && !p.Left() {
				if pos < goal {
					s.slowest = nil // if pruned, it would keep the dead links after it
					return p
				}
				s.Floor, s.slowest, s.met = pos, s.at, true
			}
		}
		s.at, s.covered = nil, s.top
		if fence != nil && s.top != 0 && r.cloning.Load() != 0 {
			fence.Fence()
		}
		switch head := r.head.Load(); {
		case head == nil || head.Value.serial == s.top:
			if s.Floor == never {
				s.Floor = next
			}
			return nil
		case s.top != 0 && head.Value.behind <= s.top && s.limit >= goal:
			s.Floor = min(s.Floor, s.limit) // every newcomer began there or later
			return nil
		default:
			s.at, s.top, s.limit = head, head.Value.serial, next
		}
	}
}

// Backlog returns how far the slowest open receiver is from the tail.
func (r *List) Backlog(next uint64, by Measure) uint64 {
	var s Scan
	s.Walk(r, next, 0, by, nil)
	return next - min(s.Floor, next)
}
