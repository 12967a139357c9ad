package core

import "github.com/broadcast/broadcast/internal/sched"

// A Bell wakes one receiver, and can be linked into a stack of them.
//
// It is idle, and its receiver's own, until the receiver arms it. It then
// belongs to the list that it is on, and next to whoever takes it from there,
// until Ring hands it back. One word is both that state and the link, which
// spares each sleep an atomic write.
type Bell struct {
	Pos uint64 // the position waited for; the receiver's own

	c       chan struct{}
	below   sched.Pointer[Bell] // nil while idle; bottom if armed with nothing below
	retired sched.Bool          // never to be armed again
	once    bool

	Lane uint8 // groups bells for a waker; set before first use
}

var bottom = new(Bell)

// Init makes b an idle bell. With once it sounds by closing its channel, and
// retires. Without, it leaves a token, and a token left over from an earlier
// sleep can end a later one early.
func (b *Bell) Init(once bool) {
	if b.once = once; once {
		b.c = make(chan struct{})
	} else {
		b.c = make(chan struct{}, 1)
	}
}

// C returns the channel on which b sounds.
func (b *Bell) C() <-chan struct{} { return b.c }

// Armed reports whether b has yet to be rung.
func (b *Bell) Armed() bool { return b.below.Load() != nil }

// Retired reports whether b's use has ended.
func (b *Bell) Retired() bool { return b.retired.Load() }

// Free reports whether b can be armed again. A bell that sounds once never can:
// Ring hands it back before sounding it. The order of the two reads means that a
// bell seen retired while on a stack is never free afterwards.
func (b *Bell) Free() bool { return !b.once && !b.Armed() && !b.Retired() }

// Arm arms b on top of below, which may be nil.
func (b *Bell) Arm(below *Bell) {
	if below == nil {
		below = bottom
	}
	b.below.Store(below)
}

// Disarm undoes Arm for a bell that no waker has seen.
func (b *Bell) Disarm() { b.below.Store(nil) }

// Below returns the bell under b, if any.
func (b *Bell) Below() *Bell { return unlessBottom(b.below.Load()) }

// Relink puts new, which may be nil, under b if old still is.
func (b *Bell) Relink(old, new *Bell) {
	if new == nil {
		new = bottom
	}
	b.below.CompareAndSwap(old, new)
}

// Ring hands b back to its receiver, sounds it, and returns the bell that was
// under it.
func (b *Bell) Ring() (below *Bell) {
	below = unlessBottom(b.below.Swap(nil))
	if b.once {
		b.Retire()
	} else {
		sched.Post(b.c)
	}
	return below
}

// Retire ends b's use, and any sleep on it.
func (b *Bell) Retire() {
	switch {
	case b.retired.Swap(true):
	case b.once:
		sched.Close(b.c)
	default:
		b.nudge()
	}
}

// nudge ends a sleep on b and leaves b armed. It does not touch the channel of
// an idle bell, which may belong to a synctest bubble that has ended.
func (b *Bell) nudge() {
	if b.Armed() {
		sched.Post(b.c)
	}
}

func unlessBottom(b *Bell) *Bell {
	if b == bottom {
		return nil
	}
	return b
}
