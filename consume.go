package broadcast

import (
	"context"

	"github.com/broadcast/broadcast/internal/untyped"
)

// Consume calls f for each message, and onLag with the size of each gap. The function
// onLag may be nil. Consume returns at once, and the calls run on worker goroutines
// that exist only while there are messages to deliver. One worker serves many
// receivers, and all the inboxes of a [Topics] share their workers.
//
// Consume takes r over, so do not receive from r again. Such a receive is not refused:
// it steals a message from f.
//
// The calls for one receiver are in order and never overlap. Each call happens before
// the next, and before done is closed. No call runs on a sender's goroutine. A call may
// block for ever without holding up another receiver, and may call any method of the
// channel, [Receiver.SkipToLast] included. But a Flush or a SendWait in a call can wait
// for that same call.
//
// Consume ends when ctx is done, when r is closed, or when the channel is closed and r
// has read what was held. Consume then closes r and, after that, done. [Receiver.Err]
// gives the reason. If a call closes r or cancels ctx, no further call begins. If
// another goroutine does so, one call may be just beginning, so wait for done before
// you free what f uses.
//
// A panic in a call crashes the program, and [runtime.Goexit] ends this consumer alone.
// A worker has the profiler labels and the synctest bubble of a sender, as with
// [context.AfterFunc], and a call must not leave the worker's thread locked.
//
// A slow onLag does not starve f, because the message after a gap is set aside before
// onLag is called. One gap follows another only if onLag skips that message, or if
// senders overwrite messages faster than one can be set aside.
//
// Each new worker starts with a small stack. So a lone consumer whose f needs a deep
// stack, as for encoding JSON, can be slower than a goroutine that loops on
// [Receiver.Recv]. A context that package context did not make may cost a goroutine;
// see context.AfterFunc.
//
// Consume panics if f is nil or r has already been taken over.
func (r *Receiver[T]) Consume(ctx context.Context, f func(v T), onLag func(missed uint64)) (done <-chan struct{}) {
	return receiverOf(r).Consume(ctx, &r.receiver, f, onLag)
}

// Chan returns an unbuffered chan that delivers r's messages. Chan takes r over, so do
// not receive from r again. While the chan has no reader, Chan holds one message
// outside the ring. If onLag is not nil, Chan calls it with the size of each gap,
// before delivering the message that follows the gap.
//
// Chan ends when ctx is done, when r is closed, or when the channel is closed and the
// reader has taken what was held. Chan then closes r and, after that, the returned
// chan. [Receiver.Err] gives the reason. In the first two cases nobody need be reading,
// and the message that Chan holds is not delivered. [Receiver.Position] is then that of
// the first undelivered message, so a new receiver can resume there.
//
// Chan panics if another call has taken r over and has yet to end.
func (r *Receiver[T]) Chan(ctx context.Context, onLag func(missed uint64)) <-chan T {
	out := make(chan T)
	receiverOf(r).Chan(ctx, &r.receiver, (chan<- T)(out), onLag)
	return out
}

// ForwardOptions configure [Receiver.Forward] and [Inbox.ForwardValues].
type ForwardOptions struct {
	// DropWhenFull drops a message that does not fit in the chan. Without it, Forward
	// waits for room. Each drop is reported to OnLag at once, and counts in
	// [Totals].Lost and [Stats].Missed.
	//
	// A subscriber that drops holds up [Sender.SendWait] only for as long as it takes
	// to try the chan, even if OnLag blocks. So subscribers that drop and subscribers
	// that need every message can share a channel.
	DropWhenFull bool

	// Close makes Forward close the chan at the end. Leave it unset for a chan that has
	// other senders.
	Close bool

	// OnLag, if not nil, is called with the size of each gap. It never runs on a
	// sender's goroutine.
	OnLag func(missed uint64)
}

// Forward sends r's messages to ch, and returns at once. The chan may be buffered, and
// may have other senders unless opts.Close is set. Forward takes r over, so do not
// receive from r again. It owns a goroutine only while it has a message to deliver.
//
// If Forward has delivered all earlier messages and ch has room, a send puts its
// message in ch itself. With one sender, the message is then in ch when the send
// returns. This holds for a channel or a topic with at most 16 receivers, and for an
// inbox with one receiver. In other cases a worker goroutine delivers the message, and
// [Sender.Flush] waits until it has done so.
//
// Forward ends when ctx is done, when r is closed, or when the channel is closed and r
// has delivered what was held. Forward then closes r, closes ch if opts.Close is set,
// and closes done. Nothing is sent to ch after that, and [Receiver.Err] gives the
// reason.
//
// If ch is full, a done context or a closed r ends Forward at once. A closed channel
// does not, because Forward waits until the remaining messages fit. So at shutdown,
// keep reading ch until done is closed, or cancel ctx.
//
// If you close ch before done is closed, the next message crashes the program, as any
// send on a closed chan does. Forward panics if ch is nil or r has already been taken
// over.
func (r *Receiver[T]) Forward(ctx context.Context, ch chan<- T, opts ForwardOptions) (done <-chan struct{}) {
	return receiverOf(r).Forward(ctx, &r.receiver, ch, untyped.ForwardOptions(opts))
}

// Err returns the reason why [Receiver.Consume], [Receiver.Chan] or [Receiver.Forward]
// ended: the context's error, or an error that matches [ErrClosed] and any cause of the
// close. Err returns nil until that end, and always for a receiver that was not taken
// over.
func (r *Receiver[T]) Err() error { return receiverOf(r).Err() }
