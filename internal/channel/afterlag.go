package channel

import (
	"container/heap"
	"slices"

	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
)

// A lagWatch is one call of AfterLag. Its receiver and its channel both list it.
type lagWatch struct {
	call   sched.Pointer[lagCall] // nil once the watch has ended
	next   *lagWatch              // among the new ones
	behind uint64                 // the receiver is not short of this
}

type lagCall struct {
	r      *Receiver
	f      func()
	member sched.Pointer[chain.Member[lagWatch]] // of the receiver's watches
}

type receiverWatches = chain.Set[lagWatch]

// lagWatches are the watches of one channel, in a heap by the last known positions
// of their receivers. The send that overwrites the least of those starts a
// goroutine. That fires the watches that are due, and moves those whose receivers
// have read on. So one that keeps up is visited once a lap.
type lagWatches struct {
	ch *Channel

	// A watcher lowers alarm and then looks at the oldest position; a sender raises
	// that and then looks at alarm.
	alarm sched.Uint64

	added  sched.Pointer[lagWatch] // a stack of those not yet in the heap
	living sched.Int64
	ended  sched.Int64 // since the heap was last rid of them

	solo chain.Solo
	heap watchHeap // Run's own
}

const noAlarm = 1<<64 - 1

func (r *Receiver) AfterLag(f func()) (stop func() bool) {
	if f == nil {
		panic("broadcast: AfterLag with a nil function")
	}
	all := sched.Lazy(&r.ch.watches, func() *lagWatches {
		all := &lagWatches{ch: r.ch}
		all.alarm.Store(noAlarm)
		return all
	})
	own := sched.Lazy(&r.watches, func() *receiverWatches { return new(receiverWatches) })

	pos := r.progress().Position()
	w, call := &lagWatch{behind: pos}, &lagCall{r: r, f: f}
	w.call.Store(call)
	all.living.Add(1)
	call.member.Store(own.Add(w))
	if w.call.Load() == nil { // it ended before it had its member
		call.unlist()
	}
	for w.next = all.added.Load(); !all.added.CompareAndSwap(w.next, w); {
		w.next = all.added.Load()
	}
	sched.Lower(&all.alarm, pos)
	if r.overrun() {
		w.end(true)
	} else if r.progress().Left() { // leaving ends the watches afterwards; this is the reverse
		w.end(false)
	}
	return func() bool {
		overrun := r.overrun() // the goroutine that fires it may have yet to see that
		return w.end(overrun) && !overrun
	}
}

// end ends w, and with fire starts its function. It reports false if w had ended.
func (w *lagWatch) end(fire bool) bool {
	call := w.call.Swap(nil)
	if call == nil {
		return false
	}
	if fire {
		sched.Go(call.f)
	}
	call.unlist()
	if all := call.r.ch.watches.Load(); all.ended.Add(1) > all.living.Add(-1) {
		all.solo.Do(all)
	}
	return true
}

func (c *lagCall) unlist() {
	if m := c.member.Swap(nil); m != nil {
		c.r.watches.Load().Remove(m)
	}
}

// endWatches ends all of r's watches.
func (r *Receiver) endWatches(fire bool) {
	if own := r.watches.Load(); own != nil {
		for w := range own.All {
			w.end(fire)
		}
	}
}

// overrun reports whether r is open and bound to miss a message.
func (r *Receiver) overrun() bool { return r.overrunAt(r.ch.oldest()) }

func (r *Receiver) overrunAt(oldest uint64) bool {
	return r.progress().Overrun(oldest) && !r.progress().Left()
}

// checkLag follows a send, after which the next is at next, or 0 if it failed.
func (ch *Channel) checkLag(next uint64) {
	if all := ch.watches.Load(); all != nil {
		all.check(next)
	}
}

func (all *lagWatches) check(next uint64) {
	if next == 0 {
		return
	}
	oldest := all.ch.engine.Oldest(next)
	for alarm := all.alarm.Load(); oldest > alarm; alarm = all.alarm.Load() {
		if all.alarm.CompareAndSwap(alarm, noAlarm) {
			sched.Go(func() { all.solo.Do(all) })
			return
		}
	}
}

// Run fires the watches that are due, and sets the alarm for the first send that
// could make another so. A receiver that has taken its lag meanwhile fired its own.
func (all *lagWatches) Run() {
	for w := all.added.Swap(nil); w != nil; {
		heap.Push(&all.heap, w)
		w, w.next = w.next, nil
	}
	for oldest := all.ch.oldest(); len(all.heap) > 0 && all.heap[0].behind < oldest; {
		w := all.heap[0]
		call := w.call.Load()
		switch {
		case call != nil && call.r.overrunAt(oldest):
			w.end(true)
		case call != nil && !call.r.progress().Left():
			w.behind = max(call.r.progress().Position(), oldest)
			heap.Fix(&all.heap, 0)
			continue
		}
		heap.Pop(&all.heap)
	}
	if ended := all.ended.Load(); ended > all.living.Load() { // so a watch's end is O(1) amortized
		all.ended.Add(-ended)
		all.heap = slices.Clone(slices.DeleteFunc(all.heap, func(w *lagWatch) bool { return w.call.Load() == nil }))
		heap.Init(&all.heap)
	}
	if len(all.heap) > 0 {
		sched.Lower(&all.alarm, all.heap[0].behind)
		all.check(all.ch.engine.Sent())
	}
}

// A watchHeap implements [heap.Interface].
type watchHeap []*lagWatch

func (h watchHeap) Len() int           { return len(h) }
func (h watchHeap) Less(i, j int) bool { return h[i].behind < h[j].behind }
func (h watchHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *watchHeap) Push(w any)        { *h = append(*h, w.(*lagWatch)) }

func (h *watchHeap) Pop() any {
	*h = slices.Delete(*h, len(*h)-1, len(*h))
	return nil
}
