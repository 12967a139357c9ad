//go:build broadcast_modelcheck

package sched

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/broadcast/broadcast/internal/testing/explore"
)

var programs = flag.Uint64("programs", 600, "how many random programs to search")

// A world is what the goroutines of a random program share.
type world struct {
	words    [3]Uint64
	mu       Mutex
	rw       RWMutex
	guarded  [2]int // by mu and by rw
	bare     int    // used only after a Step
	wake     chan struct{}
	ctx      context.Context
	cancel   func()
	returned int // calls

	logs map[string][]int // what each goroutine saw, by a name that no schedule changes
}

// An actor is a goroutine of a random program.
type actor struct {
	*world
	name string
}

func (a actor) saw(v int) { a.logs[a.name] = append(a.logs[a.name], v) }

func (a actor) sawThat(b bool) {
	if b {
		a.saw(1)
	} else {
		a.saw(0)
	}
}

// child returns the body of a goroutine that a starts.
func (a actor) child(i int) func() {
	a.saw(-1)
	c := actor{a.world, fmt.Sprint(a.name, ".", len(a.logs[a.name]))}
	return func() { c.saw(int(c.words[i].Add(1))) }
}

// instructions use each way of sharing. The argument i picks a word, and v is the
// instruction's own value.
var instructions = []func(a actor, i, v int){
	func(a actor, i, v int) { a.saw(int(a.words[i].Load())) },
	func(a actor, i, v int) { a.words[i].Store(uint64(v)) },
	func(a actor, i, v int) { a.saw(int(a.words[i].Swap(uint64(v)))) },
	func(a actor, i, v int) { a.sawThat(a.words[i].CompareAndSwap(0, uint64(v))) },
	func(a actor, i, v int) { a.saw(int(a.words[a.words[i].Load()%3].Load())) },
	func(a actor, i, v int) { new(Bool).Store(true) },
	func(a actor, i, v int) {
		a.mu.Lock()
		a.saw(a.guarded[0])
		a.guarded[0] = v
		a.mu.Unlock()
	},
	func(a actor, i, v int) {
		if a.mu.TryLock() {
			a.saw(a.guarded[0])
			a.mu.Unlock()
		}
	},
	func(a actor, i, v int) {
		a.rw.Lock()
		a.guarded[1] = v
		a.words[i].Add(1)
		a.rw.Unlock()
	},
	func(a actor, i, v int) {
		a.rw.RLock()
		a.saw(a.guarded[1] + 100*int(a.words[i].Load()))
		a.rw.RUnlock()
	},
	func(a actor, i, v int) { Post(a.wake) },
	func(a actor, i, v int) { a.sawThat(Poll(a.wake)) },
	func(a actor, i, v int) {
		WaitEither(a.wake, a.ctx.Done())
		a.saw(int(a.words[i].Load()))
	},
	func(a actor, i, v int) { a.words[i].Load(); a.cancel() },
	func(a actor, i, v int) { a.sawThat(Err(a.ctx) != nil) },
	func(a actor, i, v int) { a.sawThat(Err(a.ctx) != nil); a.cancel() },
	func(a actor, i, v int) { a.sawThat(AfterFunc(a.ctx, a.child(i))()) },
	func(a actor, i, v int) { Go(a.child(i)) },
	func(a actor, i, v int) { Step("bare"); a.saw(a.bare); a.bare = v },
	func(a actor, i, v int) {
		explore.Await("bare", func() bool { return a.bare%2 == 0 || a.ctx.Err() != nil })
		a.saw(a.bare)
	},
	func(a actor, i, v int) {
		Calling(unsafe.Pointer(&a.returned))
		a.saw(a.returned)
		a.words[i].Load()
		a.returned += 1 << v
		Returned(unsafe.Pointer(&a.returned))
	},
	func(a actor, i, v int) { a.words[i].Load(); a.saw(int(Address(unsafe.Pointer(&a.words[v%3])))) },
	func(a actor, i, v int) { explore.AfterGC(a.child(i)) },
	func(a actor, i, v int) { a.sawThat(explore.GCPending()); explore.GC() },
	func(a actor, i, v int) { a.sawThat(explore.Either()) },
	func(a actor, i, v int) { explore.Advance(time.Second) },
	func(a actor, i, v int) { a.saw(Now().Second() + 10*explore.Timers()) },
	func(a actor, i, v int) { a.sawThat(AfterDuration(time.Duration(v%2)*time.Second, a.child(i))()) },
	func(a actor, i, v int) { explore.Prelude(func() { a.saw(int(a.words[i].Add(1))); a.words[0].Add(1) }) },
}

