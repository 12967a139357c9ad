package explore

import (
	"fmt"
	"path"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"unsafe"
)

// maxSteps is far beyond what any model needs, so reaching it means a livelock
// or a spin on another goroutine.
const maxSteps = 10_000

var (
	current atomic.Pointer[execution]
	running sync.RWMutex // written by an execution, read by Outside
)

// An execution is one run of a model. Its goroutines are coroutines, of which
// exactly one runs at a time.
type execution struct {
	bound     int      // preemptions left
	path      []choice // to follow, and then to extend
	made      int      // choices so far
	steps     int
	limit     int              // on steps, if not maxSteps
	firstOnly bool             // every choice takes its first option
	cause     string           // of failure
	trace     *strings.Builder // nil unless replaying

	reduction *reduction // nil if every schedule is to be run

	threads []*thread
	active  *thread
	options []*thread // scratch

	ranks    map[unsafe.Pointer]uintptr
	reversed bool
	cleanups []func()
	clock    clock
	sharing  *sharing // nil unless it is being counted
}

type thread struct {
	id   int
	body func()
	co   *coroutine // nil until it first runs

	ready     func() bool // non-nil while asleep
	daemon    bool        // may stay asleep for ever
	freezable bool
	group     []*thread // those started by the same Parallel
	done      bool

	steps    int
	settling bool
	before   func() // called before each step

	hash    uint64    // of its events, and of all that they depend on
	awaits  footprint // what ready reads
	leftAt  int       // the fork at which it gave way, or none
	dormant bool
}

// covered is the cause of an execution that was cut short, and has not failed.
const covered = "covered by other schedules"

// unwind is the panic that ends a coroutine early.
type unwind struct{}

func (x *execution) run(model func(), pool *coroutines) {
	running.Lock()
	defer running.Unlock()
	current.Store(x)
	defer current.Store(nil)

	for x.active = x.spawn(model); x.active != nil && x.cause == ""; {
		t := x.active
		if t.co == nil {
			t.co = pool.get(t.id)
			t.co.task = func() { x.live(t) }
		}
		if t.co.resume(); t.done && x.cause == "" {
			x.active = x.pick(nil)
		}
	}
	var stuck []int
	for _, t := range x.threads {
		if !t.done && !t.daemon {
			stuck = append(stuck, t.id)
		}
	}
	if stuck != nil {
		x.fail("deadlock: goroutines %v never finish", stuck)
	}
	for _, t := range x.threads {
		if t.co != nil && !t.done {
			t.co.resume() // only after a failure, so it unwinds
		}
	}
}

func (x *execution) live(t *thread) {
	defer func() {
		t.done = true
		if p := recover(); p != nil && p != (unwind{}) {
			x.fail("panic in goroutine %d: %v", t.id, p)
		}
	}()
	t.ready, t.daemon = nil, false
	x.begin()
	t.body()
	if t.group != nil {
		x.touch(Add, t.groupAddr())
	}
}

func (x *execution) spawn(body func()) *thread {
	t := &thread{id: len(x.threads), body: body, leftAt: none}
	if parent := x.active; parent != nil {
		x.touch(Write, unsafe.Pointer(&x.threads)) // a Prelude goes by the order of ids
		t.hash = mix(^parent.hash, uint64(t.id))
	}
	x.threads = append(x.threads, t)
	return t
}

// fail records the first cause of failure.
func (x *execution) fail(format string, args ...any) {
	if x.cause == "" {
		x.cause = fmt.Sprintf(format, args...)
	}
}

// choose returns which of n options this execution takes.
func (x *execution) choose(n int) int {
	if n == 1 || x.firstOnly {
		return 0
	}
	if x.made == len(x.path) {
		x.path = extend(x.path, n)
	}
	c := x.path[x.made]
	x.made++
	if c.taken >= n || c.options != 0 && c.options != n {
		x.fail("the model is not deterministic, or the schedule is another model's")
		return 0
	}
	return c.taken
}

