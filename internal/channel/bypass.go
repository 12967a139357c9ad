package channel

import (
	"context"

	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
)

// A Bypass takes a message past the ring of an inbox, straight into the chan of its forwarder.
// That spares a cell and half a dozen atomic writes.
//
// It is open while the forwarder is the only receiver that the channel has ever had, so that no
// other can miss a message. Whatever would end that, or end the receiver or the channel, first
// shuts the Bypass for good. The lock makes an offer take effect at one instant, before that or
// not at all. The zero Bypass has yet to open, and a nil one never does.
type Bypass struct {
	mu sched.Mutex

	// Those of the forwarder, while open. They are copied here, where they cost no further cache miss.
	delivery sched.Pointer[roster.Delivery] // written under mu
	ctx      context.Context
	target   any

	passed uint64 // messages that have no position in the ring
	isShut bool
}

func (ch *Channel) bypass() *Bypass {
	if ch.owner == nil {
		return nil
	}
	return ch.owner.Bypass()
}

// IsOpen is a quick test of whether an Offer could succeed.
func (b *Bypass) IsOpen() bool { return b.delivery.Load() != nil }

// Offer calls offer with the forwarder's chan, if the forwarder has handed on all that is in the
// ring. It reports whether offer put the message there.
func (b *Bypass) Offer(offer func(ch any) bool) (sent bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if d := b.delivery.Load(); d == nil || !d.Idle() || sched.Err(b.ctx) != nil {
		return false
	}
	sched.Step("chan")
	defer func() {
		if !sent {
			recover() // from a closed chan, on which a worker will crash; see forwarder.offer
		}
	}()
	if sent = offer(b.target); sent {
		b.passed++
	}
	return sent
}

func (b *Bypass) open(fw *forwarder) {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.isShut {
		b.delivery.Store(&fw.delivery)
		b.ctx, b.target = fw.ctx, fw.target
	}
}

func (b *Bypass) shut() {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.isShut, b.ctx, b.target = true, nil, nil
	b.delivery.Store(nil)
}

// count returns the messages that have passed. It takes the lock, so that whoever has taken one
// from the chan finds it counted.
func (b *Bypass) count() uint64 {
	if b == nil {
		return 0
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.passed
}
