//go:build broadcast_modelcheck

package sched

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/broadcast/broadcast/internal/testing/explore"
)

// wantOutcomes fails t unless the schedules of model give exactly those in want.
func wantOutcomes(t *testing.T, bound int, want string, model func() any) {
	t.Helper()
	seen := map[string]bool{}
	_, f := explore.Search(bound, func() { seen[fmt.Sprint(model())] = true })
	if got := fmt.Sprint(slices.Sorted(maps.Keys(seen))); f != nil || got != want {
		t.Errorf("outcomes %s, want %s; failure %v", got, want, f)
	}
}

func TestModelTimeMovesOnlyByAdvance(t *testing.T) {
	wantOutcomes(t, 2, "[0s 1m0s]", func() any {
		start := Now()
		var passed time.Duration
		explore.Parallel(func() { passed = Since(start) }, func() { explore.Advance(time.Minute) })
		return passed
	})
}

func TestModelTimerFiresOnceDue(t *testing.T) {
	wantOutcomes(t, 2, "[[0 2 1 1]]", func() any {
		fired := 0
		explore.Advance(time.Hour)
		AfterDuration(2*time.Second, func() { fired++ })
		AfterDuration(1<<63-1, func() { fired++ }) // never due, and no deadlock
		var seen []int
		for range 2 {
			explore.Advance(time.Second)
			explore.Settle()
			seen = append(seen, fired, explore.Timers())
		}
		return seen
	})
}

func TestModelStopRacesADueTimer(t *testing.T) {
	wantOutcomes(t, 2, "[[false true false 0] [true false false 0]]", func() any {
		fired := false
		stop := AfterDuration(time.Second, func() { fired = true })
		explore.Advance(time.Second)
		stopped := stop()
		explore.Settle()
		return []any{fired, stopped, stop(), explore.Timers()}
	})
}
