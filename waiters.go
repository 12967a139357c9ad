// This file has the ways to wait for something other than a message: for a receiver to be
// ready, to lag or to end, for receivers to catch up, and for them to come and go.

package broadcast

import (
	"context"
)

// Ready returns a channel for use in a select. The channel is closed once
// [Receiver.TryRecv] would return something other than [ErrEmpty], and never
// earlier. Call Ready anew after each receive. No goroutine stands behind it,
// and a channel that is never waited on costs nothing lasting.
func (r *Receiver[T]) Ready() <-chan struct{} { return r.core().Ready() }

// Flush waits until every open receiver is past all that was sent before the
// call: it has received each message or lagged past it. A receiver
// that closes or unsubscribes no longer counts. Under [Receiver.Chan] a message is
// past once it is handed on, and under [Receiver.Consume] once the function has
// returned, so a Flush from that function waits for itself.
//
// Flush works on a closed Sender, so Close and then Flush is a graceful shutdown.
// Its only error is ctx.Err(), and a context that is already done wins.
func (s *Sender[T]) Flush(ctx context.Context) error { return s.core().Flush(ctx) }

// NoReceivers returns a channel that is closed once the number of receivers is,
// or falls to, zero. After a new subscription, call it again for a fresh one.
func (s *Sender[T]) NoReceivers() <-chan struct{} { return s.core().Channel().NoReceivers() }

// AnyReceivers is the opposite of [Sender.NoReceivers]: it returns a channel that
// is closed once the number of receivers is, or rises, above zero. Closing the
// broadcast does not close it, so wait for it in a select with a context.
func (s *Sender[T]) AnyReceivers() <-chan struct{} { return s.core().Channel().AnyReceivers() }

// AfterLag is [context.AfterFunc] for falling behind. It arranges to call f once,
// in a goroutine of its own, as soon as a message that r has yet to read is
// overwritten, even though nobody is receiving. If a lag is pending, that is at
// once. It never calls f for a receiver that has missed nothing. So
//
//	defer rx.AfterLag(cancel)()
//
// cuts off a client that is stuck in a write.
//
// Calling stop undoes the arrangement, as do [Receiver.Close] and
// [Receiver.Unsubscribe]. It reports whether that call kept f from being run.
// Any number of calls to AfterLag are independent. It panics if f is nil.
func (r *Receiver[T]) AfterLag(f func()) (stop func() bool) {
	return r.core().AfterLag(f)
}

// Done returns a channel that is closed once r is closed and whatever took it over has ended.
// After [Receiver.Consume] or [Receiver.Forward], it is the channel that the call returned.
// If nothing has taken r over, only [Receiver.Close] closes the channel: neither Unsubscribe
// nor the end of the broadcast does. Done may be called at any time.
func (r *Receiver[T]) Done() <-chan struct{} { return r.core().Done() }

// AfterDone arranges to call f, in a goroutine of its own, once [Receiver.Done] is closed.
// It owns no goroutine until then. Calling stop undoes the arrangement, and reports whether
// that kept f from being run. AfterDone panics if f is nil.
func (r *Receiver[T]) AfterDone(f func()) (stop func() bool) { return r.core().AfterDone(f) }
