package verify

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"

	"golang.org/x/sync/errgroup"
	"pgregory.net/rapid"

	"github.com/broadcast/broadcast/internal/testing/spec"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// weighted repeats the calls that move messages, so that rings fill and wrap
// before the channel closes.
var weighted = slices.Concat(spec.Kinds, slices.Repeat([]spec.Kind{
	spec.Send, spec.Send, spec.TrySend, spec.SendBatch, spec.TryRecv, spec.TryRecv, spec.RecvBatch, spec.Subscribe, spec.CloseReceiver,
	spec.Subscribe, spec.AfterLag, spec.Return, spec.Take,
}, 6), slices.Repeat([]spec.Kind{spec.Sleep, spec.Resume, spec.SubscribeLast, spec.Forward, spec.Totals, spec.Receivers}, 2))

// matchesSpec runs a random program on the specification and on the channel.
func matchesSpec(t *rapid.T) { rapid.SyncTest(t, runProgram) }

func runProgram(t *rapid.T) {
	origin := rapid.SampledFrom([]uint64{0, 1<<32 - 5}).Draw(t, "origin")
	state := drawChannel(t, origin)
	var driver interface {
		Do(spec.Op) string
		Stop()
	} = spec.NewDriver[int](state)
	if rapid.Bool().Draw(t, "pointers") {
		driver = spec.NewDriver[*int](state)
	}
	defer driver.Stop()
	do := func(op spec.Op) string {
		defer synctest.Wait()
		return driver.Do(op)
	}
	handles, value, pick := map[byte]int{'s': 1}, 0, picker(t, weighted)
	t.Repeat(map[string]func(*rapid.T){"call": func(t *rapid.T) {
		op := spec.Op{Kind: pick(t)}
		if handles[op.Kind.On()] == 0 || handles[op.Kind.Makes()] == spec.MaxHandles {
			return
		}
		op.H, op.New = rapid.IntRange(0, handles[op.Kind.On()]-1).Draw(t, "handle"), handles[op.Kind.Makes()]
		value += 800
		drawArguments(t, &op, state.Cap, value)
		next, want := state.Step(op)
		if want == spec.Blocked {
			return
		}
		t.Log(op)
		if got := do(op); got != want {
			t.Fatalf("%v = %q, want %q", op, got, want)
		}
		if state = next; op.Kind.Makes() != 0 && want != spec.Refused {
			handles[op.Kind.Makes()]++
		}
		probes := []spec.Op{{Kind: spec.Stats}}
		for h := range handles['r'] {
			probes = append(probes, spec.Op{Kind: spec.Callbacks, H: h})
		}
		for _, probe := range probes {
			if _, want := state.Step(probe); driver.Do(probe) != want {
				t.Fatalf("%v = %q, want %q", probe, driver.Do(probe), want)
			}
		}
	}})
	// Asking for these counts the losses, so to ask after every call would hide a loss that nothing else counts.
	for _, probe := range []spec.Op{{Kind: spec.Totals}, {Kind: spec.Receivers}} {
		if _, want := state.Step(probe); driver.Do(probe) != want {
			t.Fatalf("%v = %q, want %q", probe, driver.Do(probe), want)
		}
	}
}

// drawChannel returns a fresh channel with any mixture of options.
func drawChannel(t *rapid.T, origin uint64) spec.State {
	s := spec.New(1<<rapid.IntRange(0, 3).Draw(t, "log2 capacity"), rapid.Bool().Draw(t, "history"), origin)
	s.MaxBytes = rapid.SampledFrom([]int{0, 0, 0, 1, 5, 9}).Draw(t, "max bytes")
	s.MaxAge = rapid.SampledFrom([]int{0, 0, 0, 1, 4}).Draw(t, "max age")
	s.History = s.History || s.MaxAge != 0
	return s
}

// drawArguments sets op's Arg and Len. If it sends, its values are near value.
func drawArguments(t *rapid.T, op *spec.Op, capacity, value int) {
	arg, length := [2]int{value, value + 7}, [2]int{0, 2*capacity + 1}
	switch op.Kind {
	case spec.SubscribeAt, spec.SubscribeLast:
		arg = [2]int{0, 20}
	case spec.Resume:
		arg, length = [2]int{0, 2}, [2]int{1, 6}
	case spec.Forward, spec.ForwardValues:
		arg, length = [2]int{0, 3}, [2]int{0, spec.MaxChanCap}
	case spec.Sleep:
		arg = [2]int{1, 5}
	case spec.NewInbox:
		length = [2]int{1, 4}
	case spec.Add, spec.Remove, spec.Flush:
		length = [2]int{0, 1<<spec.MaxKeys - 1}
	case spec.AddLast:
		arg = [2]int{0, spec.MaxKeys - 1}
	case spec.Match:
		arg = [2]int{0, spec.Matches - 1}
	}
	op.Arg, op.Len = rapid.IntRange(arg[0], arg[1]).Draw(t, "arg"), rapid.IntRange(length[0], length[1]).Draw(t, "len")
}

