//go:build broadcast_modelcheck

package mwcas_test

import (
	"strings"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/testing/explore"
	"github.com/broadcast/broadcast/mwcas"
)

// model runs the scripts side by side and requires a linearizable history.
func model(newMemory func() memory, parallel func(...func()), scripts ...[]call) func() {
	seen := map[string]bool{}
	return func() {
		history := record(newMemory(), scripts, parallel)
		var key []byte
		for _, op := range history {
			key = append(key, byte(op.Call), byte(op.Return), byte(op.Output.(int)))
		}
		if !seen[string(key)] && !porcupine.CheckOperations(specification, history) {
			explore.Failf("not linearizable:\n%s", describe(history))
		}
		seen[string(key)] = true
	}
}

// Each operation names its words so that, unsorted, they would wait in a circle.
var overlapping = [][]call{
	{cas(change{0, 0, 1}, change{1, 0, 0})},
	{cas(change{1, 0, 1}, change{2, 0, 0})},
	{cas(change{2, 0, 1}, change{0, 0, 0})},
}

// The first script sets two words and puts the old values back, which a late
// helper must not take for a fresh start.
var recurring = [][]call{
	{cas(change{0, 0, 1}, change{1, 0, 1}), cas(change{0, 1, 0}, change{1, 1, 0})},
	{cas(change{0, 0, 0}, change{2, 0, 1}), load(1)},
}

func TestModelOverlapping(t *testing.T) {
	explore.Check(t, model(realMemory, explore.Parallel, overlapping...))
}

func TestModelRecurringValues(t *testing.T) {
	explore.Check(t, model(realMemory, explore.Parallel, recurring...))
}

func TestModelSingleWordCalls(t *testing.T) {
	explore.Check(t, model(realMemory, explore.Parallel,
		[]call{cas(change{0, 0, 2}, change{1, 0, 1})},
		[]call{cas(change{0, 0, 0}), store(1, 0)},
		[]call{load(0), load(1), load(0)},
	))
}

func TestModelProgress(t *testing.T) {
	freezeFirst := func(clients ...func()) {
		first := clients[0]
		clients[0] = func() { explore.Freezable(); first() }
		explore.Parallel(clients...)
	}
	for name, scripts := range map[string][][]call{
		"overlapping": overlapping,
		"helper":      {recurring[1], recurring[0], {store(1, 0), cas(change{0, 0, 0})}},
	} {
		t.Run(name, func(t *testing.T) { explore.Check(t, model(realMemory, freezeFirst, scripts...)) })
	}
}

func TestModelNoClaimIsLeftBehind(t *testing.T) {
	explore.Check(t, func() {
		w := newWords(0, 0)
		explore.Parallel(func() {
			mwcas.CompareAndSwap(w[0].Change(digit(0), digit(1)), w[1].Change(digit(0), digit(1)))
			w[1].Store(digit(0))
		}, func() { w[0].Store(digit(2)) })
		if w[0].Claimed() || w[1].Claimed() {
			explore.Failf("a word keeps a descriptor alive")
		}
	})
}

// A naive word holds a value or a descriptor. The descriptor is installed by a
// plain CAS on the value, as in the form of the algorithm that is often quoted.
type naive struct {
	value   int
	changes []change // non-nil in a descriptor
	status  sched.Uint32
}

func naiveMemory() memory {
	const undecided, succeeded, failed = 0, 1, 2
	var words [wordCount]sched.Pointer[naive]
	values := [...]*naive{{value: 0}, {value: 1}}
	for i := range words {
		words[i].Store(values[0])
	}
	var run func(d *naive) bool
	read := func(word int, own *naive) *naive {
		for {
			n := words[word].Load()
			if n.changes == nil || n == own {
				return n
			}
			run(n)
		}
	}
	run = func(d *naive) bool {
		for _, c := range d.changes {
			for d.status.Load() == undecided {
				if n := read(c.word, d); n != d && n != values[c.old] {
					d.status.CompareAndSwap(undecided, failed)
				} else if n == d || words[c.word].CompareAndSwap(n, d) { // the fault
					break
				}
			}
		}
		d.status.CompareAndSwap(undecided, succeeded)
		ok := d.status.Load() == succeeded
		for _, c := range d.changes {
			if !ok {
				c.new = c.old
			}
			words[c.word].CompareAndSwap(d, values[c.new])
		}
		return ok
	}
	return func(c call) int {
		if c.load {
			return read(c.changes[0].word, nil).value
		} else if run(&naive{changes: c.changes}) {
			return 1
		}
		return 0
	}
}

func TestModelFindsTheABAFault(t *testing.T) {
	if _, f := explore.Search(2, model(naiveMemory, explore.Parallel, recurring[0][:1], recurring[1])); f != nil {
		t.Fatalf("the naive version fails even when no value recurs: %v", f)
	}
	_, f := explore.Search(2, model(naiveMemory, explore.Parallel, recurring...))
	if f == nil || !strings.Contains(f.Cause, "not linearizable") {
		t.Fatalf("failure: %v", f)
	}
}
