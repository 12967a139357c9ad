package broadcast

import (
	"context"

	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// Consume takes r over and returns at once. It behaves as if a goroutine of its
// own looped on [Receiver.Recv], calling f for each message and onLag, which may
// be nil, for each gap. But it owns no goroutine while there is nothing to
// deliver, and one goroutine serves many consumers, which makes it the fastest
// way to reach many receivers. The caller must not receive from r again.
//
// The calls for one receiver are in order and never overlap. Each happens before
// the next, and before done is closed. They never run on a sender's goroutine.
// They may block for ever or call anything on the channel, [Receiver.SkipToLast]
// included, and hold up no other receiver. A slow onLag starves nobody: the
// message after a gap is set aside before onLag is called. Only if onLag skips that
// message, or senders overwrite it faster than it can be set aside, does one gap
// follow another.
//
// As with [context.AfterFunc], the goroutine is not the subscriber's own. It has
// the profiler labels and the synctest bubble of a sender, and a call must not
// leave its thread locked.
//
// Consume ends when ctx is done, r is closed, or the broadcast is closed and
// drained. It then closes r, and then done; [Receiver.Err] gives the reason. After
// a call that closes r or cancels ctx, no other begins; a Close from elsewhere may
// meet a call that is just beginning, and done settles that. A panic in a call crashes
// the program, and [runtime.Goexit] ends this consumer alone.
//
// A context that package context did not make may cost a goroutine; see
// [context.AfterFunc]. Consume panics if f is nil or r has been taken over.
func (r *Receiver[T]) Consume(ctx context.Context, f func(v T), onLag func(missed uint64)) (done <-chan struct{}) {
	return r.core().Consume(ctx, value.To(r), f, onLag)
}

// Chan takes r over and forwards its messages to the returned unbuffered channel.
// It is [Receiver.Consume] with a function that sends, so it holds one message
// ahead of the reader. If onLag is not nil, it is called with the size of each
// gap, before the message that follows the gap is forwarded.
//
// When ctx is done, r is closed, or the broadcast is closed and drained, Chan
// closes r and then the returned channel; [Receiver.Err] gives the reason. In the
// first two cases nobody need be reading, and the message held is not handed on.
// [Receiver.Position] is then that of the first message that was not, so a new
// receiver can resume there.
func (r *Receiver[T]) Chan(ctx context.Context, onLag func(missed uint64)) <-chan T {
	out := make(chan T)
	r.core().Chan(ctx, value.To(r), (chan<- T)(out), onLag)
	return out
}

// ForwardOptions configure [Receiver.Forward].
type ForwardOptions struct {
	// DropWhenFull drops a message that does not fit in the chan, rather than wait
	// for room. It is reported to OnLag at once, and counted in [Stats].Missed. Such
	// a subscriber never holds up [Sender.SendWait] for longer than it takes to try
	// its chan, even if OnLag blocks. So lossy and lossless ones can share a channel.
	DropWhenFull bool

	// Close closes the chan at the end. Leave it unset for a chan that is shared.
	Close bool

	// OnLag, if not nil, is called with the size of each gap.
	OnLag func(missed uint64)
}

// Forward is [Receiver.Chan] into the caller's chan, which may be buffered, and
// shared unless opts.Close is set. It takes r over and returns at once, and owns
// a goroutine only while it has a message to hand on. A message is in ch once a
// later [Sender.Flush] has returned.
//
// Forward ends when ctx is done, r is closed, or the broadcast is closed and
// drained. It then closes r, ch if asked to, and done; nothing is sent to ch after
// that, and [Receiver.Err] gives the reason. If ch is full, the first two end it at
// once. Closing the broadcast does not: Forward waits until the rest fits, so at
// shutdown keep reading ch until done, or cancel ctx.
//
// As with any sender, closing ch before done crashes the program. Forward panics
// if ch is nil or r has been taken over.
func (r *Receiver[T]) Forward(ctx context.Context, ch chan<- T, opts ForwardOptions) (done <-chan struct{}) {
	return r.core().Forward(ctx, value.To(r), ch, untyped.ForwardOptions(opts))
}

// Err returns why [Receiver.Consume], [Receiver.Chan] or [Receiver.Forward] ended:
// the context's error, or the one that Recv gave, which matches [ErrClosed]. It is
// nil until then, and for a receiver that was not taken over.
func (r *Receiver[T]) Err() error { return r.core().Err() }
