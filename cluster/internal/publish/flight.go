package publish

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster/internal/errs"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// Attempts is what must be remembered of the attempts under one message id. The
// zero value stands for none.
type Attempts struct {
	// Unsure is whether one may have been stored without our hearing of it.
	Unsure bool

	// Harmless, if not nil, reports whether a repeat would be stored at most once even
	// by a server that has forgotten the id. The default is [Attempts.Kept].
	Harmless func(*stream.View) bool

	repeated bool      // whether one has failed in a way that is worth a repeat
	began    time.Time // the first of those
	atLeast  uint64    // the stream's length before that

	// As of the first that may have been stored.
	length  uint64 // of the stream, at least
	process string // the view's
}

// Kept reports whether the stream has dropped none of its oldest messages from where
// an attempt may have been stored. A server that restarts rebuilds its ids from the
// messages that it holds.
func (a *Attempts) Kept(v *stream.View) bool { return v.FirstSeq <= a.length+1 }

// mayDouble reports whether another attempt could store a second copy.
func (a *Attempts) mayDouble(v *stream.View) bool {
	switch {
	case !a.Unsure, v.Process != "" && v.Process == a.process:
		return false
	case a.Harmless != nil:
		return !a.Harmless(v)
	}
	return !a.Kept(v)
}

// repeatWindow returns how long after the first attempt another may be made. The
// other half of the de-duplication window is for the last to reach the server.
func repeatWindow(v *stream.View) time.Duration { return v.Config.Duplicates / 2 }

var errWindow = errors.New("the stream's duplicate_window leaves no time for another attempt")

// A flight is a run of messages that are published without waiting for each
// other, and repeated under the same ids until the stream has them all.
//
// An attempt that is stuck on the socket outlives the call, so a flight owns its
// messages and never changes them.
type flight struct {
	*Publisher
	messages []*nats.Msg
	largest  int   // payload
	share    int64 // of the budget
	atLeast  uint64

	// Owned by publish.
	prior   *Attempts
	id      uint64 // in the inbox
	window  time.Duration
	failure error // of the last attempt
	silent  bool  // whether an answer may still come
	lost    int   // attempts that the link may have dropped for their size

	mu          sync.Mutex
	room        sync.Cond // for the attempt that waits to publish more
	sequences   []uint64  // of each message, or 0 until it is confirmed
	unconfirmed int
	attempts    []*attempt
	finish      func() // ends repeat, once an earlier attempt's answers have confirmed all
}

func (p *Publisher) newFlight(messages []*nats.Msg, prior *Attempts) *flight {
	f := &flight{Publisher: p, messages: messages, prior: prior, sequences: make([]uint64, len(messages)), unconfirmed: len(messages)}
	f.room.L = &f.mu
	size := 0
	for _, msg := range messages {
		size, f.largest = size+len(msg.Data), max(f.largest, len(msg.Data))
	}
	f.share = int64(min(max(min(len(messages), maxUnanswered), size/(budgetBytes/budgetMessages)), budgetMessages))
	return f
}

// publish stores each message once.
func (f *flight) publish(ctx context.Context) error {
	if err := f.reserve(ctx, f.share); err != nil {
		return err
	}
	defer f.budget.Release(f.share)
	if !f.prior.repeated {
		f.prior.began, f.prior.atLeast = time.Now(), f.stream.Length()
	}
	f.atLeast, f.window = f.prior.atLeast, repeatWindow(f.stream.View())
	f.id = f.inbox.Add(f)
	defer f.inbox.Remove(f.id)

	began := time.Now()
	err := f.round(ctx, retry.MinTimeout)
	if err != nil {
		err = f.repeat(ctx, began, err)
	}
	if len(f.confirmed()) < len(f.messages) {
		return err
	}
	f.link.carried(f.largest)
	return nil
}

// repeat makes further attempts after the first has failed, while that is safe.
func (f *flight) repeat(ctx context.Context, began time.Time, first error) error {
	// However short the window is, an answer gets its time.
	ctx, cancel := context.WithDeadline(ctx, began.Add(max(f.window, retry.MaxTimeout)))
	defer cancel()
	f.mu.Lock()
	if f.finish = cancel; f.unconfirmed == 0 {
		cancel()
	}
	f.mu.Unlock()

	again := func(err error) bool { return err == stream.ErrUninspected || retry.Transient(err) && f.mayRepeat() }
	err := retry.Do(ctx, again, func(timeout time.Duration) (err error) {
		if err, first = first, nil; err != nil {
			return err
		}
		return f.round(ctx, timeout)
	})
	if err == nil || ctx.Err() != nil || !retry.Transient(err) || errors.Is(err, nats.ErrConnectionClosed) {
		return err
	}
	if f.silent {
		retry.Sleep(ctx, time.Until(f.prior.began.Add(retry.MaxTimeout)))
	}
	return retry.GaveUp(cmp.Or(ctx.Err(), context.DeadlineExceeded), err)
}

