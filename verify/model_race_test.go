//go:build broadcast_modelcheck

package verify

import (
	"regexp"
	"strings"
	"testing"

	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/testing/explore"
	"github.com/broadcast/broadcast/mwcas"
)

// checkThenEnlist is the textbook design: a tail, and apart from it a list of one waiter.
func checkThenEnlist() {
	var tail mwcas.Word[int]
	var list mwcas.Word[chan struct{}]
	explore.Parallel(func() {
		tail.Store(new(1)) // A: publish
		if w := list.Load(); w != nil {
			sched.Close(*w) // B: wake
		}
	}, func() {
		if me := make(chan struct{}); tail.Load() == nil && list.CompareAndSwap(nil, &me) { // C: check, D: enlist
			sched.Wait(me)
		}
	})
}

// The checker must find the race in the textbook design, or its silence elsewhere means nothing.
func TestModelFindsTheLostWakeup(t *testing.T) {
	model := checkThenEnlist
	_, f := explore.Search(2, model)
	if f == nil || !strings.Contains(f.Cause, "deadlock") {
		t.Fatalf("failure: %v", f)
	}
	order := regexp.MustCompile(`g2 load.*\n(g1 load.*\n)?g1 cas.*\ng1 load.*\ng2 cas.*\ng2 sleep`) // C, A, B, D
	if again := explore.Replay(f.Schedule, model); again == nil || !order.MatchString(again.Trace) {
		t.Errorf("replay: %v", again)
	}
}

// This runs the real engine, and deadlocks if either half of the argument in its wakeup.go is
// taken out. Each case has the first sleep of a group, which lists the group by a multi-word CAS,
// and a sleep in a group that is listed already, which relies on the second look.
func TestModelMWCASClosesTheLostWakeup(t *testing.T) {
	scenarios{
		"flaggedGroup":    {capacity: 2, receivers: 1, actors: race("s0.Send 1; s0.Send 2", "r0.Recv; r0.Recv")},
		"listedByAnother": {capacity: 1, receivers: 2, setup: "r1.Ready?", actors: race("s0.Send 1", "r0.Recv")},
		"close":           {capacity: 1, receivers: 2, actors: race("s0.Close", "r0.Recv", "r1.Recv")},
	}.check(t)

	// With groups of one, only the newest is flagged, and the others are linked into the tail.
	shrink(t, &sleep.GroupSize, 1)
	const grouped = "r0.Ready?; r1.Ready?; r2.Ready?; s0.Send 1; r0.Recv; r1.Recv"
	scenarios{
		"linkedGroups": {capacity: 2, receivers: 3, setup: grouped, actors: race("s0.Send 2", "r0.Recv", "r1.Recv")},
	}.check(t)
}
