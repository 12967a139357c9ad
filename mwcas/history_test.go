package mwcas_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"
	"golang.org/x/sync/errgroup"

	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/mwcas"
)

const wordCount = 3

// A call is a load or a store of the word of its first change, or a
// compare-and-swap of all of them.
type call struct {
	load, store bool
	changes     []change
}

type change struct{ word, old, new int }

func load(word int) call         { return call{load: true, changes: []change{{word: word}}} }
func store(word, v int) call     { return call{store: true, changes: []change{{word: word, new: v}}} }
func cas(changes ...change) call { return call{changes: changes} }

// A memory is words that start at 0, and performs calls on them. A swap's result
// is 1 or 0.
type memory func(call) int

func realMemory() memory {
	words := newWords(make([]int, wordCount)...)
	return func(c call) int {
		switch first := c.changes[0]; {
		case c.load:
			return int(*words[first.word].Load())
		case c.store:
			words[first.word].Store(digit(first.new))
			return 0
		}
		var ops []mwcas.Op
		for _, ch := range c.changes {
			ops = append(ops, words[ch.word].Change(digit(ch.old), digit(ch.new)))
		}
		if mwcas.CompareAndSwap(ops...) {
			return 1
		}
		return 0
	}
}

var specification = porcupine.Model{
	Init: func() any { return [wordCount]int{} },
	Step: func(state, input, output any) (bool, any) {
		words, c := state.([wordCount]int), input.(call)
		if c.load {
			return output == words[c.changes[0].word], words
		}
		if !c.store && slices.ContainsFunc(c.changes, func(ch change) bool { return words[ch.word] != ch.old }) {
			return output == 0, words
		}
		for _, ch := range c.changes {
			words[ch.word] = ch.new
		}
		return c.store || output == 1, words
	},
}

// record runs the scripts through parallel, reads every word, and returns the history.
func record(m memory, scripts [][]call, parallel func(...func())) []porcupine.Operation {
	var clock atomic.Int64
	calls := make([][]porcupine.Operation, len(scripts))
	do := func(client int, c call) {
		sched.Step("call")
		op := porcupine.Operation{ClientId: client, Input: c, Call: clock.Add(1)}
		op.Output = m(c)
		op.Return = clock.Add(1)
		calls[client] = append(calls[client], op)
	}
	var clients []func()
	for client, script := range scripts {
		clients = append(clients, func() {
			for _, c := range script {
				do(client, c)
			}
		})
	}
	parallel(clients...)
	for w := range wordCount {
		do(0, load(w))
	}
	return slices.Concat(calls...)
}

func describe(history []porcupine.Operation) (s string) {
	for _, op := range history {
		s += fmt.Sprintf("client %d, %d..%d: %+v -> %v\n", op.ClientId, op.Call, op.Return, op.Input, op.Output)
	}
	return s
}

func TestLinearizable(t *testing.T) {
	for seed := range uint64(500) {
		rng := rand.New(rand.NewPCG(seed, 0))
		scripts := make([][]call, 3)
		for i := range 3 * 40 {
			c := load(rng.IntN(wordCount))
			switch kind := rng.IntN(8); {
			case kind == 0:
				c = store(rng.IntN(wordCount), rng.IntN(2))
			case kind > 1:
				c = cas()
				for _, w := range rng.Perm(wordCount)[rng.IntN(wordCount):] {
					c.changes = append(c.changes, change{w, rng.IntN(2), rng.IntN(2)})
				}
			}
			scripts[i%3] = append(scripts[i%3], c)
		}
		history := record(realMemory(), scripts, func(clients ...func()) {
			var g errgroup.Group
			var started atomic.Int32
			for _, client := range clients {
				g.Go(func() error {
					for started.Add(1); int(started.Load()) < len(clients); {
						runtime.Gosched()
					}
					client()
					return nil
				})
			}
			g.Wait()
		})
		if !porcupine.CheckOperations(specification, history) {
			t.Fatalf("seed %d: not linearizable:\n%s", seed, describe(history))
		}
	}
}
