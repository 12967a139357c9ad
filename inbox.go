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

// An Inbox is one subscriber's own ring, which the sends of a [Topics] fill before
// they return. It gets, once, each message whose key it has added or that its Match
// function accepts, and nothing else. So other traffic never overwrites its messages,
// and it holds up no send that it does not want. A send that happens before another
// arrives before it, whatever the keys.
//
// Add, Remove and Match are safe from any goroutine, and apply to every send that
// begins after they return.
//
// Clone and Resubscribe give further receivers of the same inbox. Each gets every
// message, and together they count as one. The inbox ends when the last of them
// closes or unsubscribes, as at the end of Consume or Forward, or when the Topics
// closes. Add, Remove and Match then do nothing. An inbox has no history, and its
// bookmarks are always stale.
//
// Inboxes come from [Topics.NewInbox]. The methods of a nil or zero Inbox panic.
type Inbox[K comparable, T any] struct {
	inbox untyped.Inbox
	*Receiver[Message[K, T]]
}

func (in *Inbox[K, T]) core() untyped.Inbox {
	if in == nil || in.inbox == nil {
		panic("broadcast: nil or zero Inbox; get one from Topics.NewInbox")
	}
	return in.inbox
}

// NewInbox returns an Inbox that wants nothing yet. Its capacity is as for [New].
// Of the options of ts, [WithMaxBytes] applies to it.
func (ts *Topics[K, T]) NewInbox(capacity int) *Inbox[K, T] {
	in, r := ts.core().NewInbox(capacity)
	return &Inbox[K, T]{in, newReceiver[Message[K, T]](r)}
}

// Add makes the inbox want the messages sent to keys. It is idempotent. For those
// keys the inbox counts as a receiver in [Topics.Stats], [Topics.Len], [Topics.Keys]
// and [Topics.WhileSubscribed].
func (in *Inbox[K, T]) Add(keys ...K) { in.add(keys, false) }

// AddLast is [Inbox.Add] that also puts each key's current value in the inbox: the newest message
// that the key's topic keeps, which takes [WithHistory]. No message of the key falls between that
// one and the next to arrive. It may come twice, and no older one follows it, except from a
// SendWait that was already waiting for this inbox.
//
// For a key that the inbox has already, AddLast puts the newest message in again. So a reader that
// has lagged can catch up on each key's state. Like a Send, AddLast overwrites the oldest message
// of a full inbox. It does not count in [Totals].Sent.
func (in *Inbox[K, T]) AddLast(keys ...K) { in.add(keys, true) }

func (in *Inbox[K, T]) add(keys []K, last bool) {
	core := in.core()
	for _, key := range keys {
		core.Add(value.To(&key), last)
	}
}

// Remove undoes [Inbox.Add], and keeps what has arrived. It is idempotent. A
// SendWait that has begun may go on waiting for this inbox, until it reads or ends.
func (in *Inbox[K, T]) Remove(keys ...K) {
	core := in.core()
	for _, key := range keys {
		core.Remove(value.To(&key))
	}
}

// Match makes the inbox want the messages that f accepts, whatever their keys. It
// replaces an earlier function, and nil clears it.
//
// Every send calls f once, on the sender's goroutine and with no lock held, so f
// must be quick and safe for concurrent use. It may call anything; what it sends
// arrives before the message that it is asked about, and is put to it too. If f
// panics, so does the send, which has then reached nobody.
func (in *Inbox[K, T]) Match(f func(key K, v T) bool) { in.core().Match(f, f == nil) }

// ForwardValues is [Receiver.Forward] into a chan of the values alone, without their
// keys. So a hub can go on handing out chans of its own type.
func (in *Inbox[K, T]) ForwardValues(ctx context.Context, ch chan<- T, opts ForwardOptions) (done <-chan struct{}) {
	return in.core().ForwardValues(ctx, in.Receiver.core(), value.To(in), ch, untyped.ForwardOptions(opts))
}
