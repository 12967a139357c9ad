package keyed

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster/internal/errs"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// The slowest verdict keeps within the 15 seconds that Health promises: the 3 for
// which a leader that is cut off is still believed, a period, and a timeout.
const (
	minPeriod, maxPeriod = 250 * time.Millisecond, 5 * time.Second

	requestTimeout = 4 * time.Second

	// How long a codec or a gap may hold up a key before Health says so.
	maxHoldUp = 5 * time.Second
)

var errNotRepublished = errors.New("the stream's republish or allow_direct setting has been changed")

// Start checks that the Reader can work, and starts the dispatcher.
func (r *Reader) Start(ctx context.Context) (err error) {
	c := r.stream.Conn
	if r.status, err = c.Losses(ctx, r.life); err != nil {
		return err
	}
	if err := c.Listen(ctx, r.life, r.writer.yieldSubject(r.writer.publisher.Name), r.writer.yield); err != nil {
		return err
	}
	go r.dispatch() // Close does not wait for a codec
	return retry.Do(ctx, retry.Transient, func(timeout time.Duration) error {
		_, err := r.tail(ctx, r.storedSubject("%%"), false, timeout) // which is no key's
		return err
	})
}

// Run sweeps until the topic ends or cannot go on, and returns why.
func (r *Reader) Run() error {
	var judge stream.Judge
	previous, pause := r.stream.View(), r.period()
	for failures := 0; ; {
		var err error
		select {
		case <-time.After(pause):
			var view *stream.View
			if view, err = r.sweep(previous); err == nil {
				previous, err = view, r.heldUp()
			}
		case status := <-r.status:
			if err = errs.ErrOffline; status != nats.RECONNECTING {
				err = nats.ErrConnectionClosed
			}
			r.stream.Suspect(r.stream.Breaks())
		case <-r.life.Done():
		}
		switch err = judge.Weigh(r.stream, err); {
		case r.life.Err() != nil || errs.Final(err):
			return err
		case err == nil:
			r.health.Clear()
			failures, pause = 0, r.period()
		default:
			r.health.Set(err)
			failures, pause = failures+1, min(5*retry.MinPause<<min(failures, 5), r.period(), time.Second)
		}
	}
}

// period returns the time between sweeps. A lost message must be found before it
// ages out.
func (r *Reader) period() time.Duration {
	if maxAge := r.stream.View().Config.MaxAge; maxAge > 0 {
		return min(max(maxAge/3, minPeriod), maxPeriod)
	}
	return maxPeriod
}

// heldUp returns what keeps a key from moving, if anything does.
func (r *Reader) heldUp() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if t := r.trouble; t.follower != nil && time.Since(t.since) > maxHoldUp {
		return fmt.Errorf("fetch a message of key %q: %w", t.follower.key.name, t.cause)
	}
	longAgo := time.Now().Add(-maxHoldUp).UnixNano()
	for _, k := range r.keys {
		for _, f := range k.followers {
			if since := f.decoding.Load(); since != 0 && since < longAgo {
				return errs.ErrCodec
			}
		}
	}
	return nil
}

// A probe is a follower that a sweep asks about, as it was before the question.
type probe struct {
	*follower
	subject  string
	sequence uint64
}

// A sweep finds the messages that were lost with none after them.
type sweep struct {
	*Reader
	view, previous *stream.View
	absent         []probe // whose keys have no message left, after a break
}

// sweep checks every follower against the stream. While nothing is sent, that takes
// one request. Otherwise it takes one more for each 1,024 keys, which brings the
// last message of those that have changed, or after a break of all.
func (r *Reader) sweep(previous *stream.View) (*stream.View, error) {
	view, err := r.stream.Refresh(r.life, requestTimeout)
	if err != nil {
		return nil, err
	}
	if c := view.Config; !c.AllowDirect || c.RePublish == nil || c.RePublish.HeadersOnly || c.RePublish.Destination != r.liveSubject(">") {
		return nil, errNotRepublished
	}
	s := &sweep{Reader: r, view: view, previous: previous}
	changed, broken := s.choose()
	if err := s.askAll(changed, true); err != nil {
		return nil, err
	}
	if err := s.askAll(broken, false); err != nil {
		return nil, err
	}
	return view, s.judgeAbsent()
}

// choose returns the followers that may have missed something, apart from those that
// have been through a break, and those.
func (s *sweep) choose() (changed, broken []probe) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, k := range s.keys {
		k.tidy()
		for _, f := range k.followers {
			switch {
			case f.breaks < s.view.Breaks:
				broken = append(broken, probe{f, s.storedSubject(k.token), f.at.sequence})
			case max(f.checked, f.at.sequence) < s.view.LastSeq:
				changed = append(changed, probe{f, s.storedSubject(k.token), f.at.sequence})
			default:
				f.check(s.view)
			}
		}
	}
	return changed, broken
}

