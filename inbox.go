package broadcast

import (
	"context"

	"github.com/broadcast/broadcast/internal/core"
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
	h core.Handle
	*Receiver[Message[K, T]]
}

// NewInbox returns an Inbox that wants nothing yet. Its capacity is as for [New].
// Of the options of ts, [WithMaxBytes] applies to it.
func (ts *Topics[K, T]) NewInbox(capacity int) *Inbox[K, T] {
	in, r := core.TopicsOf(untyped(ts)).NewInbox(capacity)
	return &Inbox[K, T]{in, (*Receiver[Message[K, T]])(untyped(r))}
}

// Add makes the inbox want the messages sent to keys. It is idempotent. For those
// keys the inbox counts as a receiver in [Topics.Stats], [Topics.Len], [Topics.Keys]
// and [Topics.WhileSubscribed].
func (in *Inbox[K, T]) Add(keys ...K) {
	core.InboxOf(untyped(in)).Add(value.Lend(arrayOf(keys)), len(keys))
}

// Remove undoes [Inbox.Add], and keeps what has arrived. It is idempotent. A
// SendWait that has begun may go on waiting for this inbox, until it reads or ends.
func (in *Inbox[K, T]) Remove(keys ...K) {
	core.InboxOf(untyped(in)).Remove(value.Lend(arrayOf(keys)), len(keys))
}

// Match makes the inbox want the messages that f accepts, whatever their keys. It
// replaces an earlier function, and nil clears it.
//
// Every send calls f once, on the sender's goroutine and with no lock held, so f
// must be quick and safe for concurrent use. It may call anything; what it sends
// arrives before the message that it is asked about, and is put to it too. If f
// panics, so does the send, which has then reached nobody.
func (in *Inbox[K, T]) Match(f func(key K, v T) bool) { core.InboxOf(untyped(in)).Match(f) }

// ForwardValues is [Receiver.Forward] into a chan of the values alone, without their
// keys. So a hub can go on handing out chans of its own type.
func (in *Inbox[K, T]) ForwardValues(ctx context.Context, ch chan<- T, opts ForwardOptions) (done <-chan struct{}) {
	return core.InboxOf(untyped(in)).ForwardValues(ctx, core.ReceiverOf(untyped(in.Receiver)), ch, core.ForwardOptions(opts))
}
