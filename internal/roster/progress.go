package roster

import (
	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/mwcas"
)

// A Progress is the part of a receiver's cursor that is the same in both engines.
type Progress struct {
	// Pos is the position of the next message to receive, with the flags below.
	// While the receiver is open, only it moves it, and only forward.
	Pos sched.Uint64

	// Exit is nil until the receiver leaves. It changes together with the
	// engine's count of receivers.
	Exit mwcas.Word[Unread]

	// The receiver reports when it moves beyond alarm, or leaves with one set. Whoever
	// waits for it lowers alarm and then looks at the receiver; the receiver moves and
	// then looks at alarm.
	alarm sched.Uint64

	First uint64 // positions before this were gone when the receiver joined

	delivery sched.Pointer[Delivery] // set when the receiver is taken over
	account  sched.Pointer[account]  // from its first loss or label on
	link     *chain.Link[member]     // belongs to whoever makes it join, and then leave
}

// No message has a flagged position, so a flag stops the fast path of a receive
// at no cost to it, even one that is under way.
const (
	lagging  = 1 << 63 // the next message is gone
	Detached = 1 << 62 // for the lock-based engine: the cursor is counted out of the ring
	flags    = lagging | Detached
)

const never = 1<<64 - 1

// Unflagged returns the position in a value of Pos.
func Unflagged(raw uint64) uint64 { return raw &^ flags }

// Place sets the position of a Progress that is not yet in use. If alarmed, it
// reports its first move.
func (p *Progress) Place(pos, first uint64, alarmed bool) {
	p.First = first
	if pos < first {
		pos |= lagging
	}
	alarm := uint64(never)
	if alarmed {
		alarm = 0
	}
	if p.Pos.Load() != pos { // a store is a fence
		p.Pos.Store(pos)
	}
	if p.alarm.Load() != alarm {
		p.alarm.Store(alarm)
	}
}

// Position returns that of the next message to receive.
func (p *Progress) Position() uint64 { return Unflagged(p.Pos.Load()) }

// StepBack takes back the last receive of a receiver that has closed.
func (p *Progress) StepBack() { p.Pos.Store(p.Pos.Load() - 1) }

// Left reports whether the receiver has closed or unsubscribed.
func (p *Progress) Left() bool { return p.Exit.Load() != nil }

// Alarmed reports whether a move to pos is to be reported.
func (p *Progress) Alarmed(pos uint64) bool { return pos > p.alarm.Load() }

// Overrun reports whether the receiver is bound to miss a message, given the
// oldest that the ring holds. A receive may have loaded that message just before
// it was overwritten. Flagging the position makes such a receive fail.
func (p *Progress) Overrun(oldest uint64) bool {
	for {
		switch raw := p.Pos.Load(); {
		case raw&lagging != 0:
			return true
		case Unflagged(raw) >= oldest:
			return false
		case p.Pos.CompareAndSwap(raw, raw|lagging):
			return true
		}
	}
}

// A Measure is a way to say how far a receiver has come.
type Measure uint8

const (
	Received Measure = iota // its position
	Needed                  // the oldest position that it may still read
	Gating                  // Needed, unless it is exempt from holding up senders
	Handled                 // its position, less a message that is still being delivered
)

// At returns how far the receiver has come.
func (p *Progress) At(by Measure) uint64 {
	pos := p.Position() // first: the delivery, read later, can only be further on
	switch by {
	case Received:
		return pos
	case Handled:
		return p.delivery.Load().handled(pos)
	case Gating:
		if d := p.delivery.Load(); d != nil && d.exempt.Load() {
			return never
		}
	}
	return max(pos, p.First)
}

// Await reports whether the receiver is open and short of goal. If so, it will
// report when it reaches goal or leaves, and perhaps earlier.
func (p *Progress) Await(goal uint64, by Measure) bool {
	sched.Lower(&p.alarm, max(goal, 1)-1)
	return p.At(by) < goal && !p.Left()
}

// TakeOver gives the receiver to the consumer of d, and reports false if it has one.
func (p *Progress) TakeOver(d *Delivery) bool { return p.delivery.CompareAndSwap(nil, d) }

// TakenOver reports whether the receiver has a consumer.
func (p *Progress) TakenOver() bool { return p.delivery.Load() != nil }

// Consumer returns the consumer that has taken the receiver over, or nil.
func (p *Progress) Consumer() sleep.Runner {
	if d := p.delivery.Load(); d != nil {
		return d.Runner()
	}
	return nil
}

// A Delivery tells what a consumer has finished with. It costs a message no write:
// unless its task is armed, a consumer is taken to be delivering the message before
// its position.
type Delivery struct {
	sleep.Task
	pinned sched.Uint64 // if not 0, the position from which a call skipped on
	exempt sched.Bool
	arming sched.Uint32 // workers that may have armed the task, and may yet take it back
}

// Pin is called before a consumer's call skips on from pos.
func (d *Delivery) Pin(pos uint64) { d.pinned.CompareAndSwap(0, pos) }

// Unpin is called when that call has returned.
func (d *Delivery) Unpin() { d.pinned.Store(0) }

// SetExempt says whether senders may pass the consumer by. After making it so, the
// caller nudges the senders.
func (d *Delivery) SetExempt(exempt bool) { d.exempt.Store(exempt) }

// BeginArming and EndArming enclose a worker's attempt to go idle, if senders hand messages
// over. A Flush does not return in between. If it did, the worker could take the task back
// from the next send, whose message would then not be in the chan when the send returns.
func (d *Delivery) BeginArming() { d.arming.Add(1) }

// EndArming follows [Delivery.BeginArming].
func (d *Delivery) EndArming() { d.arming.Add(^uint32(0)) }

// Idle reports whether the consumer has handled every message whose send has returned. Each
// attempt to arm the task must have been enclosed by BeginArming and EndArming, since a task is
// armed before its owner looks whether the message has been sent already.
func (d *Delivery) Idle() bool {
	pos, armed := d.Awaited()
	if !armed || d.arming.Load() != 0 {
		return false
	}
	still, armed := d.Awaited() // the attempt that has just ended may have taken the task back
	return armed && still == pos
}

func (d *Delivery) handled(pos uint64) uint64 {
	if d == nil {
		return pos
	}
	if from := d.pinned.Load(); from != 0 {
		return from - 1
	}
	if d.Armed() && d.arming.Load() == 0 {
		return pos
	}
	return max(pos, 1) - 1
}
