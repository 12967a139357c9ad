package keyed

import (
	"context"
	"time"

	"github.com/broadcast/broadcast"
)

// maxSteps is how far back seek goes one message at a time. That takes a round trip for
// each, but downloads nothing that was not missed.
const maxSteps = 8

// seek returns a sequence from which a key's messages include the one at want, if that
// is still kept, and few before it. end is a later record of want's epoch. seek gives
// found the wanted records that it has had to download.
//
// The server cannot find a position. But a stamp has its message's position and its
// predecessor's sequence, so seek can step back, or search among the sequences.
func (g *getter) seek(ctx context.Context, subject string, want broadcast.Bookmark, end *record, found func(*record),
	timeout time.Duration) (from uint64, err error) {
	// If the wanted message is kept, its sequence is from low to high. The message at
	// high lies ahead positions after it.
	low, high, ahead := uint64(1), end.sequence, end.next.Position-1-want.Position
	if !end.hollow {
		high, ahead = end.after, ahead-1
	}
	missed := end.next.Position - want.Position
	for round, bounded := 0, false; low < high; round++ {
		guess := high
		switch passed := missed - 1 - ahead; {
		case ahead < maxSteps || passed == 0:
		case bounded && round%2 == 1: // so that no spacing can make the search slow
			guess = low + (high-low+1)/2
		default: // by the spacing so far, and more boldly each time that falls short
			back := float64(end.sequence-high) / float64(passed) * float64(ahead)
			if !bounded {
				back *= float64(uint64(1) << min(round/2, 62))
			}
			guess = high - uint64(min(back, float64(high-low-1)))
		}
		r, err := g.firstFrom(ctx, subject, guess, timeout)
		switch {
		case r == nil || !r.stamped || r.sequence > end.sequence:
			return low, err
		case r.next.Epoch != want.Epoch:
			low, bounded = r.sequence+1, true
		case r.next.Position <= want.Position+1:
			if r.next.Position == want.Position+1 {
				found(r)
			}
			if low, bounded = r.sequence, true; want.Position+1-r.next.Position <= missed/maxSteps {
				return low, nil
			}
		case r.after >= guess || r.after == 0: // its predecessor is gone
			return r.sequence, nil
		default:
			if guess == high {
				found(r)
			}
			high, ahead = r.after, r.next.Position-2-want.Position
		}
	}
	return low, nil
}
