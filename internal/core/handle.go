package core

import (
	"unsafe"

	"github.com/broadcast/broadcast/internal/config"
)

// A Handle is the whole content of a typed handle, such as a broadcast.Sender. Most
// lie inside the object that they point to, which spares an allocation and a cache miss.
type Handle struct{ p unsafe.Pointer }

// open returns the object of the typed handle at h.
func open(h unsafe.Pointer, complaint string) unsafe.Pointer {
	if h == nil || (*Handle)(h).p == nil {
		panic(complaint)
	}
	return (*Handle)(h).p
}

const (
	badSender     = "broadcast: nil or zero Sender; get one from New or Channel"
	badWeakSender = "broadcast: nil or zero WeakSender; get one from Sender.Downgrade"
	badReceiver   = "broadcast: nil or zero Receiver; get one from Channel, Sender.Subscribe or Topics.NewInbox"
	badTopics     = "broadcast: nil or zero Topics; get one from NewTopics"
	badInbox      = "broadcast: nil or zero Inbox; get one from Topics.NewInbox"
)

// New returns the first Sender of a new channel.
//
//go:noinline
func New(cfg *config.Config) *Handle {
	if cfg.MaxIdleTopics != 0 {
		panic("broadcast: WithMaxIdleTopics is for NewTopics, not for a single channel")
	}
	ch := new(channel)
	ch.init(cfg, newExpirer(cfg), nil)
	return ch.newSender(true)
}

// NewTopics returns a Topics with no topic.
//
//go:noinline
func NewTopics(cfg *config.Config, keys Keys) Handle {
	return Handle{unsafe.Pointer(newTopics(cfg, keys))}
}

// Each of these takes a pointer to a typed handle, and panics if that is nil or zero.

//go:noinline
func SenderOf(h unsafe.Pointer) Sender { return (*sender)(open(h, badSender)) }

//go:noinline
func WeakSenderOf(h unsafe.Pointer) WeakSender { return (*weakSender)(open(h, badWeakSender)) }

//go:noinline
func ReceiverOf(h unsafe.Pointer) Receiver { return (*receiver)(open(h, badReceiver)) }

//go:noinline
func TopicsOf(h unsafe.Pointer) Topics { return (*topics)(open(h, badTopics)) }

//go:noinline
func InboxOf(h unsafe.Pointer) Inbox { return (*inbox)(open(h, badInbox)) }

// SendsOn returns the channel of a Sender.
//
//go:noinline
func SendsOn(h unsafe.Pointer) Channel { return (*sender)(open(h, badSender)).ch }

// ReceivesOn returns the channel of a Receiver.
//
//go:noinline
func ReceivesOn(h unsafe.Pointer) Channel { return (*receiver)(open(h, badReceiver)).ch() }
