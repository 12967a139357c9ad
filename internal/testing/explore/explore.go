// Package explore is a model checker for Go code that synchronizes through
// package sched. It runs a model once for every schedule that has at most a
// given number of preemptions, in the manner of CHESS (Musuvathi and Qadeer,
// 2007). A switch at a sleep or an exit is not a preemption, and all of those
// are tried.
//
// Go's atomics are sequentially consistent, so for code free of data races
// these interleavings are all the behaviours there are.
//
// Most of those schedules differ only in the order of steps that commute, and
// [Search] runs few of each kind. For that it must know all that goroutines share.
// Package sched declares its own operations. Any other memory must be free of data
// races, or be declared with [Step] or [Touch].
//
// A model must be deterministic apart from its schedule. One search runs at a
// time, and no other goroutine may use package sched meanwhile.
package explore

import (
	"cmp"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// A Failure is a schedule under which a model went wrong.
type Failure struct {
	Cause    string
	Schedule string // for Replay
	Trace    string // the steps taken, one a line
}

// Search checks model under every schedule with at most bound preemptions, until
// one fails. It leaves out, or cuts short, those that differ from another only in
// the order of steps that commute. It returns the number of schedules begun.
func Search(bound int, model func()) (schedules int, f *Failure) {
	return search(bound, model, &reduction{visits: map[uint64]visit{}, run: 1})
}

// SearchAll is Search with no schedule left out. It is the reference for Search.
func SearchAll(bound int, model func()) (schedules int, f *Failure) {
	return search(bound, model, nil)
}

func search(bound int, model func(), r *reduction) (schedules int, f *Failure) {
	var pool coroutines
	defer pool.stop()
	x := new(execution)
	for {
		*x = execution{bound: bound, path: x.path, reduction: r, threads: x.threads[:0], options: x.options}
		if r != nil {
			r.reset()
		}
		x.run(model, &pool)
		schedules++
		if x.cause != "" && x.cause != covered {
			f := &Failure{Cause: x.cause, Schedule: encode(bound, x.path)}
			if again := Replay(f.Schedule, model); again != nil {
				f.Trace = again.Trace
			}
			return schedules, f
		}
		if r != nil {
			r.run++
		}
		x.path = backtrack(x.path, r)
		if len(x.path) == 0 {
			return schedules, nil
		}
	}
}

// backtrack takes the next option at the last choice that has one.
func backtrack(path []choice, r *reduction) []choice {
	for ; len(path) > 0; path = path[:len(path)-1] {
		c := &path[len(path)-1]
		c.taken++
		if c.forked && r.seek(path) || c.taken < c.options {
			break
		}
	}
	return path
}

// Replay runs model under the schedule of a Failure, and returns nil if it passes.
func Replay(schedule string, model func()) *Failure {
	x := &execution{trace: new(strings.Builder)}
	var ok bool
	if x.bound, x.path, ok = decode(schedule); !ok {
		return &Failure{Cause: "malformed schedule", Schedule: schedule}
	}
	var pool coroutines
	defer pool.stop()
	if x.run(model, &pool); x.cause == "" {
		return nil
	}
	return &Failure{x.cause, schedule, x.trace.String()}
}

// Check fails t if a search of model fails. The environment can set the bound,
// BROADCAST_MODEL_BOUND (default 2), or one schedule, BROADCAST_MODEL_REPLAY.
// BROADCAST_MODEL_ALL=1 searches with SearchAll.
func Check(t *testing.T, model func()) {
	t.Helper()
	bound, err := strconv.Atoi(cmp.Or(os.Getenv("BROADCAST_MODEL_BOUND"), "2"))
	if err != nil || bound < 0 {
		t.Fatal("BROADCAST_MODEL_BOUND is not a number of 0 or more")
	}
	var f *Failure
	if schedule := os.Getenv("BROADCAST_MODEL_REPLAY"); schedule != "" {
		f = Replay(schedule, model)
	} else {
		search := Search
		if os.Getenv("BROADCAST_MODEL_ALL") == "1" {
			search = SearchAll
		}
		var n int
		n, f = search(bound, model)
		t.Logf("%d schedules with up to %d preemptions", n, bound)
	}
	if f != nil {
		t.Fatalf("%s\n%sreplay with: BROADCAST_MODEL_REPLAY=%s go test -tags %s -run '^%s$' ./...",
			f.Cause, f.Trace, f.Schedule, buildTags(), strings.ReplaceAll(t.Name(), "/", "$/^"))
	}
}

// buildTags returns those of the running test, which choose the engine.
func buildTags() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, s := range info.Settings {
			if s.Key == "-tags" {
				return s.Value
			}
		}
	}
	return "broadcast_modelcheck"
}

// A choice is a point at which an execution could go more than one way.
type choice struct {
	taken   int
	options int  // 0 if not known, in a replay
	forked  bool // fork is in use
	*fork
}

// extend adds a choice to path, and reuses the fork of one that was there before.
func extend(path []choice, options int) []choice {
	path = slices.Grow(path, 1)[:len(path)+1]
	c := &path[len(path)-1]
	*c = choice{options: options, fork: c.fork}
	return path
}

// encode writes the bound, then "index:option" for each choice that did not
// take its first option.
func encode(bound int, path []choice) string {
	s := strconv.Itoa(bound)
	for i, c := range path {
		if c.taken != 0 {
			s += fmt.Sprintf(",%d:%d", i, c.taken)
		}
	}
	return s
}

func decode(s string) (bound int, path []choice, ok bool) {
	fields := strings.Split(s, ",")
	bound, err := strconv.Atoi(fields[0])
	for _, field := range fields[1:] {
		var i, taken int
		if _, err := fmt.Sscanf(field, "%d:%d", &i, &taken); err != nil || i < len(path) || i > 2*maxSteps || taken < 0 {
			return 0, nil, false
		}
		path = append(path, make([]choice, i+1-len(path))...)
		path[i].taken = taken
	}
	return bound, path, err == nil
}
