package channel

import (
	"sort"
	"time"

	"github.com/broadcast/broadcast/internal/engine"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/value"
)

// limits bound the messages of a channel by age, bytes or both.
//
// Every send and every new subscription takes mu, and no receive does. So under mu
// the records match the engine's ring, and nobody joins behind the slowest receiver.
type limits struct {
	ch       *Channel
	maxBytes uint64 // 0 for none

	mu          sched.Mutex
	first, next uint64      // the positions from first up to next are held
	records     []record    // for those, by position mod the length, a power of two
	total       uint64      // the sizes of all messages ever sent; it may wrap
	gate        roster.Scan // of gated sends

	expiry // its queue is nil without an age
}

type record struct {
	before uint64        // what total was before the message
	sent   time.Duration // by the expirer's clock
}

func newLimits(ch *Channel, queue *ExpiryQueue) *limits {
	origin := ch.config().Origin
	return &limits{ch: ch, maxBytes: uint64(ch.config().MaxBytes), first: origin, next: origin, expiry: expiry{queue: queue}}
}

func (l *limits) record(pos uint64) *record { return &l.records[pos&uint64(len(l.records)-1)] }

// send is that of the Channel. After ErrFull, the receiver in the way will nudge the
// waiting senders.
func (l *limits) send(write value.Writer, size uint64, terms engine.Terms) (int, error) {
	l.mu.Lock()
	if terms&engine.Gated != 0 && !l.hasRoom(size) {
		l.mu.Unlock()
		return 0, l.ch.Full()
	}
	now := l.now()
	receivers, next, err := l.ch.engine.Send(write, terms&^engine.Gated)
	if err != nil {
		l.mu.Unlock()
		return 0, err
	}
	if first := l.add(size, now); first != l.first {
		l.ch.engine.Discard(first, l.first)
	}
	l.mu.Unlock()
	l.sent(next)
	return receivers, nil
}

// hasRoom reports whether a message of the given size would overwrite nothing unread.
func (l *limits) hasRoom(size uint64) bool {
	goal := max(l.first, roster.Clearance(l.ch.config(), l.next))
	if l.maxBytes != 0 {
		goal = l.search(goal, func(r *record) bool { return l.total-r.before+size <= l.maxBytes })
	}
	if goal == l.first {
		return true
	}
	e := &l.ch.engine
	for {
		p := l.gate.Walk(e.Roster(), l.next, goal, roster.Gating, e)
		if p == nil {
			l.gate.Shelve()
			return true
		}
		if p.Await(goal, roster.Gating) {
			return false
		}
	}
}

// search returns the first position from pos on whose record is ok, or else next.
// All later ones must be ok too. It is quickest when that position is near.
func (l *limits) search(pos uint64, ok func(*record) bool) uint64 {
	span := uint64(1)
	for pos+span < l.next && !ok(l.record(pos+span-1)) {
		pos, span = pos+span, 2*span
	}
	return pos + uint64(sort.Search(int(min(span, l.next-pos)), func(i int) bool { return ok(l.record(pos + uint64(i))) }))
}

// add records a message, and moves first past those that it overwrites. It returns
// where first would be with no limit on bytes.
func (l *limits) add(size uint64, now time.Duration) (first uint64) {
	if held := l.next - l.first; held == l.ch.config().Cap {
		l.first++
	} else if held == uint64(len(l.records)) {
		l.resize(max(1, 2*len(l.records)))
	}
	*l.record(l.next) = record{l.total, now}
	l.next++
	first = l.first
	if l.maxBytes != 0 {
		l.total += size
		for l.first < l.next-1 && l.total-l.record(l.first).before > l.maxBytes {
			l.first++
		}
	}
	return first
}

func (l *limits) resize(n int) {
	records := make([]record, n)
	for pos := l.first; pos < l.next; pos++ {
		records[pos&uint64(n-1)] = *l.record(pos)
	}
	l.records = records
}

// sent follows a send, after which the next is at next.
func (l *limits) sent(next uint64) {
	l.ch.checkLag(next)
	l.ch.engine.Roster().NudgeSenders() // what it overwrote may have been larger
	if l.queue != nil {
		l.schedule()
	}
}

// sendBatch sends an array of n values, where n is positive.
func (l *limits) sendBatch(values value.Ptr, n int) (int, error) {
	ch := l.ch
	sizes, kept := l.sizes(values, n), min(n, ch.Cap())
	for i, sum := 0, uint64(0); sizes != nil && i < kept; i++ {
		sum += sizes[n-1-i]
		if sum > l.maxBytes {
			kept = max(i, 1)
		}
	}

	l.mu.Lock()
	now := l.now()
	receivers, next, err := ch.engine.SendBatch(values, n, kept)
	if err != nil {
		l.mu.Unlock()
		return 0, err
	}
	first := l.first
	for i := range n {
		size := uint64(0)
		if sizes != nil {
			size = sizes[i]
		}
		l.add(size, now)
	}
	ch.engine.Discard(first, l.first)
	l.mu.Unlock()
	l.sent(next)
	return receivers, nil
}

// sizes returns those of an array of n values, or nil with no limit on bytes.
func (l *limits) sizes(values value.Ptr, n int) []uint64 {
	if l.maxBytes == 0 {
		return nil
	}
	cfg, sizes := l.ch.config(), make([]uint64, n)
	for i := range sizes {
		sizes[i] = clampSize(cfg, l.ch.values().SizeOf(cfg.Size, cfg.Type.Index(values, i)))
	}
	return sizes
}

// kept returns the oldest position that a new subscriber may read. The caller holds mu.
func (l *limits) kept() uint64 {
	if l.queue == nil {
		return l.first
	}
	cutoff := l.now() - l.ch.config().MaxAge
	return l.search(l.first, func(r *record) bool { return r.sent >= cutoff })
}
