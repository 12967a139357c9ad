package sleep

import "github.com/broadcast/broadcast/internal/sched"

// A Bell wakes one receiver, whether it sleeps in Recv or selects on Ready. A
// receiver keeps one bell for life. It refers to nothing of the channel but other
// bells, so a context that is hooked to it keeps no message alive.
type Bell struct {
	seat[clapper]
	parker
	fired <-chan struct{} // the receiving goroutine's own
}

// A clapper is the part of a bell that a waker touches.
type clapper struct {
	c     chan struct{} // holds a token; one left over can end a later sleep early
	latch sched.Pointer[latch]
}

// A latch is a channel to be closed once a position has been sent. Whoever takes
// it out of its bell closes it.
type latch struct {
	c   chan struct{}
	pos uint64
}

const anyPosition = 1<<64 - 1

// Init prepares a zero Bell.
func (b *Bell) Init() { b.value.c = make(chan struct{}, 1) }

// C returns the channel on which b sounds.
func (b *Bell) C() <-chan struct{} { return b.value.c }

// Fired returns a closed channel of b's own. A select locks its channels, so busy
// receivers would contend for a shared one.
func (b *Bell) Fired() <-chan struct{} {
	if b.fired == nil {
		b.fired = closed()
	}
	return b.fired
}

// Latch returns a channel that is closed when b next sounds for pos. The caller
// goes on to arm b, or to disarm it.
func (b *Bell) Latch(pos uint64) <-chan struct{} {
	if l := b.value.latch.Load(); l != nil && l.pos == pos {
		return l.c
	}
	l := &latch{make(chan struct{}), pos}
	if old := b.value.latch.Swap(l); old != nil {
		sched.Close(old.c)
	}
	return l.c
}

// Arm makes b wait for pos. A slow waker of an earlier position will now pass b
// by, so Arm closes the latch that it would have.
func (b *Bell) Arm(pos uint64) {
	if b.want.Store(pos + 1); b.value.latch.Load() != nil {
		b.value.unlatch(pos)
	}
}

// Disarm ends the wait for a position that turned out to be sent.
func (b *Bell) Disarm() {
	b.want.Store(0)
	b.value.unlatch(anyPosition)
}

// Ring sounds b if it waits for pos.
func (b *Bell) Ring(pos uint64) {
	if b.claim(pos) {
		b.value.sound(pos)
	}
}

// Retire ends any wait on the bell of a receiver that has left, and lets go of
// what holds it. Any goroutine may call it, any number of times.
func (b *Bell) Retire() {
	b.nudge()
	b.value.unlatch(anyPosition)
	b.Vacate()
	b.Unhook()
}

// nudge ends a sleep on b and leaves b armed. It does not touch the channel of
// an idle bell, which may belong to a synctest bubble that has ended.
func (b *Bell) nudge() {
	if b.Armed() {
		sched.Post(b.value.c)
	}
}

func (c *clapper) sound(pos uint64) {
	if c.latch.Load() != nil {
		c.unlatch(pos + 1)
	}
	sched.Post(c.c)
}

// unlatch closes the latch if it is for a position before next.
func (c *clapper) unlatch(next uint64) {
	if l := c.latch.Load(); l != nil && l.pos < next && c.latch.CompareAndSwap(l, nil) {
		sched.Close(l.c)
	}
}
