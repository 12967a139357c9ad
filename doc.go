// Package broadcast provides a bounded channel on which every receiver gets
// every message. It follows Tokio's broadcast channel.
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
// A message is stored once, in a ring, and each [Receiver] has its own position
// there. All receivers see one order.
//
// # Which call
//
// To receive:
//   - in a goroutine that you have anyway: [Receiver.Recv], or [Receiver.All]
//   - by callback, which is fastest for many receivers: [Receiver.Consume]
//   - in a select: [Receiver.Ready]; as a chan: [Receiver.Chan]
//   - into a chan of your own, dropping the newest if you like: [Receiver.Forward]
//   - several keys, a wildcard or a filter: [Inbox]
//   - many at once: [Receiver.RecvBatch]; only the latest: [Receiver.SkipToLast]
//
// To send:
//   - never waiting, so that a slow receiver lags: [Sender.Send], [Sender.SendBatch]
//   - waiting for the slowest receiver: [Sender.SendWait]; or failing: [Sender.TrySend]
//   - and then waiting until all have it: [Sender.Flush]
//   - to a room, a user or a request: [Topics]
//   - only while somebody listens: [Topics.WhileSubscribed]
//
// To stop, [Receiver.Close] discards what is unread and [Receiver.Unsubscribe]
// keeps it. [Receiver.AfterLag] tells of a receiver that has stalled, and
// [WithHistory] lets one start in the past, or come back to a [Bookmark].
// [WithMaxAge], [WithMaxBytes] and [WithMaxIdleTopics] bound what is kept.
//
// # Values
//
// Values are copied by assignment, so whatever a pointer, slice or map in a
// message refers to is shared by all receivers: treat it as read-only. A send
// happens before each receive of its value, in the sense of the Go memory model.
// Any type that can be the element of a chan will do, which means any under
// 64 KiB.
//
// # Lagging
//
// [Sender.Send] never waits. When the ring is full it overwrites the oldest
// message. A receiver that had not read that message gets one [*LaggedError]
// with the exact number that it missed, and continues from the oldest message
// held. Received plus missed always equals sent.
//
// No receiver lags if every send on the channel is a [Sender.SendWait] or a
// [Sender.TrySend].
//
// # Closing
//
// Every handle has a Close method, which is idempotent and safe from any
// goroutine. No finalizer calls it. When the last [Sender] closes, receivers
// drain what is held and then get [ErrClosed]. When the last Receiver closes,
// sends fail with [ErrNoReceivers] until someone subscribes again.
//
// A call that overlaps the Close of its own handle either fails with ErrClosed
// or completes as if the handle were open.
//
// # Cancellation
//
// A call that returns its context's error has consumed and sent nothing, so it
// can be repeated. A context that is already done wins over a waiting message,
// so that a loop on a busy channel ends.
//
// # Resources
//
// An idle channel owns no goroutine and does no work. It has a timer only while
// [WithMaxAge] has something left to expire. Memory is bounded by the capacity and
// the number of open handles, and in the default engine a ring is paid for as it
// fills. The time inside a send grows with the inboxes that it fills, and not with
// the number of receivers, except in the lock-based engine, whose sender wakes each
// sleeping Recv itself.
//
// Unless the channel was made [WithHistory], it lets go of values that every
// receiver has read. It holds about 16 plus the number of receivers at most, and
// those for a few collections.
//
// The package works inside [testing/synctest]. Make the channel and the
// contexts passed to it inside the bubble: a blocked Recv counts as durably
// blocked, so it does not wait for a context from outside. Callbacks run in the
// bubble of whoever sent the message.
//
// # Engines
//
// The default engine is lock-free. The build tag broadcast_lockbased selects a
// port of Tokio's Mutex and RWMutex design, with the same behaviour.
// [Implementation] names the one in use.
package broadcast
