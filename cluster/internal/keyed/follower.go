package keyed

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// maxPending bounds what a follower keeps of the messages that come during a gap.
const maxPending = 64

var (
	errGap = errors.New("there is a gap before the next message")

	errUncounted = fmt.Errorf("%w: the key's messages left the stream while this instance was out of touch, "+
		"so it cannot count what it has missed", broadcast.ErrStaleBookmark)
)

// A follower gives a sink the messages of a key, in order and once each.
//
// Whoever has claimed it is the only one to move it: the dispatcher while messages
// follow each other, and a filler when they do not. All fields but the first three
// are guarded by the Reader's mu, though the claimant may read at without it.
type follower struct {
	key      *key
	sink     Sink
	decoding atomic.Int64 // since when, in Unix nanoseconds, or 0

	at    cursor
	floor uint64 // the first position of the epoch that the sink was to get
	since uint64 // the key's last sequence when the follower was made

	pending []*record // by sequence
	stirred bool      // whether there is word of a message that is not in pending
	claimed bool
	ended   bool
	moved   chan struct{} // closed at the next step or the end, if anyone waits

	// The last check that the follower knew of all the key's messages.
	checked   uint64    // the stream's length then
	checkedAt time.Time // no later than that
	breaks    uint64    // before it
	unsure    bool      // whether messages may have vanished before a foreign one
}

// offer tells f of a record, and reports whether the caller has claimed f.
func (f *follower) offer(r *record) (claimed bool) {
	if r.stamped || r.hollow {
		i, found := slices.BinarySearchFunc(f.pending, r.sequence, func(p *record, sequence uint64) int { return cmp.Compare(p.sequence, sequence) })
		switch {
		case !found:
			f.pending = slices.Insert(f.pending, i, r)
		case !r.hollow:
			f.pending[i] = r
		}
		if len(f.pending) > maxPending {
			f.shed()
		}
	} else {
		f.stirred = true
	}
	claimed, f.claimed = !f.claimed, true
	return claimed
}

// shed drops a pending record: if it can, one that is at neither end of an epoch,
// so that its loss can be counted.
func (f *follower) shed() {
	p := f.pending
	for i := 1; i < len(p)-1; i++ {
		if p[i-1].next.Epoch == p[i+1].next.Epoch {
			f.pending = slices.Delete(p, i, i+1)
			return
		}
	}
	s := f.key.reader.stream
	s.Suspect(s.Breaks())
	f.pending = slices.Delete(p, 1, 2)
}

// head returns the first pending record, or nil.
func (f *follower) head() *record {
	f.key.reader.mu.Lock()
	defer f.key.reader.mu.Unlock()
	if len(f.pending) == 0 || f.ended {
		return nil
	}
	return f.pending[0]
}

// discard removes r from what is pending.
func (f *follower) discard(r *record) {
	f.key.reader.mu.Lock()
	defer f.key.reader.mu.Unlock()
	f.pending = slices.DeleteFunc(f.pending, func(p *record) bool { return p == r })
}

// drain accepts the pending records for as long as they follow each other. It asks
// the server nothing, and returns errGap where that is needed.
func (f *follower) drain() error {
	for r := f.head(); r != nil; r = f.head() {
		if r.sequence > f.at.sequence && (r.hollow || r.after != f.at.sequence || r.next.Epoch != f.at.next.Epoch) {
			return errGap
		}
		if err := f.accept(r, true); err != nil {
			return err
		}
		f.discard(r)
	}
	return nil
}

// accept moves f past r, which is of f's epoch or foreign. adjacent says that
// nothing of the key came between them.
func (f *follower) accept(r *record, adjacent bool) error {
	reader, at := f.key.reader, f.at
	if f.contradicts(r) {
		return reader.stream.Lose(stream.ErrRewritten)
	}
	if r.sequence != 0 && r.sequence <= at.sequence {
		return nil
	}
	at.pass(r, adjacent)
	switch position := at.next.Position - 1; {
	case r.hollow:
		at.next, at.sum, at.counted = r.next, r.sum, true
		f.sink.SkipTo(at.next.Position)
	case !at.counted:
		if f.at.counted {
			reader.health.Log(slog.LevelWarn, "topic has messages that do not decode", errForeign, slog.String("key", f.key.name))
		}
	case !r.stamped:
		defer f.decode(position, nil, errForeign)()
	case at.next.Position > 0:
		reader.stream.Reached(r.sequence)
		defer f.decode(position, r.data, nil)()
	}

	// Before the deferred delivery, so that a receiver who answers finds the key's end known.
	reader.mu.Lock()
	defer reader.mu.Unlock()
	f.unsure = !at.counted && (f.unsure || f.breaks != reader.stream.Breaks())
	f.at = at
	f.signal()
	return nil
}

func (f *follower) decode(position uint64, data []byte, unreadable error) (add func()) {
	f.decoding.Store(time.Now().UnixNano())
	defer f.decoding.Store(0)
	return f.sink.Decode(position, data, unreadable)
}

// contradicts reports whether r cannot be of the history that f has followed. What
// the stream held when f was made is taken as it is.
func (f *follower) contradicts(r *record) bool {
	at := &f.at
	switch {
	case r.sequence != 0 && r.sequence == at.sequence:
		return at.differs(r)
	case !r.stamped || r.hollow || r.next.Epoch != at.next.Epoch:
		return false
	case r.sequence < at.sequence:
		return r.next.Position >= at.next.Position && at.counted && at.sequence >= f.since
	case r.sequence <= f.since:
		return false
	case !at.counted:
		return r.next.Position < at.next.Position
	}
	return r.next.Position <= at.next.Position || r.next.Position == at.next.Position+1 && r.link != at.sum
}

func (f *follower) signal() {
	if f.moved != nil {
		close(f.moved)
		f.moved = nil
	}
}

// missedNothing reports whether f must know of all that its key had before
// sequence, given that none of that is left in the stream. v was taken after this
// was found.
func (f *follower) missedNothing(sequence uint64, v *stream.View) bool {
	known := max(f.checked, f.at.sequence)
	if known+1 >= sequence {
		return true
	}
	// The limits remove the stream's oldest messages. A purge can remove any.
	maxAge, bySize := v.Config.MaxAge, v.Config.MaxBytes > 0
	expired := maxAge > 0 && v.Time.Sub(time.Unix(0, f.at.stored)) > maxAge*9/10
	if !expired && !(bySize && f.at.sequence < v.FirstSeq) {
		return false
	}
	return v.FirstSeq <= known+1 || !bySize && time.Since(f.checkedAt) < maxAge
}

// end ends f's receivers with cause.
func (f *follower) end(cause error) {
	k := f.key
	f.ended = true
	f.signal()
	f.sink.Close(fmt.Errorf("key %q: %w", k.name, cause))
	k.followers = slices.DeleteFunc(k.followers, func(other *follower) bool { return other == f })
	k.tidy()
}
