//go:build broadcast_modelcheck

package verify

import (
	"maps"
	"testing"

	"github.com/broadcast/broadcast/internal/testing/explore"
)

// The search must come to every history that running all schedules does. It can
// miss one if the engine shares something behind the back of package sched.
func TestModelReductionKeepsEveryHistory(t *testing.T) {
	for name, s := range (scenarios{
		"senders":  {capacity: 1, receivers: 1, actors: race("s0.Send 1", "s0.Send 2", "r0.TryRecv; r0.TryRecv")},
		"cancel":   {capacity: 1, receivers: 1, actors: race("s0.Send 1", "s0.cancel", "r0.Recv; r0.Recv")},
		"close":    {capacity: 1, receivers: 1, eitherOrder: true, actors: race("r0.Close", "r0.Ready?; r0.Ready")},
		"SendWait": {capacity: 1, receivers: 1, setup: "s0.Send 1", actors: race("s0.SendWait 2", "s0.cancel", "r0.TryRecv")},
		"release":  {capacity: 2, pointers: true, receivers: 1, setup: "s0.Send 1", actors: race("gc", "r1=r0.Clone; r0.TryRecv", "r0.Len")},
	}) {
		t.Run(name, func(t *testing.T) {
			histories := func(search func(int, func()) (int, *explore.Failure)) map[string]bool {
				s.histories = map[string]bool{}
				n, f := search(2, s.model(t))
				if f != nil {
					t.Fatal(f.Cause)
				}
				t.Logf("%d histories in %d schedules", len(s.histories), n)
				return s.histories
			}
			if !maps.Equal(histories(explore.Search), histories(explore.SearchAll)) {
				t.Error("the histories differ")
			}
		})
	}
}