// randomProgram returns a model that adds all that its goroutines saw to outcomes,
// unless it deadlocks.
func randomProgram(seed uint64, outcomes map[string]bool) func() {
	rng := rand.New(rand.NewPCG(seed, 0))
	// Drawing on a few instructions makes them meet.
	kinds := []int{0, rng.IntN(6)}
	for first := rng.IntN(len(instructions)); len(kinds) < 5; first++ {
		kinds = append(kinds, first%len(instructions))
	}
	kinds = append(kinds, rng.IntN(len(instructions)))
	size := 4 + rng.IntN(4)
	if seed%2 == 0 {
		kinds, size = []int{0, 1, 3, 4, 5, kinds[2]}, size+2 // long runs of steps that commute
	}
	scripts := make([][][3]int, 2+rng.IntN(2))
	for v := range size {
		s := &scripts[v%len(scripts)]
		*s = append(*s, [3]int{kinds[rng.IntN(len(kinds))], rng.IntN(3), v + 1})
	}
	freeze, joins := rng.IntN(3) == 0, rng.IntN(2) == 0

	return func() {
		w := &world{wake: make(chan struct{}, 1), logs: map[string][]int{}}
		w.ctx, w.cancel = context.WithCancel(context.Background())
		var actors []func()
		for n, script := range scripts {
			actors = append(actors, func() {
				if freeze && n == 0 {
					explore.Freezable()
				}
				for _, in := range script {
					instructions[in[0]](actor{w, string(rune('a' + n))}, in[1], in[2])
				}
			})
		}
		if joins {
			explore.Parallel(actors...)
		} else {
			explore.Go(func() { explore.Parallel(actors...) })
		}
		explore.Settle()
		stuck := fmt.Sprint(w.logs)
		w.cancel() // ends every wait
		explore.Prelude(explore.Settle)
		outcomes[fmt.Sprint(stuck, w.logs, w.words[0].Load(), w.words[1].Load(), w.words[2].Load(), len(w.wake))] = true
	}
}

// A second cancel does nothing, and yet conflicts with the first.
func TestModelEitherCancelMayComeFirst(t *testing.T) {
	wantOutcomes(t, 1, "[[false false] [false true] [true true]]", func() any {
		ctx, cancel := context.WithCancel(context.Background())
		var ended [2]bool
		explore.Parallel(func() {
			ended[0] = Err(ctx) != nil
			ended[1] = Err(ctx) != nil
			cancel()
			new(Bool).Load()
		}, func() {
			new(Bool).Load()
			cancel()
		})
		return ended
	})
}

func deadlocks(f *explore.Failure) bool { return f != nil && strings.HasPrefix(f.Cause, "deadlock") }

func TestModelReductionKeepsEveryOutcome(t *testing.T) {
	var reduced, all int
	for seed := range *programs {
		// The bound grows for as long as the reference search is quick.
		for bound, m := 0, 0; bound <= 4 && m < 200; bound++ {
			got, want := map[string]bool{}, map[string]bool{}
			n, f := explore.Search(bound, randomProgram(seed, got))
			var g *explore.Failure
			m, g = explore.SearchAll(bound, randomProgram(seed, want))
			if deadlocks(f) && deadlocks(g) {
				break
			}
			if f != nil || g != nil {
				t.Fatalf("seed %d, bound %d: failures %v and %v", seed, bound, f, g)
			}
			if !maps.Equal(got, want) {
				t.Fatalf("seed %d, bound %d: %d outcomes, want %d", seed, bound, len(got), len(want))
			}
			reduced, all = reduced+n, all+m
		}
	}
	t.Logf("%d schedules in place of %d", reduced, all)
	if reduced > all/2 {
		t.Error("the search is hardly reduced")
	}
}
