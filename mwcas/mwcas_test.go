package mwcas_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"weak"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"

	"github.com/broadcast/broadcast/mwcas"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// digits are the values of most tests. They recur, and half of their addresses
// are odd.
var digits = [...]byte{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}

func digit(n int) *byte { return &digits[n] }

func newWords(values ...int) []mwcas.Word[byte] {
	words := make([]mwcas.Word[byte], len(values))
	for i, v := range values {
		words[i].Store(digit(v))
	}
	return words
}

func contents(words []mwcas.Word[byte]) (values []int) {
	for i := range words {
		values = append(values, int(*words[i].Load()))
	}
	return values
}

func TestOneWord(t *testing.T) {
	var w mwcas.Word[byte]
	if w.Load() != nil {
		t.Fatal("the zero Word is not nil")
	}
	values := []*byte{nil, digit(0), digit(1), digit(2), digit(3)}
	for _, held := range values {
		for _, old := range values {
			for _, next := range values {
				want := held
				if old == held {
					want = next
				}
				w.Store(held)
				if ok := w.CompareAndSwap(old, next); ok != (old == held) || w.Load() != want {
					t.Errorf("holding %p, CompareAndSwap(%p, %p) = %v and leaves %p", held, old, next, ok, w.Load())
				}
			}
		}
	}
}

func TestAllOrNothing(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for n := range 9 {
		for wrong := -1; wrong < n; wrong++ {
			before, after := rng.Perm(n), rng.Perm(n)
			words := newWords(before...)
			var ops []mwcas.Op
			for _, i := range rng.Perm(n) {
				old := digit(before[i])
				if i == wrong {
					old = digit(9)
				}
				ops = append(ops, words[i].Change(old, digit(after[i])))
			}
			want := append([]int(nil), before...)
			if wrong < 0 {
				copy(want, after)
			}
			if ok := mwcas.CompareAndSwap(ops...); ok != (wrong < 0) {
				t.Errorf("%d words, wrong %d: reported %v", n, wrong, ok)
			}
			if diff := cmp.Diff(want, contents(words)); diff != "" {
				t.Errorf("%d words, wrong %d: %s", n, wrong, diff)
			}
		}
	}
}

func TestMixedTypesAndExpect(t *testing.T) {
	var text mwcas.Word[string]
	var empty mwcas.Word[struct{}]
	var guard mwcas.Word[int]
	s, e := new("s"), new(struct{})
	if mwcas.CompareAndSwap(text.Change(nil, s), guard.Expect(new(1))) || text.Load() != nil {
		t.Error("a wrong Expect let the operation through")
	}
	if !mwcas.CompareAndSwap(text.Change(nil, s), empty.Change(nil, e), guard.Expect(nil)) ||
		text.Load() != s || empty.Load() != e || guard.Load() != nil {
		t.Errorf("got %p, %p, %p", text.Load(), empty.Load(), guard.Load())
	}
}

func TestMisusePanics(t *testing.T) {
	var a, b mwcas.Word[int]
	for want, ops := range map[string][]mwcas.Op{
		"named twice": {a.Change(nil, new(1)), b.Change(nil, new(1)), a.Expect(nil)},
		"zero Op":     {a.Change(nil, new(1)), {}},
	} {
		func() {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.Contains(got, want) || a.Load() != nil || b.Load() != nil {
					t.Errorf("panic %q, words %p and %p; want %q and no change", got, a.Load(), b.Load(), want)
				}
			}()
			mwcas.CompareAndSwap(ops...)
		}()
	}
}

func TestAWordKeepsOnlyItsValue(t *testing.T) {
	type blob [64]byte
	var kept mwcas.Word[blob]
	var watched []weak.Pointer[blob]
	fresh := func() *blob {
		b := new(blob)
		watched = append(watched, weak.Make(b))
		return b
	}
	other := new(mwcas.Word[blob])
	kept.Store(fresh())
	other.Store(fresh())
	mwcas.CompareAndSwap(kept.Change(kept.Load(), fresh()), other.Change(other.Load(), fresh()))
	mwcas.CompareAndSwap(kept.Change(kept.Load(), fresh()), other.Change(nil, fresh())) // fails
	runtime.GC()
	for i, w := range watched {
		if alive := w.Value() != nil; alive != (i == 2) {
			t.Errorf("value %d: alive = %v", i, alive)
		}
	}
	runtime.KeepAlive(&kept)
}

// Rotations keep the words a permutation, and every value recurs all the time.
func TestStressRotations(t *testing.T) {
	words := newWords(0, 1, 2, 3, 4, 5)
	var g errgroup.Group
	for seed := range uint64(6) {
		g.Go(func() error {
			rng := rand.New(rand.NewPCG(seed, 0))
			for range 20_000 {
				picked := rng.Perm(len(words))[:2+rng.IntN(len(words)-1)]
				var seen []*byte
				distinct := map[*byte]bool{}
				for _, i := range picked {
					v := words[i].Load()
					seen, distinct[v] = append(seen, v), true
				}
				var ops []mwcas.Op
				for j, i := range picked {
					ops = append(ops, words[i].Change(seen[j], seen[(j+1)%len(seen)]))
				}
				if mwcas.CompareAndSwap(ops...) && len(distinct) != len(seen) {
					return fmt.Errorf("words %v held a value twice", picked)
				}
			}
			return nil
		})
	}
	if err := g.Wait(); err != nil {
		t.Fatal(err)
	}
	left := 0
	for _, v := range contents(words) {
		left |= 1 << v
	}
	if left != 0b111111 {
		t.Errorf("no longer a permutation: %v", contents(words))
	}
}

// Each goroutine changes only its own word, and the shared one never changes, so
// no operation has a reason to fail.
func TestStressNoSpuriousFailure(t *testing.T) {
	words := newWords(0, 0, 1, 0, 0)
	var g errgroup.Group
	for _, own := range []int{0, 1, 3, 4} {
		g.Go(func() error {
			for i := range 20_000 {
				if !mwcas.CompareAndSwap(words[own].Change(digit(i%2), digit(1-i%2)), words[2].Expect(digit(1))) ||
					!words[2].CompareAndSwap(digit(1), digit(1)) {
					return fmt.Errorf("word %d: operation %d failed", own, i)
				}
			}
			return nil
		})
	}
	if err := g.Wait(); err != nil {
		t.Error(err)
	}
}