// round makes one attempt, if that is safe.
func (f *flight) round(ctx context.Context, timeout time.Duration) error {
	if err := f.prepare(ctx, timeout); err != nil {
		return err
	}
	if f.prior.repeated && !f.mayRepeat() {
		return cmp.Or(f.failure, errWindow)
	}
	if f.prior.mayDouble(f.stream.View()) {
		return errs.ErrUnknownOutcome
	}
	return f.try(ctx, timeout)
}

func (f *flight) mayRepeat() bool { return time.Since(f.prior.began) < f.window }

// prepare inspects the stream after a break, and before any repeat: an operator
// may have shortened the window, or the server may have restarted.
func (f *flight) prepare(ctx context.Context, timeout time.Duration) error {
	if !f.prior.repeated && f.stream.Inspected() {
		return nil
	}
	view, err := f.stream.Refresh(ctx, timeout)
	if err != nil {
		return err
	}
	f.window = min(f.window, repeatWindow(view))
	if f.lost > 0 {
		return f.link.judge(f.largest, f.lost)
	}
	return nil
}

// try publishes what is unconfirmed, and waits until each has its answer or none
// has come for timeout.
func (f *flight) try(ctx context.Context, timeout time.Duration) error {
	a, breaks, view := f.begin(timeout), f.stream.Breaks(), f.stream.View()
	remote := view.Remote
	err := f.stream.Conn.Run(ctx, a.Exchange, func() error {
		if err := f.stream.MayPublish(); err != nil {
			return err
		}
		if remote {
			f.link.carrying(f.largest)
		}
		return f.send(ctx, a)
	})
	f.mu.Lock()
	defer f.mu.Unlock()
	f.room.Broadcast()
	if f.unconfirmed == 0 {
		return nil
	}
	if err == stream.ErrUninspected || !retry.Transient(err) {
		return err
	}
	unanswered := errors.Is(err, errs.ErrNoAnswer)
	f.prior.repeated, f.failure, f.silent = true, err, f.silent || unanswered
	if p := f.prior; !p.Unsure && (unanswered || a.unanswered > 0 || a.ambiguous) {
		p.Unsure, p.length, p.process = true, a.length, view.Process
	}
	if unanswered || errors.Is(err, nats.ErrNoResponders) {
		f.stream.Suspect(breaks)
	}
	if unanswered && remote && a.unanswered > 0 && f.link.mayHaveDropped(f.largest) {
		f.lost++
	}
	if unanswered && a.stranger != "" {
		return fmt.Errorf("%w, except from %s", err, a.stranger)
	}
	return err
}

// send publishes the messages of an attempt. It can block.
func (f *flight) send(ctx context.Context, a *attempt) error {
	c := f.stream.Conn
	for i, original := range f.messages {
		if !f.awaitRoom(a) {
			break
		}
		if !f.expect(a, i) {
			continue
		}
		if i > 0 {
			if err := cmp.Or(c.Online(), ctx.Err(), f.stream.MayPublish()); err != nil {
				return fmt.Errorf("in mid-flight: %w", err)
			}
		}
		msg := nats.Msg{Subject: original.Subject, Header: original.Header, Data: original.Data}
		msg.Reply = f.inbox.Reply(f.id, a.number*len(f.messages)+i)
		if err := c.NC.PublishMsg(&msg); err != nil {
			if errors.Is(err, nats.ErrMaxPayload) {
				err = fmt.Errorf("%w: %d bytes plus headers, and the server's limit is %d", err, len(msg.Data), c.NC.MaxPayload())
			}
			f.end(a, i, err)
			return nil
		}
	}
	f.end(a, -1, nil)
	return nil
}

// confirmed returns the sequences of the messages before the first unconfirmed.
func (f *flight) confirmed() []uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	n := 0
	for n < len(f.sequences) && f.sequences[n] != 0 {
		n++
	}
	return f.sequences[:n:n] // which never change again
}
