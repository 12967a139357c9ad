// Package core is the whole of package broadcast but for the type of its values.
// What is here is the same for both engines.
//
// This file, handle.go and fastpath.go are all that the typed shell sees. A package
// that can reach a generic type compiles its methods again, and those of every generic
// type that their bodies can reach through any field. That has to stop here, so no
// signature or inlinable body in these files may name a type that has a generic field.
//
// Most methods are those of the shell, where they are documented. Values and keys
// are passed as package value describes, and every one that comes in is only lent.
package core

import (
	"context"
	"unsafe"

	"github.com/broadcast/broadcast/internal/value"
)

// A Sender is the core of a broadcast.Sender.
type Sender interface {
	SendWait(ctx context.Context, v unsafe.Pointer) (receivers int, err error)
	SendBatch(values unsafe.Pointer, n int) (receivers int, err error)
	Flush(ctx context.Context) error

	Subscribe() *Handle
	SubscribeAt(position uint64) (*Handle, error)
	SubscribeLast(n int) *Handle
	Resume(epoch, position uint64) (*Handle, error)

	Clone() *Handle
	Downgrade() *Handle
	Close()
	CloseWithError(cause error)
	IsClosed() bool
}

// A WeakSender is the core of a broadcast.WeakSender.
type WeakSender interface {
	Upgrade() (*Handle, bool)
	Clone() *Handle
	Close()
	Channel() Channel
}

// A Receiver is the core of a broadcast.Receiver.
type Receiver interface {
	// TryRecv follows a Next that gave no value.
	TryRecv() (value.Ref, error)
	// Drain takes the messages that are there into an array of n values, from index 1
	// on, and returns the index after the last.
	Drain(buf unsafe.Pointer, n int) int
	Ready() <-chan struct{}
	SkipToLast(n int) (skipped uint64)
	AfterLag(f func()) (stop func() bool)

	// Here f is a func(T), and out a chan<- T.
	Consume(ctx context.Context, f any, onLag func(uint64)) (done <-chan struct{})
	Chan(ctx context.Context, out any, onLag func(uint64))
	Forward(ctx context.Context, out any, opts ForwardOptions) (done <-chan struct{})
	Err() error
	Done() <-chan struct{}
	AfterDone(f func()) (stop func() bool)

	Resubscribe() *Handle
	Clone() *Handle
	Close()
	Unsubscribe()
	IsClosed() bool

	Position() uint64
	Bookmark() Bookmark
	Len() int
}

// A Channel answers the queries that all handles share. It is comparable.
type Channel interface {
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

// Topics is the core of a broadcast.Topics.
type Topics interface {
	SendWait(ctx context.Context, message unsafe.Pointer) (receivers int, err error)
	Flush(ctx context.Context, keys unsafe.Pointer, n int) error

	Subscribe(key unsafe.Pointer) *Handle
	SubscribeAt(key unsafe.Pointer, position uint64) (*Handle, error)
	SubscribeLast(key unsafe.Pointer, n int) *Handle
	Resume(key unsafe.Pointer, epoch, position uint64) (*Handle, error)
	NewInbox(capacity int) (inbox Handle, receiver *Handle)
	// WhileSubscribed takes a func(context.Context, K).
	WhileSubscribed(ctx context.Context, f any) (done <-chan struct{})

	CloseTopic(key unsafe.Pointer, cause error)
	Close()

	Len() int
	// Keys returns an iter.Seq[K].
	Keys() any
	Stats(key unsafe.Pointer) Stats
}

// An Inbox is the core of a broadcast.Inbox.
type Inbox interface {
	Add(keys unsafe.Pointer, n int)
	Remove(keys unsafe.Pointer, n int)
	// Match takes a func(K, T) bool, which may be nil.
	Match(f any)
	// ForwardValues takes the inbox's receiver and a chan<- T.
	ForwardValues(ctx context.Context, r Receiver, out any, opts ForwardOptions) (done <-chan struct{})
}

// Values are the typed operations of a channel, which the shell supplies in
// config.Config.Type. Only a package that makes a channel compiles them.
type Values interface {
	// IsSizeFunc reports whether f is a func(T) int.
	IsSizeFunc(f any) bool
	// SizeOf calls one.
	SizeOf(f any, v unsafe.Pointer) int
	// Callback and Output return nil for a nil func(T) or chan.
	Callback(f any) Callback
	Output(ch any) Output
}

// A Callback is the function of a Consume.
type Callback interface {
	Call(r Handle, v value.Ref)
	// CallEach calls it with what Next gives, until that fails, ctx ends or a call sets stop.
	CallEach(ctx context.Context, r Handle, stop *bool)
}

// An Output is the chan of a Chan or a Forward.
type Output interface {
	// Send reports whether it sent the value at an offset in v. With wait it waits for
	// room, until abort or done is ready.
	Send(r Handle, v value.Ref, offset uintptr, wait bool, abort, done <-chan struct{}) bool
	Close()
}

// Keys are the typed operations of a Topics. A Message begins with its key, so a
// pointer to one serves as a pointer to the other.
type Keys interface {
	Hash(key unsafe.Pointer) uint64
	Equal(a, b unsafe.Pointer) bool
	Clone(key unsafe.Pointer) unsafe.Pointer
	Index(keys unsafe.Pointer, i int) unsafe.Pointer
	// Comparable returns the key itself, for use in a map.
	Comparable(key unsafe.Pointer) any
	// Seq turns an iterator into an iter.Seq[K].
	Seq(keys func(yield func(unsafe.Pointer) bool)) any

	MessageType() value.Type
	// ValueOffset is that of a Message's value.
	ValueOffset() uintptr

	// Matcher and Producer return nil for a nil function.
	Matcher(f any) func(message unsafe.Pointer) bool
	Producer(f any) func(ctx context.Context, key unsafe.Pointer)
}

// These convert to the shell's types of the same names.
type (
	Stats struct {
		Sent, Missed        uint64
		Receivers, Len, Cap int
	}
	Bookmark       struct{ Epoch, Position uint64 }
	ForwardOptions struct {
		DropWhenFull, Close bool
		OnLag               func(missed uint64)
	}
)
