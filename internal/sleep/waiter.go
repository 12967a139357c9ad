package sleep

import "github.com/broadcast/broadcast/internal/sched"

// A Waiter wakes one receiver, whether it sleeps in Recv or selects on Ready. A
// receiver keeps one for life. It refers to nothing of the channel but other
// waiters, so a context that is hooked to it keeps no message alive.
type Waiter struct {
	entry[notifier]
	contextHook
	fired <-chan struct{} // the receiving goroutine's own
}

// A notifier is the part of a Waiter that a waker touches.
type notifier struct {
	c     chan struct{} // holds a token; one left over can end a later sleep early
	ready sched.Pointer[readyChan]
}

// A readyChan is to be closed once a position has been sent. Whoever takes it out
// of its notifier closes it.
type readyChan struct {
	c   chan struct{}
	pos uint64
}

const anyPosition = 1<<64 - 1

// Init prepares a zero Waiter.
func (w *Waiter) Init() { w.value.c = make(chan struct{}, 1) }

// Fired returns a closed channel of w's own. A select locks its channels, so busy
// receivers would contend for a shared one.
func (w *Waiter) Fired() <-chan struct{} {
	if w.fired == nil {
		w.fired = closed()
	}
	return w.fired
}

// Ready returns a channel that is closed when w is next woken for pos. The caller
// goes on to arm w, or to disarm it.
func (w *Waiter) Ready(pos uint64) <-chan struct{} {
	if r := w.value.ready.Load(); r != nil && r.pos == pos {
		return r.c
	}
	r := &readyChan{make(chan struct{}), pos}
	if old := w.value.ready.Swap(r); old != nil {
		sched.Close(old.c)
	}
	return r.c
}

// Arm makes w wait for pos. A slow waker of an earlier position will now pass w
// by, so Arm closes the channel that it would have.
func (w *Waiter) Arm(pos uint64) {
	w.want.Store(pos + 1)
	if w.value.ready.Load() != nil {
		w.value.closeReady(pos)
	}
}

// Disarm ends the wait for a position that turned out to be sent.
func (w *Waiter) Disarm() {
	w.want.Store(0)
	w.value.closeReady(anyPosition)
}

// Wake wakes w if it waits for pos.
func (w *Waiter) Wake(pos uint64) {
	if w.claim(pos) {
		w.value.notify(pos)
	}
}

// Retire ends any wait of a receiver that has left, and lets go of what holds w.
// Any goroutine may call it, any number of times.
func (w *Waiter) Retire() {
	w.interrupt()
	w.value.closeReady(anyPosition)
	w.LeaveGroup()
	w.Unhook()
}

// interrupt ends a sleep on w and leaves w armed. It does not touch the channel of
// an idle waiter, which may belong to a synctest bubble that has ended.
func (w *Waiter) interrupt() {
	if w.Armed() {
		sched.Post(w.value.c)
	}
}

func (n *notifier) notify(pos uint64) {
	if n.ready.Load() != nil {
		n.closeReady(pos + 1)
	}
	sched.Post(n.c)
}

// closeReady closes the channel of Ready if it is for a position before next.
func (n *notifier) closeReady(next uint64) {
	if r := n.ready.Load(); r != nil && r.pos < next && n.ready.CompareAndSwap(r, nil) {
		sched.Close(r.c)
	}
}
