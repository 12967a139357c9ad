package broadcast

import (
	"iter"

	"github.com/broadcast/broadcast/internal/untyped"
)

// Stats describes a channel for monitoring.
type Stats struct {
	Sent      uint64 // messages sent, which is the position of the next
	Missed    uint64 // the sum of the lag reported to receivers so far; see also Sender.MaxBacklog
	Receivers int    // as Sender.ReceiverCount
	Len       int    // as Sender.Len
	Cap       int    // as Sender.Cap
}

// Stats returns the channel's figures. They are read one after another, so on a
// busy channel they do not describe a single instant.
func (s *Sender[T]) Stats() Stats { return Stats(s.core().Channel().Stats()) }

// Totals are the figures of a whole channel or [Topics], for a metrics collector. Sent and Lost
// never decrease, so they suit counters. Receivers and MaxBacklog suit gauges.
type Totals struct {
	// Sent counts the messages that were accepted, once each, whoever took them. Lost sums the
	// [ReceiverInfo].Lost of all receivers, past and present.
	Sent, Lost uint64
	Receivers  int    // open receivers
	MaxBacklog uint64 // the greatest Receiver.Len among them
}

// A ReceiverInfo describes one open receiver.
type ReceiverInfo struct {
	// Label is from [Receiver.SetLabel] or [WithCallerLabels], and is otherwise empty.
	Label string

	// Backlog is the receiver's [Receiver.Len].
	//
	// Lost counts the messages that were overwritten or dropped before the receiver read them,
	// whether or not the receiver has been told. It leaves out messages that were gone before
	// the receiver subscribed, and those that the receiver skipped while they were still held.
	Backlog, Lost uint64
}

// Totals returns the channel's figures, which are exact on a channel at rest. It takes time in
// proportion to the number of receivers, and holds up a send only briefly.
func (s *Sender[T]) Totals() Totals { return Totals(s.core().Channel().Totals()) }

// Receivers returns an iterator over the open receivers, in no order. A receiver that comes or
// goes meanwhile may or may not be yielded. The loop may call anything.
func (s *Sender[T]) Receivers() iter.Seq[ReceiverInfo] { return receiversOf(s.core().Channel()) }

// Totals is [Sender.Totals] over all topics and inboxes. Sent and Lost do not fall when a topic
// lapses or a receiver closes.
func (ts *Topics[K, T]) Totals() Totals { return Totals(ts.core().Totals()) }

// Receivers is [Sender.Receivers] over all topics and inboxes. It includes the receivers that are
// still open on a topic that has been closed.
func (ts *Topics[K, T]) Receivers() iter.Seq[ReceiverInfo] { return receiversOf(ts.core()) }

//go:noinline
func receiversOf(m untyped.Monitored) iter.Seq[ReceiverInfo] {
	return func(yield func(ReceiverInfo) bool) {
		m.Receivers(func(r untyped.ReceiverInfo) bool { return yield(ReceiverInfo(r)) })
	}
}

// SetLabel sets the label under which [Sender.Receivers] and [Topics.Receivers] show r, such as a
// client's address. It is safe from any goroutine. A clone does not inherit the label.
func (r *Receiver[T]) SetLabel(label string) { r.core().SetLabel(label) }
