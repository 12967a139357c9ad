package channel

import (
	"container/list"
	"math"
	"time"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
)

// An Expirer is the one timer of a channel or a Topics that has an age limit.
//
// A subscriber finds for itself which messages are too old, so the timer only has
// to free them. It runs every half of the age while some channel has anything left
// to expire, and visits just those. So a message is visited three times at most.
type Expirer struct {
	period time.Duration
	born   time.Time // with its monotonic reading, the clock's zero
	queues []ExpiryQueue

	mu   sched.Mutex // taken last, and only when a queue becomes empty or ceases to be
	busy int         // queues that are not empty
	stop func() bool // not nil from the setting of the timer until its pass has ended
}

// An ExpiryQueue lists some of the channels that an Expirer is to visit, in the order in which
// they asked. A Topics has one for each shard, so that its keys share no lock.
type ExpiryQueue struct {
	expirer *Expirer
	mu      sched.Mutex
	due     list.List // of *limits
}

// expiry is the part of a channel's limits that belongs to its queue.
type expiry struct {
	queue *ExpiryQueue
	isDue sched.Bool // cleared before a visit; a sender records its message and then looks

	// Guarded by the queue's lock.
	element  *list.Element
	queuedAt time.Duration
}

// NewExpirer returns an Expirer with so many queues, or nil without an age limit.
func NewExpirer(cfg *config.Config, queues int) *Expirer {
	if cfg.MaxAge == 0 {
		return nil
	}
	x := &Expirer{period: max(cfg.MaxAge/2, 1), born: sched.Now(), queues: make([]ExpiryQueue, queues)}
	for i := range x.queues {
		x.queues[i].expirer = x
	}
	return x
}

// Queue returns a queue of x, or nil if x is.
func (x *Expirer) Queue(i int) *ExpiryQueue {
	if x == nil {
		return nil
	}
	return &x.queues[i]
}

// Now returns the time by the clock of x.
func (x *Expirer) Now() time.Duration { return sched.Since(x.born) }

func (l *limits) now() time.Duration {
	if l.queue == nil {
		return 0
	}
	return l.queue.expirer.Now()
}

// ScheduleExpiry sees to it that ch, which has an age limit, is visited after the call.
func (ch *Channel) ScheduleExpiry() { ch.limits.schedule() }

func (l *limits) schedule() {
	if l.isDue.Load() {
		return
	}
	q := l.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if l.element != nil {
		return
	}
	l.element, l.queuedAt = q.due.PushBack(l), l.now()
	l.isDue.Store(true)
	if q.due.Len() == 1 {
		q.expirer.addBusy(1)
	}
}

// Abandon frees the messages of a channel with an age limit that nobody can read again, and
// keeps its Expirer from holding on to it.
func (ch *Channel) Abandon() {
	l := ch.limits
	l.discardRead(ch.engine.Sent())
	l.queue.mu.Lock()
	defer l.queue.mu.Unlock()
	if l.element != nil {
		l.queue.remove(l)
	}
}

// remove needs the lock.
func (q *ExpiryQueue) remove(l *limits) {
	q.due.Remove(l.element)
	l.element = nil
	l.isDue.Store(false)
	if q.due.Len() == 0 {
		q.expirer.addBusy(-1)
	}
}

func (x *Expirer) addBusy(n int) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.busy += n
	switch {
	case x.busy > 0 && x.stop == nil:
		x.setTimer()
	case x.busy == 0 && x.stop != nil && x.stop():
		x.stop = nil
	}
}

// setTimer holds x weakly. Otherwise a Topics that its user has dropped would stay, with all
// its messages, until they were too old.
func (x *Expirer) setTimer() {
	weak := sched.MakeWeak(x)
	x.stop = sched.AfterDuration(x.period, func() {
		if x := weak.Value(); x != nil {
			x.pass()
		}
	})
}

// pass visits the channels that are due.
func (x *Expirer) pass() {
	for i := range x.queues {
		x.queues[i].visit(math.MaxInt, math.MaxInt64)
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	x.stop = nil
	if x.busy > 0 {
		x.setTimer()
	}
}

// Help follows whatever may have added a channel to q. It makes some of the visits that the timer
// is late for, and more than a channel needs. So however many goroutines make channels, they
// cannot outrun the timer's one. The caller holds no lock that an [Owner] takes.
func (q *ExpiryQueue) Help() {
	const visits = 8
	q.visit(visits, q.expirer.Now()-q.expirer.period)
}

// visit visits up to n channels that were queued before a time, each once, with no lock held.
func (q *ExpiryQueue) visit(n int, before time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for n = min(n, q.due.Len()); n > 0 && q.due.Len() > 0; n-- {
		l := q.due.Front().Value.(*limits)
		if l.queuedAt >= before {
			return
		}
		q.remove(l)
		q.mu.Unlock()
		l.expire()
		q.mu.Lock()
	}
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
	if o := l.ch.owner; o != nil && !again {
		again = o.Expire(next)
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