// pick returns the goroutine to run next, or nil if none can. If the one that
// was running can go on, it is passed in, and leaving it costs a preemption.
func (x *execution) pick(was *thread) *thread {
	if was != nil && x.bound <= 0 {
		return was
	}
	reduce := x.recording()
	if reduce {
		x.endMove()
	}
	x.options = x.options[:0]
	if was != nil {
		x.options = append(x.options, was)
	}
	for _, t := range x.threads {
		if t != was && t.runnable() {
			if x.options = append(x.options, t); x.firstOnly {
				break
			}
		}
	}
	if len(x.options) == 0 {
		return nil
	}
	var t *thread
	if reduce {
		t = x.pickReduced(was != nil)
	} else {
		t = x.options[x.choose(len(x.options))]
	}
	if was != nil && t != was {
		x.bound--
	}
	return t
}

// step returns when the active goroutine may perform op, which is not before
// ready, if not nil, holds.
func (x *execution) step(op string, ready func() bool) {
	t := x.active
	if x.steps++; x.steps > max(x.limit, maxSteps) {
		x.fail("livelock: goroutine %d is still running after %d steps", t.id, x.steps-1)
	}
	if x.cause != "" {
		panic(unwind{})
	}
	if t.steps++; t.before != nil {
		t.before()
	}
	if ready == nil && x.trace == nil && (x.bound <= 0 || x.firstOnly || x.retrace()) {
		x.begin()
		return // most steps: there is no choice to make
	}
	if t.freezable && x.bound > 0 && x.choose(2) == 1 {
		x.freeze(t)
	}
	if ready != nil && !ready() {
		x.log(t, "sleep")
	}
	x.suspend(t, ready)
	x.log(t, op)
}

// await is a step that waits for a condition on the given objects.
func (x *execution) await(op string, ready func() bool, on ...unsafe.Pointer) {
	if x.cause == "" {
		x.expect(x.active, on)
	}
	x.step(op, ready)
	x.woke(on)
}

// freeze holds t back until the rest of its group has finished.
func (x *execution) freeze(t *thread) {
	t.freezable = false
	x.bound--
	x.log(t, "FROZEN")
	awaits, on := t.awaits, []unsafe.Pointer{t.groupAddr()}
	t.hash = mix(t.hash, golden)
	if r := x.reduction; r != nil {
		r.moving = none // the move ends as it does without the freeze
	}
	x.expect(t, on)
	x.suspend(t, t.othersDone)
	x.woke(on)
	t.awaits = awaits
	if r := x.reduction; r != nil {
		r.recent.merge(awaits)
	}
}

func (x *execution) suspend(t *thread, ready func() bool) {
	was := t
	if t.ready = ready; ready != nil && !ready() {
		was = nil
	}
	if x.active = x.pick(was); x.active != t {
		t.co.yield(struct{}{})
	}
	if x.cause != "" {
		panic(unwind{})
	}
	t.ready = nil
	x.begin()
}

// groupAddr names the object that tells who in t's group has finished.
func (t *thread) groupAddr() unsafe.Pointer { return unsafe.Pointer(unsafe.SliceData(t.group)) }

// othersDone reports whether the rest of t's group has finished.
func (t *thread) othersDone() bool {
	for _, other := range t.group {
		if other != t && !other.done {
			return false
		}
	}
	return true
}

// log adds a line to the trace, with the innermost callers outside the checker.
func (x *execution) log(t *thread, op string) {
	if x.trace == nil {
		return
	}
	var pcs [16]uintptr
	var where []string
	frames := runtime.CallersFrames(pcs[:runtime.Callers(2, pcs[:])])
	for more := true; more && len(where) < 3; {
		var f runtime.Frame
		f, more = frames.Next()
		if dir := path.Base(path.Dir(f.File)); dir == "iter" {
			break
		} else if dir != "sched" && dir != "explore" {
			where = append(where, fmt.Sprint(path.Base(f.File), ":", f.Line))
		}
	}
	fmt.Fprintf(x.trace, "g%d %-6s %s\n", t.id, op, strings.Join(where, " < "))
}
