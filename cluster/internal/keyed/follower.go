package keyed

import (
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

var (
	errUncounted = fmt.Errorf("%w: the key's messages left the stream while this instance was out of touch, "+
		"so it cannot count what it has missed", broadcast.ErrStaleBookmark)
)

// A follower gives a sink the messages of a key, in order and once each.
//
// Whoever has claimed it is the only one to move it: the decoder while messages
// follow each other, and a filler when they do not. All fields but the first three
// are guarded by the Reader's mu, though the claimant may read at and replay without it.
type follower struct {
	key      *key
	sink     Sink
	decoding atomic.Int64 // since when, in Unix nanoseconds, or 0

	at     cursor
	floor  uint64  // the first position of the epoch that the sink was to get
	since  uint64  // the key's last sequence when the follower was made
	replay *replay // until it has come that far

	pending pending
	owed    uint64 // a sequence that the key is sure to have had

	// The last check that the follower knew of all the key's messages.
	checked   uint64 // the stream's length then
	checkedAt uptime // no later than that
	breaks    uint64 // before it
	proven    uint64 // like checked, but by answers that only a current replica can give

	unsure  bool // whether messages may have vanished before a foreign one
	stirred bool // whether there is word of a message that is not in pending
	claimed bool
	ended   bool
}

// An uptime is an instant by the monotonic clock, in a third of the space of a time.Time.
type uptime time.Duration

var started = time.Now()

func uptimeAt(t time.Time) uptime { return uptime(t.Sub(started)) }

// A replay is the start of a follower that begins before its key's end.
type replay struct {
	*sighting        // of that end
	from      uint64 // the sequence to read from, or 0 until that has been sought
}

// offer tells f of a record, and sees to it that f is claimed. The Reader's mu is held.
func (f *follower) offer(r *record) {
	if r.stamped || r.hollow {
		f.pending.add(r)
	} else {
		f.stirred = true
	}
	if !f.claimed {
		f.claimed = true
		f.key.reader.enqueue(f)
	}
}

// caughtUp reports whether f has accepted all that it was offered. The Reader's mu is held.
func (f *follower) caughtUp() bool {
	p := f.pending.records
	return len(p) == 0 || p[len(p)-1].sequence <= f.at.sequence
}

// head returns the first pending record, or nil.
func (f *follower) head() *record {
	f.key.reader.mu.Lock()
	defer f.key.reader.mu.Unlock()
	if len(f.pending.records) == 0 || f.ended {
		return nil
	}
	return f.pending.records[0]
}

// discard removes r from what is pending.
func (f *follower) discard(r *record) {
	f.key.reader.mu.Lock()
	defer f.key.reader.mu.Unlock()
	f.pending.remove(r)
}

// follows reports whether f can accept r without asking the server.
func (f *follower) follows(r *record) bool {
	switch at := &f.at; {
	case r.sequence <= at.sequence:
		return true
	case r.hollow || r.next.Epoch != at.next.Epoch:
		return false
	case at.sequence == 0: // a replay that has yet to begin
		return r.next.Position == at.next.Position+1
	default:
		return r.after == at.sequence
	}
}

// drain accepts the pending records for as long as they follow each other, but only so
// many that a busy key holds up no other.
func (f *follower) drain() error {
	const turn = 32
	for range turn {
		r := f.head()
		if r == nil || !f.follows(r) {
			break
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
		defer f.decode(position, nil, errForeign)(f.sink)
	case at.next.Position > 0:
		reader.stream.Reached(r.sequence)
		if position >= f.floor { // a replay can begin a little early
			r.decoding.Do(func() { r.addTo = f.decode(position, r.data, nil) })
			defer r.addTo(f.sink)
		}
	}

	// Before the deferred delivery, so that a receiver who answers finds the key's end known.
	reader.mu.Lock()
	defer reader.mu.Unlock()
	f.unsure = !at.counted && (f.unsure || f.breaks != reader.stream.Breaks())
	if f.at = at; at.sequence >= f.since {
		f.replay = nil
	}
	f.signal()
	return nil
}

func (f *follower) decode(position uint64, data []byte, unreadable error) (addTo func(Sink)) {
	f.decoding.Store(time.Now().UnixNano())
	defer f.decoding.Store(0)
	return f.sink.Prepare(position, data, unreadable)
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
	next := r.next.Position == at.next.Position+1
	return r.next.Position <= at.next.Position || next && r.link != at.sum || !next && r.after <= at.sequence
}

func (f *follower) signal() {
	if c := f.key.calls; c != nil && c.moved != nil {
		close(c.moved)
		c.moved = nil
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
	return v.FirstSeq <= known+1 || (!bySize || farFromFull(v)) && time.Duration(uptimeAt(time.Now())-f.checkedAt) < maxAge
}

// farFromFull reports whether max_bytes can be taken to have removed no message that is
// younger than max_age. A stream that it has trimmed stays nearly full until those that
// remain age out, unless small messages replace large ones, or one message could fill it.
func farFromFull(v *stream.View) bool {
	limit := uint64(v.Config.MaxBytes)
	return v.Bytes < limit/2 && uint64(v.MaxPayload) <= limit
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
