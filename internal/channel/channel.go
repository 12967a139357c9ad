// Package channel is one broadcast channel, but for the type of its values. What is here
// is the same for both engines. Package router makes topics and inboxes of channels.
//
// Start at send.go and receiver.go.
package channel

import (
	"math/rand/v2"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// A Channel is what the handles share: an engine, and the bookkeeping around it.
type Channel struct {
	engine chosenEngine

	limits  *limits                   // nil without WithMaxAge or WithMaxBytes
	watches sched.Pointer[lagWatches] // from the first AfterLag on
	owner   Owner                     // nil for a plain channel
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

// An Owner is the topic or the inbox that a channel belongs to. It counts the
// receivers, so they come and go through it.
type Owner interface {
	// Resubscribe returns a new receiver, at the tail.
	Resubscribe() *Receiver
	// Clone must call r.CloneCursor, and Leave must call r.LeaveRing.
	Clone(r, clone *Receiver)
	Leave(r *Receiver, keep bool)

	// Expire is called when the messages before next are too old. It reports whether
	// it wants to be called again.
	Expire(next uint64) (again bool)
	// Workers returns the queue that runs the channel's consumers, or nil if the channel
	// has workers of its own.
	Workers() *sleep.RunQueue
	// Bypass returns the way past the ring, or nil if there is none.
	Bypass() *Bypass
}

// New returns the first Sender of a new channel.
//
//go:noinline
func New(cfg *config.Config) untyped.Sender {
	if cfg.MaxIdleTopics != 0 {
		panic("broadcast: WithMaxIdleTopics is for NewTopics, not for a single channel")
	}
	plain := new(struct {
		Channel
		lost sched.Uint64
	})
	plain.Init(cfg, nil, NewExpirer(cfg, 1).Queue(0), &plain.lost, nil)
	return plain.newSender(true)
}

// Init prepares a zero Channel, which counts one Sender. The losses of its receivers are
// added to lost. The queue is for an age limit. If first is not nil, it is subscribed.
func (ch *Channel) Init(cfg *config.Config, owner Owner, queue *ExpiryQueue, lost *sched.Uint64, first *Receiver) {
	ch.owner, ch.epoch = owner, max(rand.Uint64(), 1)
	ch.engine.Roster().Lost = lost
	if first == nil {
		ch.engine.Init(cfg, nil)
	} else {
		first.ch = ch
		ch.engine.Init(cfg, &first.cursor)
	}
	if cfg.Limited() {
		ch.limits = newLimits(ch, queue)
	}
}

// config is not a field, which would put a topic in a larger size class.
func (ch *Channel) config() *config.Config { return ch.engine.Config() }

func (ch *Channel) values() untyped.Values { return ch.config().Type.Shell.(untyped.Values) }

// Close ends the channel. The first caller's cause wins, and every caller
// returns with the engine closed.
func (ch *Channel) Close(cause error) {
	if ch.engine.Closed() {
		return
	}
	ch.bypass().shut()
	ch.ending.CompareAndSwap(nil, new(errs.ClosedBy(cause)))
	ch.engine.Close()
	ch.engine.Roster().NudgeSenders()
}

// CloseAt ends a channel that has no receiver and reports true, if its next send is at next.
func (ch *Channel) CloseAt(next uint64) bool {
	if !ch.engine.CloseAt(next) {
		return false
	}
	ch.engine.Roster().NudgeSenders()
	return true
}

// Subscribe returns a receiver at the position that start chooses. It fails only
// if that is a future one.
func (ch *Channel) Subscribe(start config.Start) (*Receiver, error) {
	r := NewReceiver(ch.config())
	r.ch = ch
	ch.bypass().shut()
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

// Resume is Subscribe at a bookmark.
func (ch *Channel) Resume(epoch, position uint64) (*Receiver, error) {
	if epoch == ch.epoch {
		if r, err := ch.Subscribe(config.At(position)); err == nil {
			return r, nil
		}
	}
	return nil, errs.ErrStaleBookmark
}

// Newest returns the newest message that a channel with history keeps, or nil, and the size
// that was counted for that message. The caller keeps senders out.
func (ch *Channel) Newest() (v value.Ptr, size uint64) {
	next := ch.Next()
	if next == ch.config().Origin {
		return value.Ptr{}, 0
	}
	if l := ch.limits; l != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.kept() == next {
			return value.Ptr{}, 0
		}
		size = l.total - l.record(next-1).before
	}
	return ch.engine.Fetch(next - 1), size
}

// Next returns the position of the next send.
func (ch *Channel) Next() uint64 { return ch.engine.Sent() }

// oldest returns the oldest position that the channel still holds or might.
func (ch *Channel) oldest() uint64 { return ch.engine.Oldest(ch.engine.Sent()) }

// StrongCount finishes the last Sender's close before it reports zero, so that no
// caller sees a channel that has no Sender and is still open.
func (ch *Channel) StrongCount() int {
	clones := ch.clones.Load()
	if clones == noSenders {
		ch.Close(nil)
	}
	if ch.engine.Closed() {
		return 0
	}
	return int(clones) + 1
}

func (ch *Channel) Cap() int                      { return int(ch.config().Cap) }
func (ch *Channel) WeakCount() int                { return int(ch.weak.Load()) }
func (ch *Channel) ReceiverCount() int            { return ch.engine.Receivers() }
func (ch *Channel) NoReceivers() <-chan struct{}  { return ch.engine.When(true) }
func (ch *Channel) AnyReceivers() <-chan struct{} { return ch.engine.When(false) }
