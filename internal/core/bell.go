package core

import "github.com/broadcast/broadcast/internal/sched"

// A Bell is the part of a waiter that wakes one receiver.
//
//	      Arm            Retire
//	idle ⇄ armed      any → retired
//	  Ring, Disarm
//
// Whoever takes a bell out of the armed state by Ring or Retire sounds it.
type Bell struct {
	c     chan struct{}
	state sched.Uint32
	once  bool
}

const (
	armed = iota // the zero state, so that Init needs no atomic store
	idle
	retired
)

// Init makes b an armed bell. With once it sounds by closing its channel and
// must not be armed again. Without, it leaves a token, and a token left over
// from an earlier sleep can end a later one early.
func (b *Bell) Init(once bool) {
	if b.once = once; once {
		b.c = make(chan struct{})
	} else {
		b.c = make(chan struct{}, 1)
	}
}

// C returns the channel on which b sounds.
func (b *Bell) C() <-chan struct{} { return b.c }

// Armed reports whether b has yet to sound.
func (b *Bell) Armed() bool { return b.state.Load() == armed }

// Retired reports whether b's receiver has closed.
func (b *Bell) Retired() bool { return b.state.Load() == retired }

// Arm reports whether b was free for another sleep, and if so arms it.
func (b *Bell) Arm() bool { return !b.once && b.state.CompareAndSwap(idle, armed) }

// Disarm undoes Arm for a bell that no waker has seen.
func (b *Bell) Disarm() { b.state.CompareAndSwap(armed, idle) }

// Ring sounds b and hands it back to its receiver, who may reuse it at once.
// It reports false if b was retired.
func (b *Bell) Ring() bool {
	ok := b.state.CompareAndSwap(armed, idle)
	if ok {
		b.sound()
	}
	return ok
}

// Retire ends b's use, sounding it if it was armed. It reports whether b was
// idle, and so on no list.
func (b *Bell) Retire() (wasIdle bool) {
	was := b.state.Swap(retired)
	if was == armed {
		b.sound()
	}
	return was == idle
}

// nudge ends a sleep on b and leaves b armed. It does not touch the channel of
// an idle bell, which may belong to a synctest bubble that has ended.
func (b *Bell) nudge() {
	if b.Armed() {
		sched.Post(b.c)
	}
}

func (b *Bell) sound() {
	if b.once {
		sched.Close(b.c)
	} else {
		sched.Post(b.c)
	}
}
