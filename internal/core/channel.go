package core

import (
	"math/rand/v2"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
)

// A channel is what the handles share: an engine, and the bookkeeping that is
// the same for both engines.
type channel struct {
	engine engine // first; see receiver.ch

	cfg     *config.Config
	limits  *limits                   // nil without WithMaxAge or WithMaxBytes
	watches sched.Pointer[lagWatches] // from the first AfterLag on
	owner   owner                     // nil for a plain channel
	epoch   uint64

	clones sched.Uint32 // open Senders less one, while the engine is open; never leaves noSenders
	weak   sched.Uint32
	missed sched.Uint64
	ending sched.Pointer[error] // what drained receivers get; set before the engine closes, or nil for ErrClosed
}

const (
	minusOne  = ^uint32(0)
	noSenders = minusOne
)

// An owner is the topic or the inbox that a channel belongs to. It counts the
// receivers, so they come and go through it.
type owner interface {
	resubscribe() *receiver
	clone(r, clone *receiver)
	leave(r *receiver, keep bool)
}

// init prepares a zero channel, which counts one Sender. If first is not nil, it is
// subscribed.
func (ch *channel) init(cfg *config.Config, expirer *expirer, first *receiver) {
	ch.cfg, ch.epoch = cfg, max(rand.Uint64(), 1)
	if cfg.Limited() {
		ch.limits = newLimits(ch, expirer)
	}
	if first == nil {
		ch.engine.Init(cfg, nil)
	} else {
		ch.engine.Init(cfg, &first.cursor)
	}
}

func (ch *channel) values() Values { return ch.cfg.Type.Core.(Values) }

// close ends the channel. The first caller's cause wins, and every caller
// returns with the engine closed.
func (ch *channel) close(cause error) {
	if ch.engine.Closed() {
		return
	}
	ch.ending.CompareAndSwap(nil, new(errs.ClosedBy(cause)))
	ch.engine.Close()
	ch.engine.Roster().NudgeSenders()
}

// subscribe returns a receiver at the position that start chooses. It fails only
// if that is a future one.
func (ch *channel) subscribe(start config.Start) (*receiver, error) {
	r := newReceiver()
	notBefore := uint64(0)
	if l := ch.limits; l != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		notBefore = l.kept()
	}
	if err := ch.engine.Subscribe(&r.cursor, start, notBefore); err != nil {
		return nil, err
	}
	return r, nil
}

// resume is subscribe at a bookmark.
func (ch *channel) resume(epoch, position uint64) (*receiver, error) {
	if epoch == ch.epoch {
		if r, err := ch.subscribe(config.At(position)); err == nil {
			return r, nil
		}
	}
	return nil, errs.ErrStaleBookmark
}

// oldest returns the oldest position that the channel still holds or might.
func (ch *channel) oldest() uint64 { return ch.engine.Oldest(ch.engine.Sent()) }

// StrongCount finishes the last Sender's close before it reports zero, so that no
// caller sees a channel that has no Sender and is still open.
func (ch *channel) StrongCount() int {
	clones := ch.clones.Load()
	if clones == noSenders {
		ch.close(nil)
	}
	if ch.engine.Closed() {
		return 0
	}
	return int(clones) + 1
}

func (ch *channel) Len() int {
	next := ch.engine.Sent()
	return int(min(ch.engine.Roster().Backlog(next, roster.Needed), next-ch.engine.Oldest(next)))
}

func (ch *channel) MaxBacklog() uint64 {
	return ch.engine.Roster().Backlog(ch.engine.Sent(), roster.Read)
}

func (ch *channel) Stats() Stats {
	return Stats{
		Missed:    ch.missed.Load(),
		Sent:      ch.engine.Sent(),
		Receivers: ch.ReceiverCount(),
		Len:       ch.Len(),
		Cap:       ch.Cap(),
	}
}

func (ch *channel) Cap() int                      { return int(ch.cfg.Cap) }
func (ch *channel) WeakCount() int                { return int(ch.weak.Load()) }
func (ch *channel) ReceiverCount() int            { return ch.engine.Receivers() }
func (ch *channel) NoReceivers() <-chan struct{}  { return ch.engine.When(true) }
func (ch *channel) AnyReceivers() <-chan struct{} { return ch.engine.When(false) }