// check records that f knew of all its key's messages as of v.
func (f *follower) check(v *stream.View) {
	if v.Asked.After(f.checkedAt) {
		f.checked, f.checkedAt, f.breaks = v.LastSeq, v.Asked, v.Breaks
	}
}

// askAll asks about probes in as few requests as fit.
func (s *sweep) askAll(probes []probe, onlyNews bool) error {
	for len(probes) > 0 {
		n, size := 1, len(probes[0].subject)
		for ; n < min(len(probes), pageMessages) && size < min(s.view.MaxPayload/2, 64<<10); n++ {
			size += len(probes[n].subject) + len(`"",`)
		}
		if err := s.ask(probes[:n], onlyNews); err != nil {
			return err
		}
		probes = probes[n:]
	}
	return nil
}

// ask gets the last message of each probe's key: if onlyNews is set, only of those
// that have had one since they were checked.
func (s *sweep) ask(probes []probe, onlyNews bool) error {
	for len(probes) > 0 {
		p, err := s.get(s.life, s.query(probes, onlyNews), requestTimeout)
		if err != nil {
			return err
		}
		lasts := make(map[string]*record, len(p.records))
		for _, rec := range p.records {
			lasts[rec.subject] = rec
		}
		nameless := lasts[""] // its headers do not parse
		if nameless != nil && !slices.ContainsFunc(probes, func(p probe) bool { return p.subject != probes[0].subject }) {
			lasts[probes[0].subject], nameless = nameless, nil
		}
		probes = s.compare(probes, p, lasts, nameless != nil || p.more && len(p.records) > 0, onlyNews)
		if nameless != nil && len(probes) > 1 {
			if err := s.ask(probes[:len(probes)/2], onlyNews); err != nil {
				return err
			}
			probes = probes[len(probes)/2:]
		}
	}
	return nil
}

func (s *sweep) query(probes []probe, onlyNews bool) *query {
	s.mu.Lock()
	defer s.mu.Unlock()
	subjects, from := make(map[string]bool, len(probes)), s.view.LastSeq
	for _, p := range probes {
		subjects[p.subject], from = true, min(from, max(p.checked, p.sequence))
	}
	q := &query{Lasts: slices.Collect(maps.Keys(subjects)), MaxBytes: 4 * pageBytes}
	if onlyNews {
		q.From = from + 1
	}
	return q
}

// compare tells each follower of its key's last message. If the answer is partial,
// it returns the probes that it says nothing about.
func (s *sweep) compare(probes []probe, answer *page, lasts map[string]*record, partial, onlyNews bool) (rest []probe) {
	// A replica that has none of the keys does not say how far it has come. It is
	// trusted to have reached the previous sweep.
	asOf := s.view
	if answer.upTo == 0 && asOf.Replicated {
		asOf = new(*s.previous)
		asOf.Breaks = s.view.Breaks
	}
	current, rewritten := answer.upTo == 0 || answer.upTo >= s.view.LastSeq, false

	s.mu.Lock()
	for _, p := range probes {
		switch last := lasts[p.subject]; {
		case p.ended:
		case last == nil && partial:
			rest = append(rest, p)
		case last == nil && current && onlyNews:
			p.check(asOf)
		case last == nil && current:
			s.absent = append(s.absent, p)
		case last == nil:
		case last.sequence < p.sequence && answer.upTo >= p.sequence, p.at.differs(last):
			rewritten = true
		case last.sequence > p.at.sequence:
			if p.offer(last.copy()) {
				s.enqueue(p.follower)
			}
			if current && last.next.Epoch == p.at.next.Epoch { // then any gap can be counted
				p.check(asOf)
			}
		case current:
			p.check(asOf)
		}
	}
	s.mu.Unlock()
	if rewritten {
		s.stream.Lose(stream.ErrRewritten)
	}
	return rest
}

// judgeAbsent ends the followers whose keys may have had messages, during a break,
// of which no trace is left.
func (s *sweep) judgeAbsent() error {
	if len(s.absent) == 0 {
		return nil
	}
	after, err := s.stream.Refresh(s.life, requestTimeout)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.absent {
		switch {
		case p.ended || p.claimed || p.at.sequence != p.sequence: // it has news, and is judged by that
		case !p.missedNothing(s.view.LastSeq+1, after):
			p.end(errUncounted)
		case s.view.Replicated: // the replica may have been behind, so ask once more
			p.breaks = s.view.Breaks
		default:
			p.check(s.view)
		}
	}
	return nil
}
