package explore

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// Two goroutines of three steps have C(6,3) = 20 interleavings. One that has r
// runs of the same letter takes r-2 preemptions.
func TestSearchFindsEveryInterleaving(t *testing.T) {
	for bound, want := range []int{2, 6, 14, 18, 20, 20} {
		seen := map[string]bool{}
		_, f := Search(bound, func() {
			order := ""
			write := func(letter string) func() {
				return func() {
					for range 3 {
						Step("write")
						order += letter
					}
				}
			}
			Parallel(write("a"), write("b"))
			seen[order] = true
		})
		if f != nil || len(seen) != want {
			t.Errorf("bound %d: %d interleavings, want %d; failure %v", bound, len(seen), want, f)
		}
	}
}

func lostUpdate() {
	n := 0
	add := func() {
		Step("load")
		old := n
		Step("store")
		n = old + 1
	}
	if Parallel(add, add); n != 2 {
		Failf("n = %d", n)
	}
}

func TestAFailureReplays(t *testing.T) {
	if _, f := Search(0, lostUpdate); f != nil {
		t.Fatalf("failed without a preemption: %v", f)
	}
	_, f := Search(1, lostUpdate)
	if f == nil || f.Cause != "n = 1" || !strings.Contains(f.Trace, "g2 store") {
		t.Fatalf("failure %v", f)
	}
	if diff := cmp.Diff(f, Replay(f.Schedule, lostUpdate)); diff != "" {
		t.Error(diff)
	}
	for _, bad := range []string{"", "x", "1,2", "1,0:-1", "1,3:1,2:1", "1,0:9"} {
		if f := Replay(bad, lostUpdate); f == nil || !strings.Contains(f.Cause, "schedule") {
			t.Errorf("Replay(%q) = %v", bad, f)
		}
	}
}

func TestFaultsAreNamed(t *testing.T) {
	runs := 0
	never := func() bool { return false }
	for want, model := range map[string]func(){
		"deadlock: goroutines [0 1]": func() { Parallel(func() { Await("wait", never) }) },
		"deadlock: goroutines [1]":   func() { Go(func() { Await("wait", never) }); When(never, func() {}) },
		"panic in goroutine 1: oops": func() { Parallel(func() { panic("oops") }) },
		"livelock": func() {
			for {
				Step("spin")
			}
		},
		"not deterministic": func() {
			for runs++; len(current.Load().threads) < 2+runs; {
				Go(func() {})
			}
		},
	} {
		if _, f := Search(1, model); f == nil || !strings.Contains(f.Cause, want) {
			t.Errorf("got %v, want %s", f, want)
		}
	}
}

func TestFreezingExposesALock(t *testing.T) {
	for _, freeze := range []bool{false, true} {
		_, f := Search(2, func() {
			held := false
			critical := func() {
				Await("lock", func() bool { return !held })
				held = true
				Step("unlock")
				held = false
			}
			Parallel(critical, func() {
				if freeze {
					Freezable()
				}
				critical()
			})
		})
		if (f != nil) != freeze {
			t.Errorf("freeze %v: failure %v", freeze, f)
		}
	}
}
