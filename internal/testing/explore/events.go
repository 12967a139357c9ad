package explore

import (
	"slices"
	"unsafe"
)

// A move is what a goroutine does from one of its steps to the next. The events
// of a move say what it shares. Each is recorded twice:
//
//   - in the goroutine's hash, which thus covers all that happened before it.
//     Executions with equal hashes differ only in the order of moves that
//     commute, and so are in one state.
//   - in the move's footprint, which tells what it commutes with.

// An Access is a way of using a shared object. Two on one object commute only if
// both are Read or both are Add.
type Access uint8

// The kinds of Access.
const (
	Read  Access = iota
	Add          // a change whose order among other Adds cannot be told
	Write        // any other change
)

// A footprint is the objects that some moves use, as sets of their numbers.
type footprint [Write + 1]uint64

var everything = footprint{^uint64(0), ^uint64(0), ^uint64(0)}

// note adds an object to f. The last bit stands for all the higher numbers.
func (f *footprint) note(a Access, number int) { f[a] |= 1 << min(number, 63) }

func (f *footprint) merge(g footprint) {
	f[Read] |= g[Read]
	f[Add] |= g[Add]
	f[Write] |= g[Write]
}

func (f footprint) commutes(g footprint) bool {
	return f != everything && g != everything &&
		f[Write]&(g[Read]|g[Add]|g[Write])|f[Read]&(g[Add]|g[Write])|f[Add]&(g[Read]|g[Write]) == 0
}

const golden = 0x9e3779b97f4a7c15

// mix hashes an ordered pair, with the finalizer of SplitMix64.
func mix(h, v uint64) uint64 {
	h = (h+1)*golden + v
	h = (h ^ h>>30) * 0xbf58476d1ce4e5b9
	h = (h ^ h>>27) * 0x94d049bb133111eb
	return h ^ h>>31
}

// events is the record of one execution.
type events struct {
	objects objects
	barrier uint64 // hash of the last event that conflicts with everything

	observed []<-chan struct{} // given to Observe
	open     []<-chan struct{} // those not yet seen closed

	recent footprint // since the last pick
	pinned bool      // that footprint cannot be trusted to say what the move commutes with
}

// recording is false in a Prelude, which counts as one move.
func (x *execution) recording() bool { return x.reduction != nil && !x.firstOnly && x.cause == "" }

// begin starts a move of the active goroutine.
func (x *execution) begin() {
	if x.recording() {
		x.active.hash = mix(x.active.hash, x.reduction.barrier)
	}
}

func (x *execution) touch(a Access, p unsafe.Pointer) {
	if !x.recording() {
		return
	}
	r := x.reduction
	known := len(r.objects.all)
	number := r.objects.number(p)
	r.pinned = r.pinned || number == known
	x.record(a, number)
}

func (x *execution) record(a Access, number int) {
	t, o := x.active, &x.reduction.objects.all[number]
	x.reduction.recent.note(a, number)
	t.hash += uint64(a)
	switch a {
	case Read:
		t.hash = mix(t.hash, o.write+o.adds)
		o.reads += t.hash
	case Add:
		t.hash = mix(t.hash, o.write+o.reads)
		o.adds += t.hash
	case Write:
		t.hash = mix(t.hash, o.write+o.reads+o.adds)
		o.write, o.reads, o.adds = t.hash, 0, 0
	}
}

func (x *execution) touchAll() {
	if x.recording() {
		x.active.hash = mix(x.active.hash, x.state())
		x.reduction.barrier, x.reduction.recent = x.active.hash, everything
	}
}

// conflict keeps the present move from commuting, though it leaves no trace in the state.
func (x *execution) conflict() {
	if r := x.reduction; r != nil {
		r.recent = everything
	}
}

func (x *execution) state() (sum uint64) {
	for _, t := range x.threads {
		sum += t.hash
	}
	return sum
}

// expect notes that t is about to wait for a condition on the given objects, or
// on anything if there are none. That changes no state, but a move that changes
// the condition decides whether leaving t costs a preemption.
func (x *execution) expect(t *thread, on []unsafe.Pointer) {
	r := x.reduction
	if r == nil {
		return
	}
	t.awaits = footprint{}
	if len(on) == 0 {
		t.awaits = everything
	}
	for _, p := range on {
		if p != nil {
			t.awaits.note(Read, r.objects.number(p))
		}
	}
	r.recent.merge(t.awaits)
}

// woke records the end of the wait that expect announced.
func (x *execution) woke(on []unsafe.Pointer) {
	if len(on) == 0 {
		x.touchAll()
	}
	for _, p := range on {
		if p != nil {
			x.touch(Read, p)
		}
	}
}

func (x *execution) observe(c <-chan struct{}) {
	r := x.reduction
	if r == nil || c == nil || cap(c) > 0 || slices.Contains(r.observed, c) {
		return
	}
	r.observed, r.open = append(r.observed, c), append(r.open, c)
	r.objects.number(Chan(c))
	x.conflict() // any earlier move may have closed c unnoticed
	x.noticeCloses()
}

// noticeCloses lays the closing of an observed channel to the active goroutine.
func (x *execution) noticeCloses() {
	r := x.reduction
	for i := len(r.open) - 1; i >= 0; i-- {
		select {
		case <-r.open[i]:
			x.touch(Write, Chan(r.open[i]))
			r.pinned = true // after this move, another that would have closed it leaves no event
			r.open = slices.Delete(r.open, i, i+1)
		default:
		}
	}
}
