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

	threads []*thread
	active  *thread
	options []*thread // scratch

	ranks    map[unsafe.Pointer]uintptr
	reversed bool
	cleanups []func()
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
}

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
	t.body()
}

func (x *execution) spawn(body func()) *thread {
	t := &thread{id: len(x.threads), body: body}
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
		x.path = append(x.path, choice{options: n})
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
	t := x.options[x.choose(len(x.options))]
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
	if ready == nil && x.trace == nil && (x.bound <= 0 || x.firstOnly) {
		return // most steps: there is no choice to make
	}
	if t.freezable && x.bound > 0 && x.choose(2) == 1 {
		t.freezable = false
		x.bound--
		x.log(t, "FROZEN")
		x.suspend(t, t.othersDone)
	}
	if ready != nil && !ready() {
		x.log(t, "sleep")
	}
	x.suspend(t, ready)
	x.log(t, op)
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
}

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
