package keyed

import (
	"errors"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/retry"
)

const (
	maxFillers = 16

	failurePause = 250 * time.Millisecond
)

// errOvertaken means that an earlier record has come meanwhile, and must go first.
var errOvertaken = errors.New("an earlier message is pending")

// A trouble is a run of failures to fill a gap.
type trouble struct {
	follower *follower
	since    time.Time
	cause    error
}

// settle ends a claim on f, or passes it on if there is more to do. err is the result
// of the claimant's work.
func (r *Reader) settle(f *follower, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch t := &r.trouble; {
	case err != nil && !f.ended:
		if t.follower == nil {
			t.follower, t.since = f, time.Now()
		}
		t.cause = err
	case t.follower == f:
		*t = trouble{}
	}
	if f.ended || len(f.pending.records) == 0 && !f.stirred && f.owed <= f.at.sequence {
		f.claimed, f.pending.records, f.pending.bytes = false, nil, 0
		return
	}
	r.enqueue(f)
}

// enqueue passes a claim on f to the decoder, or to a filler if the server must be asked.
// r.mu is held.
func (r *Reader) enqueue(f *follower) {
	switch p := f.pending.records; {
	case r.closed:
	case len(p) > 0 && f.follows(p[0]):
		r.ready = append(r.ready, f)
		select {
		case r.decodable <- struct{}{}:
		default:
		}
	default:
		r.gaps = append(r.gaps, f)
		if r.fillers < maxFillers {
			r.fillers++
			go r.fillAll() // Close does not wait for a codec
		}
	}
}

// decodeAll drains the followers whose next message has come, in turn.
func (r *Reader) decodeAll() {
	var batch []*follower
	for {
		select {
		case <-r.decodable:
		case <-r.life.Done():
			return
		}
		r.mu.Lock()
		batch, r.ready = r.ready, batch[:0]
		r.mu.Unlock()
		for _, f := range batch {
			r.settle(f, f.drain())
		}
		clear(batch)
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
		r.mu.Unlock()

		err := r.fill(f)
		if err != nil && err != errUncounted {
			retry.Sleep(r.life, failurePause)
		}
		r.settle(f, err)
	}
}

// fill takes f a step towards the end of its key.
func (r *Reader) fill(f *follower) error {
	subject, head := r.storedSubject(f.key.token()), f.head()
	r.mu.Lock()
	ended, owed := f.ended, f.owed > f.at.sequence
	r.mu.Unlock()
	switch {
	case ended || head != nil && f.follows(head):
		return nil
	case head == nil && !owed:
		return r.inquire(f, nil)
	case f.at.sequence == 0 && f.replay.from == 0:
		return r.startReplay(f)
	}

	q := &query{Next: subject, From: f.at.sequence + 1, Batch: pageMessages}
	if f.at.sequence == 0 {
		q.From = f.replay.from
	} else if head != nil && !head.hollow && head.next.Epoch == f.at.next.Epoch && head.next.Position > f.at.next.Position+1 {
		q.Batch = int(min(head.next.Position-f.at.next.Position-1, pageMessages)) // stop before what is here
	}
	p, err := r.get(r.life, q, requestTimeout, func(p *page) error {
		if owed && len(p.records) == 0 {
			return r.confirmEmpty(r.life, subject, requestTimeout)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if len(p.records) == 0 {
		return r.inquire(f, head)
	}
	adjacent, err := r.adjacent(r.life, subject, &f.at, p.records[0], requestTimeout)
	for i := 0; i < len(p.records) && err == nil; i++ {
		if err = r.passPending(f, p.records[i].sequence); err == nil {
			err = r.pass(f, p.records[i], adjacent || i > 0)
		}
	}
	if err == errOvertaken {
		return nil
	}
	return err
}

// startReplay finds where in the stream f begins.
func (r *Reader) startReplay(f *follower) (err error) {
	end, from := f.replay.record(), uint64(1)
	if f.floor > 0 && end.next.Position-f.floor < r.capacity() {
		from, err = r.seek(r.life, r.storedSubject(f.key.token()), f.at.next, end, func(rec *record) {
			r.mu.Lock()
			defer r.mu.Unlock()
			f.offer(rec)
		}, requestTimeout)
	}
	if err == nil {
		f.replay.from = from
	}
	return err
}

// inquire finds out whether the stream has anything after f, as of now. That settles any
// word of a message, and head, which a replica did not have. head may be nil.
func (r *Reader) inquire(f *follower, head *record) error {
	r.mu.Lock()
	stirred, owed := f.stirred, f.owed
	f.stirred = false // first, since later word needs another look
	r.mu.Unlock()
	var last *record
	var held bool
	view, err := r.stream.Refresh(r.life, requestTimeout)
	if err == nil {
		last, held, err = r.lastAfter(r.life, r.storedSubject(f.key.token()), f.at.sequence, view, true, requestTimeout)
	}

	r.mu.Lock()
	switch {
	case err != nil:
		f.stirred = f.stirred || stirred
	case last != nil:
		if f.owed = max(f.owed, last.sequence); last.stamped {
			f.offer(last)
		}
	case f.owed == owed: // and is not to be had
		f.owed = 0
	}
	r.mu.Unlock()
	switch {
	case err != nil || last != nil || head == nil:
	case !held && view.LastSeq >= head.sequence:
		if err = r.passPending(f, head.sequence+1); err == errOvertaken {
			return nil
		}
	default:
		f.discard(head) // the stream has never had it, or has been rolled back to where f is
	}
	return err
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
			f.at = cursor{sequence: rec.sequence, sum: rec.sum, next: f.at.next}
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
		return errOvertaken
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	chained := !rec.hollow && rec.after == f.at.sequence && rec.after > 0
	first := rec.next.Position == 0 || !rec.hollow && rec.after == 0
	unbroken := f.breaks == r.stream.Breaks()
	if f.ended || f.unsure || f.pending.torn || !chained && !(first && unbroken) && !f.missedNothing(rec.sequence, view) {
		f.end(errUncounted)
		return errUncounted
	}
	f.sink.Restart(rec.next.Epoch)
	f.at.next, f.at.sum, f.at.counted, f.floor = broadcast.Bookmark{Epoch: rec.next.Epoch}, 0, false, 0
	return nil
}
