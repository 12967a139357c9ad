package keyed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// A key's subscription to its live subject can fail in three ways, and the server
// confirms none of the three:
//
//   - The server refuses it, for a permission or for max_subscriptions: see verify.
//   - It has yet to reach the leader's server: see recheck.
//   - Nothing is routed to it, as in an account that lacks the import: see silence.

// change brings k's subscription up to date, in the background: it drops any that k has,
// and makes a new one unless k is gone. r.mu is held.
func (r *Reader) change(k *key) {
	r.changes = append(r.changes, k)
	if !r.changing && !r.closed {
		r.changing = true
		r.tasks.Go(r.applyChanges)
	}
}

// applyChanges can block.
func (r *Reader) applyChanges() {
	c := r.stream.Conn
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(r.changes) > 0 {
		k := r.changes[0]
		r.changes[0], r.changes = nil, r.changes[1:]
		old, gone := k.sub, k.gone
		r.mu.Unlock()

		var sub *nats.Subscription
		var err error
		if old != nil {
			old.Unsubscribe()
		}
		before := c.LastComplaint()
		if !gone {
			sub, err = c.NC.ChanSubscribe(k.subject, r.live)
		}

		r.mu.Lock()
		k.sub = sub
		if calls := k.calls; calls != nil && calls.before == nil {
			calls.before, calls.failure = before, err
			close(calls.subscribed)
		}
	}
	r.changes, r.changing = nil, false
}

var errRefused = errors.New("the server has refused the subscription")

// confirm returns the server's refusal of k's subscription, if any. The server must have
// answered a request since the subscription was made, and another must have begun.
func (r *Reader) confirm(ctx context.Context, k *key, calls *calls, timeout time.Duration) error {
	complaint := r.stream.Conn.Complaint()
	r.mu.Lock()
	_, refused := r.refused[k]
	k.accepted = k.accepted || !refused && complaint == calls.before && complaint.Err() == nil
	accepted := k.accepted
	r.mu.Unlock()
	if accepted {
		return nil
	}
	told, err := r.verify(ctx, []*key{k}, timeout)
	if err == nil && !told && complaint.Refuses(calls.before, k.subject) {
		return complaint.Err()
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	k.accepted = err == nil && r.refused[k] == nil
	return cmp.Or(err, r.refused[k])
}

// verify finds out which of keys the server has a subscription for, and records the
// others in r.refused. It reports whether the server could be made to tell.
func (r *Reader) verify(ctx context.Context, keys []*key, timeout time.Duration) (told bool, err error) {
	subs, asked := []*nats.Subscription{r.yields}, []*key{nil} // the first shows whether the method works
	r.mu.Lock()
	for _, k := range keys {
		if k.sub != nil {
			subs, asked = append(subs, k.sub), append(asked, k)
		}
	}
	r.mu.Unlock()
	reached, err := r.stream.Conn.Reaches(ctx, r.writer.yieldSubject("%"), subs, timeout) // which is no writer's
	if err != nil || !reached[0] {
		return false, err
	}
	cause := cmp.Or(r.stream.Conn.Complaint().Err(), errRefused)
	r.mu.Lock()
	defer r.mu.Unlock()
	for i, k := range asked {
		switch {
		case k == nil || k.gone || k.sub != subs[i]:
		case reached[i]:
			delete(r.refused, k)
		default:
			r.refused[k], k.accepted = cause, false
		}
	}
	return true, nil
}

// audit verifies the subscriptions that may have been refused since they were accepted:
// by a reload of the server's permissions, or when the client made them again after a
// reconnect. It renews those, and returns an error while any has receivers.
func (r *Reader) audit(v *stream.View) error {
	complaint := r.stream.Conn.Complaint()
	all := complaint.Err() != nil && (complaint != r.audited || v.Breaks != r.auditedBreaks)
	var keys []*key
	r.mu.Lock()
	if all || len(r.refused) > 0 {
		for _, k := range r.keys {
			if r.refused[k] != nil || all && k.accepted {
				keys = append(keys, k)
			}
		}
	}
	r.mu.Unlock()
	if len(keys) > 0 {
		if _, err := r.verify(r.life, keys, requestTimeout); err != nil {
			return err
		}
	}
	r.audited, r.auditedBreaks = complaint, v.Breaks

	r.mu.Lock()
	defer r.mu.Unlock()
	var err error
	for k, cause := range r.refused {
		if r.change(k); len(k.followers) > 0 {
			err = fmt.Errorf("subscribe to key %q: %w", k.name, cause)
		}
	}
	return err
}

// A subscription travels to the leader's server apart from our requests, which can
// overtake it. What is sent in between is not republished to us. So until a key has had a
// live message, it is swept on its own: after firstRecheck, and then at four times the age.
const firstRecheck = 50 * time.Millisecond

// A recheck is the schedule of such a key.
type recheck struct{ since, due time.Time }

// scheduleRechecks is for a key whose subscription is new to the server. r.mu is held.
func (r *Reader) scheduleRechecks(k *key) {
	if r.closed || !r.stream.Clustered && !r.stream.View().Remote {
		return
	}
	if r.rechecks == nil {
		r.rechecks = make(map[*key]recheck)
		r.tasks.Go(r.recheck)
	}
	now := time.Now()
	r.rechecks[k] = recheck{now, now.Add(firstRecheck / 2)}
}

// recheck runs until no key is on the schedule.
func (r *Reader) recheck() {
	for retry.Sleep(r.life, firstRecheck) {
		var due []*key
		now := time.Now()
		r.mu.Lock()
		if len(r.rechecks) == 0 {
			r.rechecks = nil
			r.mu.Unlock()
			return
		}
		for k, c := range r.rechecks {
			if now.Before(c.due) {
				continue
			}
			due = append(due, k)
			if age := 4 * now.Sub(c.since); age < maxPeriod {
				r.rechecks[k] = recheck{c.since, c.since.Add(age)}
			} else {
				delete(r.rechecks, k)
			}
		}
		r.mu.Unlock()
		if len(due) > 0 {
			r.sweepOnly(due) // the next whole sweep reports a failure
		}
	}
}

// A silence is a run of messages that sweeps have found and that did not come live, with
// none between that did. A short run is a loss in transit. A run that spans most of a
// period means that nothing gets through. Only a live message disproves that, and a quiet
// key may never have one, so the verdict lapses.
type silence struct {
	first int64     // when its first message was stored, in Unix nanoseconds
	until time.Time // the verdict's end, or zero
}

const verdictTime = time.Minute

var errUnheard = errors.New("the stream has new messages, but the server does not republish them to this instance, " +
	"so each waits for a sweep; another account must import the live subjects")

// noteMissed records that a sweep has found a message of k, unless that came live.
// r.mu is held.
func (s *sweep) noteMissed(k *key, rec *record) {
	if _, excused := s.rechecks[k]; excused || s.refused[k] != nil || !s.whole || rec.sequence <= k.heard || rec.stored == 0 {
		return
	}
	for _, of := range [...]*key{k, nil} {
		run, begun := s.silences[of]
		if !begun {
			run.first = rec.stored
		} else if time.Duration(rec.stored-run.first) > s.period()*3/4 {
			run.until = time.Now().Add(verdictTime)
		}
		s.silences[of] = run
	}
}

// deaf returns an error if republished messages do not get through. r.mu is held.
func (r *Reader) deaf() error {
	now := time.Now()
	for _, run := range r.silences {
		if now.Before(run.until) && len(r.keys) > 0 {
			return fmt.Errorf("%w, %s", errUnheard, r.liveSubject(">"))
		}
	}
	return nil
}
