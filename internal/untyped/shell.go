// This file has what the shell provides: the operations that need a type.

package untyped

import (
	"context"

	"github.com/broadcast/broadcast/internal/value"
)

// A Sizer applies f, a func(T) int, to the value that is being sent. Like a [value.Writer],
// it stays on the sender's stack for as long as it is only called.
type Sizer func(f any) int

// A Message is the key and the value of a send to a Topics, as closures over the sender's
// own variables. They stay on the sender's stack on the same terms as a [value.Writer].
type Message struct {
	Hash  uint64                   // of the key
	IsKey func(key value.Ptr) bool // compares the key

	Write, WriteKey, WriteValue value.Writer // the first writes a broadcast.Message

	Size  Sizer
	Match func(f any) bool // applies a func(K, T) bool
	// Offer puts the value or the whole message in ch, whichever ch takes, unless that
	// would block.
	Offer func(ch any) bool
}

// Values are the typed operations of a channel, in the field Shell of its [value.Type].
// Only a package that makes a channel compiles them.
type Values interface {
	// IsSizeFunc reports whether f is a func(T) int.
	IsSizeFunc(f any) bool
	// SizeOf calls one.
	SizeOf(f any, v value.Ptr) int
	// Callback and Output return nil for a nil func(T) or chan.
	Callback(f any) Callback
	Output(ch any) Output
}

// A Reader is the cursor of a consumer; see package engine.
type Reader interface {
	// Read is the fast path of a receive. It may fail although a message is there.
	Read() value.Ref
	// Return gives back a value that was borrowed.
	Return(v value.Ptr)
}

// A Callback is the function of a Consume.
type Callback interface {
	// Call calls it with a value that r has received.
	Call(r Reader, v value.Ref)
	// CallEach calls it with what Read gives, until that fails, ctx ends or a call sets stop.
	CallEach(ctx context.Context, r Reader, stop *bool)
}

// An Output is the chan of a Chan or a Forward.
type Output interface {
	// Send reports whether it sent the field at an offset in v, which r has received. With
	// wait it waits for room, until abort or done is ready.
	Send(r Reader, v value.Ref, offset uintptr, wait bool, abort, done <-chan struct{}) bool
	Close()
}

// Keys are the typed operations of a Topics.
type Keys interface {
	Hash(key value.Ptr) uint64
	Equal(a, b value.Ptr) bool
	New() value.Ptr
	Copy(dst, src value.Ptr)
	// Seq turns an iterator into an iter.Seq[K].
	Seq(keys func(yield func(value.Ptr) bool)) any

	// MessageType is that of a broadcast.Message, and Fields returns the fields of one.
	MessageType() value.Type
	Fields(message value.Ptr) (key, val value.Ptr)

	// Producer takes a func(context.Context, K), and returns nil for a nil one.
	Producer(f any) func(ctx context.Context, key value.Ptr)
}
