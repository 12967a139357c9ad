//go:build broadcast_modelcheck

package verify

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/engine/lockfree"
	"github.com/broadcast/broadcast/internal/testing/explore"
	"github.com/broadcast/broadcast/internal/testing/inspect"
	"github.com/broadcast/broadcast/internal/testing/spec"
)

// A scenario is a model written as scripts. A script is calls separated by
// semicolons, each a handle, a method and arguments: "s0.Send 7; r1=r0.Clone".
// Method names are those of spec.Kind; a batch takes its first value or buffer
// and a length, and SkipToLast takes 0 and its n. "gc" collects garbage, and "freezable" is explore.Freezable.
//
// Under every schedule, all scripts must finish, the calls and a final drain
// must be linearizable, the engine's invariants must hold, and with pointers,
// exactly the unread values must survive garbage collection, which then has
// nothing more to do.
type scenario struct {
	capacity    int
	history     bool
	pointers    bool
	eitherOrder bool // a cursor's word may come before or after the engine's
	receivers   int  // r0 and so on, made first, beside s0
	setup       string
	actors      []string

	histories map[string]bool // if not nil, gets the Key of each
}

const (
	collectGarbage spec.Kind = "gc"
	freezable      spec.Kind = "freezable"
)

// held checks the invariants of a channel at rest, and counts the values that it
// keeps reachable.
func held[T any](tx *broadcast.Sender[T]) int {
	audit := inspect.Sender(tx)
	if audit.Broken != nil {
		explore.Failf("%v", audit.Broken)
	}
	return audit.Values
}

// shrink sets one of the engine's limits until the test ends, so that a small
// model reaches the paths beyond it.
func shrink(t *testing.T, limit *int, to int) {
	old := *limit
	t.Cleanup(func() { *limit = old })
	*limit = to
}

func parse(t *testing.T, script string) (ops []spec.Op) {
	number := func(s string) int {
		n, err := strconv.Atoi(s)
		if err != nil {
			t.Fatalf("script %q: %v", script, err)
		}
		return n
	}
	for call := range strings.FieldsFuncSeq(script, func(r rune) bool { return r == ';' }) {
		words := append(strings.Fields(call), "0", "0")
		op := spec.Op{Kind: spec.Kind(words[0]), Arg: number(words[1]), Len: number(words[2])}
		if op.Kind != collectGarbage && op.Kind != freezable {
			if made, rest, ok := strings.Cut(words[0], "="); ok {
				op.New, words[0] = number(made[1:]), rest
			}
			handle, method, _ := strings.Cut(words[0], ".")
			op.H, op.Kind = number(handle[1:]), spec.Kind(handle[:1]+"."+method)
			if !slices.Contains(spec.Kinds, op.Kind) {
				t.Fatalf("script %q: unknown call %s", script, op.Kind)
			}
		}
		ops = append(ops, op)
	}
	return ops
}

func (s scenario) check(t *testing.T) {
	t.Helper()
	explore.Check(t, s.model(t))
}

func (s scenario) model(t *testing.T) func() {
	if s.pointers {
		return scenarioModel[*int](t, s)
	}
	return scenarioModel[int](t, s)
}

func scenarioModel[T spec.Message](t *testing.T, s scenario) func() {
	scripts := make([][]spec.Op, 1+len(s.actors))
	for r := range s.receivers {
		scripts[0] = append(scripts[0], spec.Op{Kind: spec.Subscribe, New: r})
	}
	for i, script := range append([]string{s.setup}, s.actors...) {
		scripts[i] = append(scripts[i], parse(t, script)...)
	}
	linearizable := map[string]bool{} // many schedules give one history
	if s.histories != nil {
		linearizable = s.histories
	}

	return func() {
		if s.eitherOrder {
			explore.EitherOrder()
		}
		h := spec.NewHistory[T](spec.New(s.capacity, s.history, 1<<32-1), len(scripts))
		play := func(client int) {
			for _, op := range scripts[client] {
				switch op.Kind {
				case collectGarbage:
					explore.GC()
				case freezable:
					explore.Freezable()
				default:
					h.Record(client, op)
				}
			}
		}
		explore.Prelude(func() { play(0) })
		var actors []func()
		for i := range s.actors {
			actors = append(actors, func() { play(i + 1) })
		}
		explore.Parallel(actors...)
		explore.Settle()

		if read := held(h.Senders[0]) - h.Senders[0].Len(); s.pointers && read > lockfree.MinStride+s.receivers+1 {
			explore.Failf("%d read values are held before a collection", read)
		}
		if explore.GC(); explore.GCPending() {
			explore.Failf("an idle channel has work for the next collection")
		}
		if values, unread := held(h.Senders[0]), h.Senders[0].Len(); s.pointers && values != unread {
			explore.Failf("%d values are held and %d unread", values, unread)
		}
		h.Record(0, spec.Op{Kind: spec.Stats})
		h.Record(0, spec.Op{Kind: spec.Totals})
		for r, rx := range h.Receivers {
			for more := rx != nil; more; {
				more = !rx.IsEmpty()
				h.Record(0, spec.Op{Kind: spec.TryRecv, H: r})
			}
		}
		explore.Settle()
		if explore.GC(); s.pointers && held(h.Senders[0]) != 0 {
			explore.Failf("values are held after everything was read")
		}
		if key := h.Key(); !linearizable[key] {
			if !h.Linearizable() {
				explore.Failf("not linearizable:\n%v", h)
			}
			linearizable[key] = true
		}
	}
}