// picker returns a function that draws one of kinds. Rapid favours small numbers, so
// each program scatters them in its own way, and has its own favourite calls.
func picker(t *rapid.T, kinds []spec.Kind) func(*rapid.T) spec.Kind {
	salt := rapid.Uint64().Draw(t, "salt")
	return func(t *rapid.T) spec.Kind {
		return kinds[rand.NewPCG(salt, rapid.Uint64().Draw(t, "kind")).Uint64()%uint64(len(kinds))]
	}
}

func TestMatchesSpec(t *testing.T) { check(t, matchesSpec) }

// check is fixed and quick unless the command line says otherwise.
func check(t *testing.T, property func(*rapid.T)) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": fmt.Sprint(Scaled(1000)), "rapid.steps": "100"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			flag.Set(name, value)
		}
	}
	rapid.Check(t, property)
}

func FuzzMatchesSpec(f *testing.F) { fuzz(f, matchesSpec) }

func fuzz(f *testing.F, property func(*rapid.T)) {
	for seed := range byte(8) {
		program := make([]byte, 1<<14)
		rand.NewChaCha8([32]byte{seed}).Read(program)
		f.Add(program)
	}
	f.Fuzz(rapid.MakeFuzz(property))
}

// concurrent lists the calls that are linearizable and never wait; see
// docs/verification.md for the others.
var concurrent = slices.Concat(
	slices.Repeat([]spec.Kind{spec.Send, spec.TrySend, spec.SendBatch, spec.TryRecv, spec.TryRecv, spec.TryRecv}, 4),
	[]spec.Kind{
		spec.Subscribe, spec.SubscribeAt, spec.SubscribeLast, spec.Resubscribe, spec.CloneReceiver, spec.CloseReceiver,
		spec.CloseReceiver, spec.CloneSender, spec.CloseSender, spec.CloseSender, spec.Upgrade, spec.ReceiverCount,
		spec.StrongCount, spec.Vacant, spec.Ready, spec.Len, spec.Position, spec.IsClosed,
		spec.Unsubscribe, spec.Occupied,
	})

func TestLinearizable(t *testing.T) {
	for seed := range uint64(Scaled(1000)) {
		if seed%2 == 0 {
			checkRandomHistory[int](t, seed)
		} else {
			checkRandomHistory[*int](t, seed)
		}
	}
}

// checkRandomHistory gives three clients handles of their own, and has them make
// random calls. A fourth only sleeps and receives.
func checkRandomHistory[T spec.Message](t *testing.T, seed uint64) {
	const clients, own = 3, 5 // client c has the handles from c*own on
	const sleeper = spec.MaxHandles - 1
	rng := rand.New(rand.NewPCG(seed, 0))
	h := spec.NewHistory[T](spec.New(1<<rng.IntN(3), rng.IntN(3) == 0, 0), clients+1)
	h.Record(0, spec.Op{Kind: spec.Subscribe, New: sleeper})
	for c := range clients {
		h.Record(0, spec.Op{Kind: spec.Subscribe, New: c * own})
		h.Record(0, spec.Op{Kind: spec.Downgrade, New: c * own})
		if c > 0 {
			h.Record(0, spec.Op{Kind: spec.CloneSender, New: c * own})
		}
	}

	var callers, sleepers errgroup.Group
	sleepers.Go(func() error {
		for i := 0; i < 12; i++ {
			h.Record(clients, spec.Op{Kind: []spec.Kind{spec.Recv, spec.RecvBatch, spec.AwaitReady}[i%3], H: sleeper, Len: 3})
		}
		return nil
	})
	var start barrier
	for c := range clients {
		callers.Go(func() error {
			rng := rand.New(rand.NewPCG(seed, uint64(c+1)))
			handles := map[byte]int{'s': 1, 'w': 1, 'r': 1}
			start.wait(clients)
			for i := range 25 {
				kind := concurrent[rng.IntN(len(concurrent))]
				op := spec.Op{Kind: kind, H: c*own + rng.IntN(handles[kind.On()]), Arg: 1000*(c+1) + 10*i, Len: rng.IntN(4)}
				if made := kind.Makes(); made == 0 {
					h.Record(c, op)
				} else if op.New, op.Arg = c*own+handles[made], rng.IntN(20); handles[made] < own && h.Record(c, op) != spec.Refused {
					handles[made]++
				}
				if rng.IntN(8) == 0 {
					runtime.Gosched()
				}
			}
			h.Record(c, spec.Op{Kind: spec.CloseWithError, H: c * own, Arg: c})
			for i := range handles['s'] {
				h.Record(c, spec.Op{Kind: spec.CloseSender, H: c*own + i})
			}
			return nil
		})
	}
	callers.Wait()
	sleepers.Wait()
	h.Record(0, spec.Op{Kind: spec.Stats})
	if !h.Linearizable() {
		t.Fatalf("seed %d: not linearizable:\n%v", seed, h)
	}
}
