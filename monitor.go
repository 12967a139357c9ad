package broadcast

import (
	"iter"

	"github.com/broadcast/broadcast/internal/untyped"
)

// Stats describes one channel or topic. It does not show the losses of a stalled
// receiver, because Len stops at the capacity and Missed grows only when that receiver
// reads again. To monitor loss, use [Totals].
type Stats struct {
	Sent      uint64 // messages sent, which is the position of the next
	Missed    uint64 // the sum of the gaps and drops reported to receivers so far
	Receivers int    // as Sender.ReceiverCount
	Len       int    // as Sender.Len
	Cap       int    // as Sender.Cap
}

// Stats returns the channel's figures. They are read one after another, so on a
// busy channel they do not describe a single instant.
func (s *Sender[T]) Stats() Stats { return Stats(senderOf(s).Channel().Stats()) }

// Totals are the figures of a whole channel or [Topics], for a metrics collector. Sent and Lost
// never decrease, so they suit counters. Receivers and MaxBacklog suit gauges.
type Totals struct {
	// Sent counts each accepted message once, however many receivers it has. Lost is
	// the sum of [ReceiverInfo].Lost over all receivers, past and present.
	Sent, Lost uint64
	Receivers  int    // open receivers
	MaxBacklog uint64 // the greatest Receiver.Len among them
}

// A ReceiverInfo describes one open receiver.
type ReceiverInfo struct {
	// Label is from [Receiver.SetLabel] or [WithCallerLabels], and is otherwise empty.
	Label string

	// Backlog is the receiver's [Receiver.Len]. It does not count messages that the
	// receiver has taken and that still wait elsewhere, as in a socket's buffers.
	//
	// Lost counts the messages that were overwritten or dropped before the receiver
	// read them, whether or not the receiver has been told. It leaves out messages that
	// were gone before the receiver subscribed, and messages that the receiver skipped
	// or discarded while they were still held.
	Backlog, Lost uint64
}

// Totals returns the channel's figures, which are exact on a channel at rest. It takes time in
// proportion to the number of receivers, and holds up a send only briefly.
func (s *Sender[T]) Totals() Totals { return Totals(senderOf(s).Channel().Totals()) }

// Receivers returns an iterator over the open receivers, in no order. It leaves out
// receivers that have unsubscribed. A receiver that comes or goes during the loop may
// or may not be yielded. The loop may call any method.
func (s *Sender[T]) Receivers() iter.Seq[ReceiverInfo] { return receiversOf(senderOf(s).Channel()) }

// Totals returns the figures of all topics and inboxes together, which are exact when
// ts is at rest. Sent and Lost do not fall when a topic is removed or a receiver
// closes. Totals takes time in proportion to the number of topics and receivers, and
// holds up a send only briefly.
func (ts *Topics[K, T]) Totals() Totals { return Totals(topicsOf(ts).Totals()) }

// Receivers returns an iterator over the open receivers of all topics and inboxes, in
// no order. It includes a receiver that is still open on a closed topic, for as long as
// the program refers to that receiver. It leaves out receivers that have unsubscribed.
// A receiver that comes or goes during the loop may or may not be yielded. The loop may
// call any method.
func (ts *Topics[K, T]) Receivers() iter.Seq[ReceiverInfo] { return receiversOf(topicsOf(ts)) }

//go:noinline
func receiversOf(m untyped.Monitored) iter.Seq[ReceiverInfo] {
	return func(yield func(ReceiverInfo) bool) {
		m.Receivers(func(r untyped.ReceiverInfo) bool { return yield(ReceiverInfo(r)) })
	}
}

// SetLabel sets the label under which [Sender.Receivers] and [Topics.Receivers] show r, such as a
// client's address. It is safe from any goroutine. A clone does not inherit the label.
func (r *Receiver[T]) SetLabel(label string) { receiverOf(r).SetLabel(label) }
