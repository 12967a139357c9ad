package keyed

import (
	"maps"
	"slices"

	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// maxProbes leaves room in a request for a witness.
const maxProbes = pageMessages - 1

// A probe is a follower that a sweep asks about, as it was before the question.
type probe struct {
	*follower
	subject  string
	sequence uint64
}

// A sweep finds the messages that were lost with none after them.
type sweep struct {
	*Reader
	view   *stream.View
	whole  bool    // whether it is of all keys
	absent []probe // whose keys have no message left, after a break
}

// sweep checks every follower against the stream. While nothing is sent, that takes
// one request. Otherwise it takes one more for each maxProbes keys, which brings the
// last message of those that have changed, or after a break of all.
func (r *Reader) sweep() error {
	s, err := r.newSweep(true)
	if err != nil {
		return err
	}
	if c := s.view.Config; !c.AllowDirect || c.RePublish == nil || c.RePublish.HeadersOnly || c.RePublish.Destination != r.liveSubject(">") {
		return errNotRepublished
	}
	changed, broken := s.choose(nil)
	if err := s.askAll(changed, true); err != nil {
		return err
	}
	if err := s.askAll(broken, false); err != nil {
		return err
	}
	if err := s.judgeAbsent(); err != nil {
		return err
	}
	return r.audit(s.view)
}

// sweepOnly is sweep for some keys. It leaves the followers that have been through a break.
func (r *Reader) sweepOnly(keys []*key) error {
	s, err := r.newSweep(false)
	if err != nil {
		return err
	}
	changed, _ := s.choose(keys)
	return s.askAll(changed, true)
}

func (r *Reader) newSweep(whole bool) (*sweep, error) {
	// If the client has dropped messages, that break must be counted before the view.
	if err := r.awaitDispatch(); err != nil {
		return nil, err
	}
	view, err := r.stream.Refresh(r.life, requestTimeout)
	return &sweep{Reader: r, view: view, whole: whole}, err
}

// choose returns the followers that may have missed something, apart from those that
// have been through a break, and those. A whole sweep ignores keys.
func (s *sweep) choose(keys []*key) (changed, broken []probe) {
	s.mu.Lock()
	defer s.mu.Unlock()
	among := slices.Values(keys)
	if s.whole {
		among = maps.Values(s.keys)
	}
	for k := range among {
		k.tidy()
		for _, f := range k.followers {
			switch {
			case f.breaks < s.view.Breaks:
				if broken = append(broken, probe{f, s.storedSubject(k.token()), f.at.sequence}); s.whole {
					s.scheduleRechecks(k) // the connection or the leader may be new
				}
			case max(f.proven, f.at.sequence) < s.view.LastSeq:
				changed = append(changed, probe{f, s.storedSubject(k.token()), f.at.sequence})
			default:
				f.check(s.view, true)
			}
		}
	}
	return changed, broken
}

// check records that f knew of all its key's messages as of v. Unless that is proven,
// later sweeps ask about the same messages again.
func (f *follower) check(v *stream.View, proven bool) {
	asked := uptimeAt(v.Asked)
	if asked <= f.checkedAt {
		return
	}
	f.checked, f.checkedAt, f.breaks = v.LastSeq, asked, v.Breaks
	if proven || v.Msgs == 0 {
		f.proven = v.LastSeq
	}
}

// askAll asks about probes in as few requests as fit.
func (s *sweep) askAll(probes []probe, onlyNews bool) error {
	for len(probes) > 0 {
		n, size := 1, len(probes[0].subject)
		for ; n < min(len(probes), maxProbes) && size < min(s.view.MaxPayload/2, 64<<10); n++ {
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
		p, err := s.lasts(s.query(probes, onlyNews))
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

// lasts returns the answer to q of a replica that has reached the view.
//
// One that has none of the keys does not say how far it has come, or whether it is a
// mirror. After a break, receivers could end on its word. So the question is then put
// again with a witness: a key that the leader has a message of.
func (s *sweep) lasts(q *query) (*page, error) {
	for keys, witness := q.Lasts, ""; ; {
		p, err := s.get(s.life, q, requestTimeout, func(p *page) error {
			switch {
			case p.upTo == 0 && witness != "":
				return s.confirmEmpty(s.life, witness, requestTimeout)
			case p.upTo > 0 && p.upTo < s.view.LastSeq:
				return errBehind
			}
			return nil
		})
		if err != nil || p.upTo > 0 || q.From > 0 {
			return p, err
		}
		newest, err := s.get(s.life, &query{Last: s.storedSubject(">")}, requestTimeout, func(p *page) error {
			if len(p.records) > 0 {
				return nil
			}
			v, err := s.stream.Refresh(s.life, requestTimeout)
			if err == nil && v.Msgs > 0 {
				return errBehind
			}
			return err
		})
		if err != nil || len(newest.records) == 0 || newest.records[0].subject == "" {
			return p, err
		}
		witness = newest.records[0].subject
		q.Lasts = append(slices.Clip(keys), witness)
	}
}

func (s *sweep) query(probes []probe, onlyNews bool) *query {
	s.mu.Lock()
	defer s.mu.Unlock()
	subjects, from := make(map[string]bool, len(probes)), s.view.LastSeq
	for _, p := range probes {
		subjects[p.subject], from = true, min(from, max(p.proven, p.sequence))
	}
	q := &query{Lasts: slices.Collect(maps.Keys(subjects))}
	if onlyNews {
		q.From = from + 1
	}
	return q
}

// compare tells each follower of its key's last message. If the answer is partial,
// it returns the probes that it says nothing about.
func (s *sweep) compare(probes []probe, answer *page, lasts map[string]*record, partial, onlyNews bool) (rest []probe) {
	// With no message, the answer can be from a mirror of other keys, or from a replica
	// that has yet to get these.
	proven := answer.origin != "" || !s.mirrored() && (answer.upTo > 0 || !s.view.Replicated)
	rewritten := false

	s.mu.Lock()
	for _, p := range probes {
		switch last := lasts[p.subject]; {
		case p.ended:
		case last == nil && partial:
			rest = append(rest, p)
		case last == nil && onlyNews:
			p.check(s.view, proven)
		case last == nil:
			s.absent = append(s.absent, p)
		case last.sequence < p.sequence && answer.upTo >= p.sequence, p.at.differs(last):
			rewritten = true
		case last.sequence > p.at.sequence:
			if onlyNews && last.sequence > p.since {
				s.noteMissed(p.key, last)
			}
			p.owed = max(p.owed, last.sequence)
			p.offer(last)
			if last.next.Epoch == p.at.next.Epoch { // then any gap can be counted
				p.check(s.view, true)
			}
		default:
			p.check(s.view, true)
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
		default:
			p.check(s.view, true)
		}
	}
	return nil
}
