package broadcast

import (
	"context"

	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// A Message is what an [Inbox] receives: a value, and the key that it was sent to.
type Message[K comparable, T any] struct {
	Key   K
	Value T
}

// An Inbox gathers the messages of several keys of a [Topics] for one subscriber. It
// gets each message whose key it has added or that its Match function accepts, and gets
// that message once. Read an Inbox with the methods of its [Receiver].
//
// An Inbox has a ring of its own, which each send fills before it returns. So messages
// that the inbox does not want never overwrite its messages, and the inbox holds up no
// send that it does not want. If one send happens before another, its message arrives
// first, whatever the two keys.
//
// Add, Remove and Match are safe from any goroutine, and apply to every send that
// begins after they return. An inbox that wants a message throughout the send gets that
// message, even if it changes between keys and Match functions meanwhile.
//
// Clone and Resubscribe return further receivers of the same inbox. Each of them gets
// every message, and a send counts them all as one. The inbox ends when its last
// receiver closes or unsubscribes, as at the end of Consume or Forward, or when the
// Topics closes. Add, Remove and Match then do nothing.
//
// An inbox has no history, and its bookmarks are always stale.
//
// Set a finalizer or a cleanup on the embedded Receiver, not on the Inbox. The
// receiving methods keep only that Receiver alive.
//
// Inboxes come from [Topics.NewInbox]. The methods of a nil or zero Inbox panic.
type Inbox[K comparable, T any] struct {
	inbox untyped.Inbox
	*Receiver[Message[K, T]]
}

//go:noinline
func inboxOf[K comparable, T any](in *Inbox[K, T]) untyped.Inbox {
	if in == nil || in.inbox == nil {
		panic("broadcast: nil or zero Inbox; get one from Topics.NewInbox")
	}
	return in.inbox
}

// NewInbox returns an Inbox that wants no message yet. See [New] for the capacity. Of
// the options of ts, [WithMaxBytes] and [WithCallerLabels] apply to the inbox.
func (ts *Topics[K, T]) NewInbox(capacity int) *Inbox[K, T] {
	in, r := topicsOf(ts).NewInbox(capacity)
	return &Inbox[K, T]{in, newReceiver[Message[K, T]](r)}
}

// Add makes the inbox want the messages sent to keys. It is idempotent. For those keys
// the inbox counts as a subscriber in [Topics.Stats], [Topics.Len], [Topics.Keys] and
// [Topics.WhileSubscribed].
//
// Every message that enters a key's topic after Add has returned is offered to the
// inbox, even if its send began earlier. So call Add first and take a snapshot
// afterwards. The snapshot and the inbox may then overlap, but leave no gap.
func (in *Inbox[K, T]) Add(keys ...K) { in.add(keys, false) }

// AddLast adds keys to the inbox, and puts each key's current value in the inbox. The
// current value is the newest message that the key's topic keeps, so a Topics without
// history has none. No message of the key falls between that value and the next message
// to arrive. The value may arrive twice. No older message follows it, except from a
// SendWait that was already waiting for this inbox.
//
// If the inbox has a key already, AddLast puts the current value in again, so a reader
// that has lagged can catch up. AddLast overwrites the oldest messages of a full inbox,
// which causes another lag. So after a lag, call SkipToLast(0) before AddLast, and give
// the inbox room for all its keys.
//
// The values that AddLast puts in do not count in [Totals].Sent.
func (in *Inbox[K, T]) AddLast(keys ...K) { in.add(keys, true) }

func (in *Inbox[K, T]) add(keys []K, last bool) {
	core := inboxOf(in)
	for _, key := range keys {
		core.Add(value.To(&key), last)
	}
}

// Remove takes keys out of the inbox's set. Messages that have arrived stay, and a
// Match function may still accept the keys. Remove is idempotent. A SendWait that has
// begun may go on waiting for this inbox, until the inbox is read or ends.
func (in *Inbox[K, T]) Remove(keys ...K) {
	core := inboxOf(in)
	for _, key := range keys {
		core.Remove(value.To(&key))
	}
}

// Match makes the inbox want the messages that f accepts, whatever their keys. It
// replaces any earlier function, and a nil f clears the function.
//
// Every send to the Topics calls f once, on the sender's goroutine and with no lock
// held. So f must be quick, and safe for concurrent use. It may call any method. If f
// sends a message, f is asked about that message too, and that message arrives first.
// If f panics, the send panics and has reached nobody.
//
// Every [Topics.Flush] waits for an inbox that has a Match function, so a callback of
// this inbox must not call Flush. A Match function does not count as a subscriber in
// [Topics.Stats] or [Topics.WhileSubscribed].
func (in *Inbox[K, T]) Match(f func(key K, v T) bool) { inboxOf(in).Match(f, f == nil) }

// ForwardValues sends the value of each message to ch, without its key, so that a hub
// can hand out chans of its own type. It takes the inbox's receiver over and returns at
// once. The rules of [Receiver.Forward] apply.
func (in *Inbox[K, T]) ForwardValues(ctx context.Context, ch chan<- T, opts ForwardOptions) (done <-chan struct{}) {
	return inboxOf(in).ForwardValues(ctx, receiverOf(in.Receiver), &in.receiver, ch, untyped.ForwardOptions(opts))
}
