package broadcast

import (
	"unsafe"

	"github.com/broadcast/broadcast/internal/core"
)

// The exported types are a typed shell over package core, which has no type
// parameter. Every package that can reach one of them compiles its methods again,
// for each T. So a method is one call where it can be, and even the check for nil is
// here, out of line: inlined, it would add half to that build.
//
// A typed handle is a core handle after a field of no size, which only forbids
// conversion between the handles of different types. So a pointer to one converts to
// a pointer to the other, by way of untyped. Values pass as package value describes.
type untyped = unsafe.Pointer

const (
	badSender     = "broadcast: nil or zero Sender; get one from New or Channel"
	badWeakSender = "broadcast: nil or zero WeakSender; get one from Sender.Downgrade"
	badReceiver   = "broadcast: nil or zero Receiver; get one from Channel, Sender.Subscribe or Topics.NewInbox"
	badTopics     = "broadcast: nil or zero Topics; get one from NewTopics"
	badInbox      = "broadcast: nil or zero Inbox; get one from Topics.NewInbox"
)

type topicsHandle struct{ core.Topics }

// inboxHandle has the layout of an Inbox.
type inboxHandle struct {
	_ *core.ReceiverHandle
	core.Inbox
}

//go:noinline
func senderOf(s untyped) core.Sender {
	if s == nil || (*core.SenderHandle)(s).Sender == nil {
		panic(badSender)
	}
	return (*core.SenderHandle)(s).Sender
}

//go:noinline
func weakSenderOf(w untyped) core.WeakSender {
	if w == nil || (*core.WeakSenderHandle)(w).WeakSender == nil {
		panic(badWeakSender)
	}
	return (*core.WeakSenderHandle)(w).WeakSender
}

//go:noinline
func receiverOf(r untyped) core.Receiver {
	if r == nil || (*core.ReceiverHandle)(r).Receiver == nil {
		panic(badReceiver)
	}
	return (*core.ReceiverHandle)(r).Receiver
}

//go:noinline
func topicsOf(ts untyped) core.Topics {
	if ts == nil || (*topicsHandle)(ts).Topics == nil {
		panic(badTopics)
	}
	return (*topicsHandle)(ts).Topics
}

//go:noinline
func inboxOf(in untyped) core.Inbox {
	if in == nil || (*inboxHandle)(in).Inbox == nil {
		panic(badInbox)
	}
	return (*inboxHandle)(in).Inbox
}

// sendsOn returns the channel of a Sender.
func sendsOn(s untyped) core.Channel { return senderOf(s).Channel() }

// receivesOn returns the channel of a Receiver.
func receivesOn(r untyped) core.Channel { return receiverOf(r).Channel() }
