// This file has the ways to wait for something other than a message: for a receiver to be
// ready, to lag or to end, for receivers to catch up, and for them to come and go.

package broadcast

import (
	"context"
)

// Ready returns a chan for use in a select. The chan is closed once [Receiver.TryRecv]
// would return something other than [ErrEmpty], and never earlier. Call Ready again
// after each receive. A receiver that has reached the end is always ready, so leave the
// loop on [ErrClosed].
//
// Ready starts no goroutine, and a chan that nobody waits on has no lasting cost.
func (r *Receiver[T]) Ready() <-chan struct{} { return receiverOf(r).Ready() }

// Flush waits until every open receiver is past all the messages sent before the call.
// A receiver is past a message once it has received the message or lagged beyond it.
// Under [Receiver.Chan] and [Receiver.Forward], the message must also have been
// delivered to the chan or dropped. Under [Receiver.Consume], the callback must also
// have returned, so a Flush in that callback waits for itself. Flush does not wait for
// a receiver that closes or unsubscribes.
//
// Flush works on a closed Sender, so Close followed by Flush is a graceful shutdown.
// The only error is ctx.Err(). Flush returns that error if ctx is already done, even
// when there is nothing to wait for.
func (s *Sender[T]) Flush(ctx context.Context) error { return senderOf(s).Flush(ctx) }

// NoReceivers returns a chan that is closed as soon as the channel has no receiver,
// which may be at once. After a new subscription, call NoReceivers again for a fresh
// chan.
func (s *Sender[T]) NoReceivers() <-chan struct{} { return senderOf(s).Channel().NoReceivers() }

// AnyReceivers returns a chan that is closed as soon as the channel has a receiver,
// which may be at once. Closing the channel does not close that chan, so wait for it in
// a select with a context.
func (s *Sender[T]) AnyReceivers() <-chan struct{} { return senderOf(s).Channel().AnyReceivers() }

// AfterLag arranges to call f once, in a new goroutine, as soon as a send overwrites a
// message that r has yet to read. Nobody need be receiving from r. If r already has a
// lag to report, f starts at once. AfterLag never calls f for a receiver that has
// missed nothing. For example, this line cuts off a client that is stuck in a write:
//
//	defer rx.AfterLag(cancel)()
//
// Calling stop undoes the arrangement, and reports whether that call kept f from
// running. [Receiver.Close] and [Receiver.Unsubscribe] undo the arrangement too.
// Several calls of AfterLag are independent of one another. AfterLag panics if f is
// nil.
func (r *Receiver[T]) AfterLag(f func()) (stop func() bool) {
	return receiverOf(r).AfterLag(f)
}

// Done returns a chan that is closed once r is closed and any Consume, Chan or Forward
// on r has ended. [Receiver.Consume] and [Receiver.Forward] return this same chan. If
// nothing has taken r over, only [Receiver.Close] closes the chan: neither Unsubscribe
// nor the close of the channel does. Done may be called at any time.
func (r *Receiver[T]) Done() <-chan struct{} { return receiverOf(r).Done() }

// AfterDone arranges to call f, in a new goroutine, once the chan of [Receiver.Done] is
// closed. It owns no goroutine until then. Calling stop undoes the arrangement, and
// reports whether that call kept f from running. AfterDone panics if f is nil.
func (r *Receiver[T]) AfterDone(f func()) (stop func() bool) { return receiverOf(r).AfterDone(f) }
