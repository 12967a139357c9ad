package core

import (
	"container/list"
	"time"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
)

// An expirer is the one timer of a channel or a Topics that has an age limit.
//
// A subscriber finds for itself which messages are too old, so the timer only has
// to free them. It runs every half of the age while some channel has anything left
// to expire, and visits just those. So a message is visited three times at most.
type expirer struct {
	maxAge time.Duration
	born   time.Time // with its monotonic reading, the clock's zero

	mu   sched.Mutex // taken last
	due  list.List   // of *limits
	stop func() bool // not nil from the setting of the timer until its pass has ended
}

// expiry is the part of a channel's limits that belongs to its expirer.
type expiry struct {
	expirer *expirer
	isDue   sched.Bool    // cleared before a visit; a sender records its message and then looks
	element *list.Element // guarded by the expirer's lock
}

// newExpirer returns nil without an age limit.
func newExpirer(cfg *config.Config) *expirer {
	if cfg.MaxAge == 0 {
		return nil
	}
	return &expirer{maxAge: cfg.MaxAge, born: sched.Now()}
}

func (x *expirer) now() time.Duration { return sched.Since(x.born) }

func (l *limits) now() time.Duration {
	if l.expirer == nil {
		return 0
	}
	return l.expirer.now()
}

// schedule sees to it that the expirer visits l after the call.
func (l *limits) schedule() {
	if l.isDue.Load() {
		return
	}
	x := l.expirer
	x.mu.Lock()
	defer x.mu.Unlock()
	if l.element == nil {
		l.element = x.due.PushBack(l)
		l.isDue.Store(true)
	}
	if x.stop == nil {
		x.setTimer()
	}
}

// unschedule is for a channel that has nothing left to expire, and will get nothing.
func (l *limits) unschedule() {
	x := l.expirer
	x.mu.Lock()
	defer x.mu.Unlock()
	x.remove(l)
	if x.due.Len() == 0 && x.stop != nil && x.stop() {
		x.stop = nil
	}
}

func (x *expirer) remove(l *limits) {
	if l.element != nil {
		x.due.Remove(l.element)
		l.element = nil
		l.isDue.Store(false)
	}
}

func (x *expirer) setTimer() { x.stop = sched.AfterDuration(max(x.maxAge/2, 1), x.pass) }

// pass visits the channels that are due, with no lock held from one to the next.
func (x *expirer) pass() {
	x.mu.Lock()
	for n := x.due.Len(); n > 0 && x.due.Len() > 0; n-- {
		l := x.due.Front().Value.(*limits)
		x.remove(l)
		x.mu.Unlock()
		l.expire()
		x.mu.Lock()
	}
	x.stop = nil
	if x.due.Len() > 0 {
		x.setTimer()
	}
	x.mu.Unlock()
}

// expire frees what is too old, and schedules l again if time alone will free more.
func (l *limits) expire() {
	l.mu.Lock()
	first, kept, next := l.first, l.kept(), l.next
	l.mu.Unlock()
	again := kept < next
	if first < kept && !l.discardRead(kept) {
		again = true
	}
	if t, ok := l.ch.owner.(*topic); ok && !again {
		again = t.expire(next)
	}
	if again {
		l.schedule()
	}
}

// discardChunk bounds the time for which a sender waits for a discard.
const discardChunk = 256

// discardRead discards the messages before end that no open receiver needs. No new
// subscriber may start before end. If a receiver is in the way, its next move
// schedules l, unless discardRead reports false.
func (l *limits) discardRead(end uint64) bool {
	e := &l.ch.engine
	var scan roster.Scan
	scan.Walk(e.Roster(), end, 0, roster.Needed, e)
	for read, more := min(end, scan.Floor), true; more; {
		l.mu.Lock()
		if l.first < read {
			first := l.first
			l.first = min(read, first+discardChunk)
			e.Discard(first, l.first)
		}
		more = l.first < read
		if l.first == l.next {
			l.records = nil
		}
		l.mu.Unlock()
	}
	if scan.Floor >= end {
		return true
	}
	e.Roster().OnNextReport(l.schedule)
	return scan.AwaitSlowest(roster.Needed)
}
