// This file moves typed values into and out of the slots of the ring.

package broadcast

import (
	"unsafe"

	"github.com/broadcast/broadcast/internal/core"
	"github.com/broadcast/broadcast/internal/value"
)

// lend passes a variable or an array to the core for one call; see [value.Lend].
//
//go:noinline
func lend(p untyped) untyped { return value.Lend(p) }

func arrayOf[E any](s []E) untyped { return untyped(unsafe.SliceData(s)) }

// send sends the value at v. Being all of Send, it lets that inline.
//
//go:noinline
func send(s, v untyped, gated bool) (receivers int, err error) {
	if s == nil || (*core.SenderHandle)(s).Sender == nil {
		panic(badSender)
	}
	return (*core.SenderHandle)(s).Send(value.Lend(v), gated)
}

// sendMessage is like send, for a Topics.
//
//go:noinline
func sendMessage(ts, message untyped) (receivers int, err error) {
	if ts == nil || (*topicsHandle)(ts).Topics == nil {
		panic(badTopics)
	}
	return (*topicsHandle)(ts).Send(value.Lend(message))
}

// take returns the value that r has received, or zero for none.
func take[T any](r core.Receiver, ref value.Ref) (v T) {
	if ref.P != nil {
		v = *(*T)(ref.P)
	}
	if ref.Borrowed {
		r.Return(ref.P)
	}
	return v
}
