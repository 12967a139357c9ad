// Package broadcast provides a bounded channel on which every receiver gets every
// message, or is told how many it missed. It follows Tokio's broadcast channel.
//
//	tx := broadcast.New[string](64)
//	defer tx.Close()
//
//	rx := tx.Subscribe()
//	defer rx.Close()
//
//	tx.Send("hello")
//	msg, err := rx.Recv(ctx)
//
// A [Sender] stores each message once, in a ring. Each [Receiver] has its own position
// in the ring, and all receivers see one order. [Topics] keeps a channel for each key,
// and an [Inbox] gathers the messages of several keys for one subscriber.
//
// This page is the reference. The repository's docs/guide.md says which call to choose,
// and has recipes for whole jobs.
//
// # Lagging
//
// [Sender.Send] never waits for a receiver. When the ring is full, Send overwrites the
// oldest message. A receiver that had not read that message has lagged. Its next
// receive returns a [*LaggedError] with the exact number of messages missed, and the
// receive after that returns the oldest message still held. Received plus missed always
// equals sent.
//
// [Sender.SendWait] and [Sender.TrySend] never overwrite an unread message. If every
// send on a channel is one of those two, no open receiver falls behind the ring.
//
// # Closing
//
// Every handle has a Close method, which is idempotent and safe from any goroutine.
// When the last Sender closes, receivers read what the ring still holds and then get
// [ErrClosed]. When the last Receiver closes, sends return [ErrNoReceivers] until
// somebody subscribes again, unless the channel keeps history.
//
// A call that overlaps the Close of its own handle either returns ErrClosed or
// completes as if the handle were open.
//
// The garbage collector does not close a handle. You may set a finalizer or a cleanup
// of your own on a handle. For an Inbox, set it on the inbox's Receiver.
//
// # Cancellation
//
// A receive that returns its context's error has consumed nothing, and a
// [Sender.SendWait] that does so has sent nothing. Both calls can be repeated.
// [Topics.SendWait] may have reached some subscribers before its context ended, so
// repeating that call can duplicate the message.
//
// If the context is already done, a receive returns the context's error even when a
// message is waiting. So a loop on a busy channel ends when it is cancelled.
//
// # Values
//
// Values are copied by assignment. All receivers share whatever a pointer, slice or map
// in a message refers to, so treat that data as read-only. A send happens before each
// receive of its value, in the sense of the Go memory model. A message may have any
// type that a chan can carry, which means any type under 64 KiB.
//
// # Resources
//
// An idle channel owns no goroutine and does no work. It has a timer only while
// [WithMaxAge] has something left to expire.
//
// Memory is bounded by the capacity and the number of open handles. The default engine
// allocates the ring as messages are sent, up to the capacity, and the lock-based
// engine allocates the whole ring at once. The ring does not shrink when receivers
// catch up, so a huge ring is no substitute for an unbounded queue.
//
// A channel without history lets go of values that every receiver has read. The number
// of such values that it still holds is at most about 16 plus the number of receivers,
// and those go within a few garbage collections.
//
// In the default engine, the time inside Sender.Send is bounded whatever the number of
// receivers. In the lock-based engine, the sender wakes each sleeping Recv itself. In
// both engines, [Topics.Send] calls every [Inbox.Match] function and visits each inbox
// that wants the message.
//
// # Testing
//
// The package works inside [testing/synctest]. Make the channel, and the contexts that
// you pass to it, inside the bubble. A blocked Recv counts as durably blocked, so the
// bubble does not wait for a context from outside. Callbacks run in the bubble of the
// goroutine that sent the message.
//
// # Engines
//
// The default engine is lock-free. A receiver that goes to sleep relies on a multi-word
// compare-and-swap, from package mwcas, to miss no wake-up. The build tag
// broadcast_lockbased selects a reference engine with the same behaviour, which follows
// an earlier design of Tokio's: a Mutex for the tail and an RWMutex in each slot.
// [Implementation] names the engine in use.
package broadcast
