// Package untyped is the boundary between the typed shell, which is package broadcast, and
// the packages channel and router, which have no type parameter.
//
// A package that can reach a generic type compiles its methods again, and those of every
// generic type that their bodies can reach through any field. These interfaces stop that.
// For the same reason, the functions of channel and router that the shell calls are not
// inlined, and have only these types in their signatures.
//
// Most methods are those of the shell, where they are documented. A [value.Ptr] that is
// passed to a method points to the heap, and the method may keep it.
package untyped

import (
	"context"

	"github.com/broadcast/broadcast/internal/value"
)

// WhenFull says what a send does if it would overwrite an unread message.
type WhenFull uint8

const (
	Overwrite WhenFull = iota // Send
	Refuse                    // TrySend
	Wait                      // SendWait
)

// A Sender is the core of a broadcast.Sender. Its single sends are channel.Send.
type Sender interface {
	SendBatch(values value.Ptr, n int) (receivers int, err error)
	Flush(ctx context.Context) error

	Subscribe() Receiver
	SubscribeAt(position uint64) (Receiver, error)
	SubscribeLast(n int) Receiver
	Resume(epoch, position uint64) (Receiver, error)

	Clone() Sender
	Downgrade() WeakSender
	Close()
	CloseWithError(cause error)
	IsClosed() bool
	Channel() Channel
}

// A WeakSender is the core of a broadcast.WeakSender.
type WeakSender interface {
	// Upgrade returns nil if it fails.
	Upgrade() Sender
	Clone() WeakSender
	Close()
	Channel() Channel
}

// A Receiver is the core of a broadcast.Receiver. Its batches are channel.Drain.
type Receiver interface {
	Recv(ctx context.Context) (value.Ref, error)
	TryRecv() (value.Ref, error)
	// Return gives back a value that was borrowed.
	Return(v value.Ptr)
	Ready() <-chan struct{}
	SkipToLast(n int) (skipped uint64)
	AfterLag(f func()) (stop func() bool)

	// Here f is a func(T), and out a chan<- T. A consumer holds on to handle, which points
	// into the typed Receiver, so that a finalizer on that does not run while messages are delivered.
	Consume(ctx context.Context, handle *Receiver, f any, onLag func(uint64)) (done <-chan struct{})
	Chan(ctx context.Context, handle *Receiver, out any, onLag func(uint64))
	Forward(ctx context.Context, handle *Receiver, out any, opts ForwardOptions) (done <-chan struct{})
	Err() error
	Done() <-chan struct{}
	AfterDone(f func()) (stop func() bool)

	Resubscribe() Receiver
	Clone() Receiver
	Close()
	Unsubscribe()
	IsClosed() bool

	Position() uint64
	Bookmark() Bookmark
	Len() int
	SetLabel(label string)
	Channel() Channel
}

// A Channel answers the queries that all handles share. It is comparable.
type Channel interface {
	Monitored
	Len() int
	Cap() int
	MaxBacklog() uint64
	Stats() Stats
	ReceiverCount() int
	StrongCount() int
	WeakCount() int
	NoReceivers() <-chan struct{}
	AnyReceivers() <-chan struct{}
}

// Monitored is what a Channel and a Topics tell a metrics collector.
type Monitored interface {
	Totals() Totals
	Receivers(yield func(ReceiverInfo) bool)
}

// Topics is the core of a broadcast.Topics. Its sends, Flush and Stats are functions of
// package router.
type Topics interface {
	Monitored

	Subscribe(key value.Ptr) Receiver
	SubscribeAt(key value.Ptr, position uint64) (Receiver, error)
	SubscribeLast(key value.Ptr, n int) Receiver
	Resume(key value.Ptr, epoch, position uint64) (Receiver, error)
	NewInbox(capacity int) (Inbox, Receiver)
	// WhileSubscribed takes a func(context.Context, K).
	WhileSubscribed(ctx context.Context, f any) (done <-chan struct{})

	Finish(key value.Ptr, cause error)
	CloseTopic(key value.Ptr, cause error)
	CloseWithError(cause error)

	Len() int
	// Keys returns an iter.Seq[K].
	Keys() any
}

// An Inbox is the core of a broadcast.Inbox.
type Inbox interface {
	// Add with last is AddLast.
	Add(key value.Ptr, last bool)
	Remove(key value.Ptr)
	// Match takes a func(K, T) bool, which it ignores if isNil.
	Match(f any, isNil bool)
	// ForwardValues takes a receiver of the inbox, and then is like Forward.
	ForwardValues(ctx context.Context, r Receiver, handle *Receiver, out any, opts ForwardOptions) (done <-chan struct{})
}

// These convert to the shell's types of the same names.
type (
	Stats struct {
		Sent, Missed        uint64
		Receivers, Len, Cap int
	}
	Totals struct {
		Sent, Lost uint64
		Receivers  int
		MaxBacklog uint64
	}
	ReceiverInfo struct {
		Label         string
		Backlog, Lost uint64
	}
	Bookmark       struct{ Epoch, Position uint64 }
	ForwardOptions struct {
		DropWhenFull, Close bool
		OnLag               func(missed uint64)
	}
)
