package keyed

import (
	"errors"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/retry"
)

const (
	maxFillers = 16

	// How long a filler pauses after a failure: briefly for a replica to catch up.
	behindPause, failurePause = 20 * time.Millisecond, 250 * time.Millisecond
)

// A trouble is a run of failures to fill a gap.
type trouble struct {
	follower *follower
	since    time.Time
	cause    error
}

// settle ends a claim on f, or passes it to a filler if err or f says that there is
// more to do.
func (r *Reader) settle(f *follower, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch t := &r.trouble; {
	case err != nil && err != errGap && !f.ended:
		if t.follower == nil {
			t.follower, t.since = f, time.Now()
		}
		t.cause = err
	case t.follower == f:
		*t = trouble{}
	}
	if f.ended || err == nil && len(f.pending) == 0 && !f.stirred {
		f.claimed, f.pending = false, nil
		return
	}
	r.enqueue(f)
}

// enqueue passes a claim on f to a filler. r.mu is held.
func (r *Reader) enqueue(f *follower) {
	if r.closed {
		return
	}
	r.gaps = append(r.gaps, f)
	if r.fillers < maxFillers {
		r.fillers++
		go r.fillAll() // Close does not wait for a codec
	}
}

// fillAll gives the followers one page each in turn, until none has a gap.
func (r *Reader) fillAll() {
	for {
		r.mu.Lock()
		if len(r.gaps) == 0 {
			r.gaps, r.fillers = nil, r.fillers-1
			r.mu.Unlock()
			return
		}
		f := r.gaps[0]
		r.gaps[0], r.gaps = nil, r.gaps[1:]
		stirred, ended := f.stirred, f.ended
		f.stirred = false
		r.mu.Unlock()

		err := f.drain()
		if err == errGap || err == nil && stirred && !ended {
			err = r.fill(f)
		}
		switch {
		case errors.Is(err, errBehind):
			retry.Sleep(r.life, behindPause)
		case err != nil && err != errGap && err != errUncounted:
			retry.Sleep(r.life, failurePause)
		}
		if err != nil && stirred {
			r.mu.Lock()
			f.stirred = true
			r.mu.Unlock()
		}
		r.settle(f, err)
	}
}

// fill fetches a page of what follows f. It returns errGap if there may be more.
func (r *Reader) fill(f *follower) error {
	subject, head := r.storedSubject(f.key.token), f.head()
	p, adjacent, err := r.pageAfter(r.life, subject, new(f.at), requestTimeout)
	if err != nil {
		return err
	}
	for i, rec := range p.records {
		if err := r.passPending(f, rec.sequence); err != nil {
			return err
		}
		if err := r.pass(f, rec, adjacent || i > 0); err != nil {
			return err
		}
	}
	switch {
	case p.more && len(p.records) > 0:
		return errGap
	case len(p.records) > 0 || head == nil || head.sequence <= f.at.sequence:
		return nil
	}

	// The replica has nothing, though we know of head.
	end, err := r.tail(r.life, subject, true, requestTimeout)
	switch {
	case err != nil:
		return err
	case end.sequence >= head.sequence:
		return errBehind
	case end.sequence == 0 && end.view.LastSeq >= head.sequence:
		return r.passPending(f, head.sequence+1)
	}
	f.discard(head) // the stream has never had it, or has been rolled back to where f is
	return nil
}

// passPending moves f past what is pending before sequence. It has left the stream,
// with whatever came before it.
func (r *Reader) passPending(f *follower, sequence uint64) error {
	for rec := f.head(); rec != nil && rec.sequence < sequence; rec = f.head() {
		if err := r.pass(f, rec, false); err != nil {
			return err
		}
		f.discard(rec)
	}
	return nil
}

// pass moves f past any record, if need be into its epoch.
func (r *Reader) pass(f *follower, rec *record, adjacent bool) error {
	if (rec.stamped || rec.hollow) && rec.sequence > f.at.sequence && rec.next.Epoch != f.at.next.Epoch {
		if rec.sequence < f.since { // of an epoch before the one that f was made for
			r.mu.Lock()
			defer r.mu.Unlock()
			f.at = cursor{sequence: rec.sequence, size: rec.size, sum: rec.sum, next: f.at.next}
			return nil
		}
		if err := r.restart(f, rec); err != nil {
			return err
		}
	}
	return f.accept(rec, adjacent)
}

// restart takes f into the epoch of rec, which is the oldest that is known of it.
// If the old epoch may have had more, or another may have come between, it ends f.
func (r *Reader) restart(f *follower, rec *record) error {
	view, err := r.stream.Refresh(r.life, requestTimeout) // which also finds a break
	if err != nil {
		return err
	}
	// A get can overtake the end of the old epoch, or the start of the new.
	if err := r.awaitDispatch(); err != nil {
		return err
	}
	if head := f.head(); head != nil && head != rec && (head.sequence < rec.sequence || rec.hollow) {
		return errGap
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	chained := !rec.hollow && rec.after == f.at.sequence && rec.after > 0
	first := rec.next.Position == 0 || !rec.hollow && rec.after == 0
	unbroken := f.breaks == r.stream.Breaks()
	if f.ended || f.unsure || !chained && !(first && unbroken) && !f.missedNothing(rec.sequence, view) {
		f.end(errUncounted)
		return errUncounted
	}
	f.sink.Restart(rec.next.Epoch)
	f.at.next, f.at.sum, f.at.counted, f.floor = broadcast.Bookmark{Epoch: rec.next.Epoch}, 0, false, 0
	return nil
}
