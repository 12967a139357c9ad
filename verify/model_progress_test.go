//go:build broadcast_modelcheck && !broadcast_lockbased

package verify

import (
	"strings"
	"testing"

	"github.com/broadcast/broadcast/internal/testing/explore"
)

// Each call is frozen at each of its steps, while another goroutine goes through
// every kind of call and must finish. The frozen call then thaws, long out of
// date, and must do no harm.
func TestModelProgress(t *testing.T) {
	if testing.Short() {
		t.Setenv("BROADCAST_MODEL_BOUND", "1") // the freeze, and no other preemption
	}
	const others = "r3=s1.Subscribe; r3.Ready?; s1.Send 7; r3.Recv; s1.SendBatch 8 2; r3.RecvBatch 0 2; " +
		"r0.TryRecv; s1.TrySend 10; r4=r0.Clone; r3.Close; s1.NoReceivers?; s1.CloseWithError 1; r4.Recv"
	for name, victim := range map[string]string{
		"Send":        "s0.Send 2",
		"SendWaking":  "r1.Ready?; freezable; s0.Send 2",
		"SendBatch":   "s0.SendBatch 2 2",
		"SendWait":    "s0.SendWait 2",
		"TryRecv":     "r2.TryRecv",
		"Recv":        "r1.Recv",
		"Subscribe":   "r5=s0.Subscribe",
		"Clone":       "r5=r2.Clone",
		"Close":       "r1.Close; freezable; r2.Close",
		"CloseSender": "s0.CloseWithError 2",
		"NoReceivers": "s0.NoReceivers?",
		"sweep":       "gc",
		"Unsubscribe": "r2.Unsubscribe",
		"SkipToLast":  "r2.SkipToLast 0 0",
	} {
		if !strings.Contains(victim, "freezable") {
			victim = "freezable; " + victim
		}
		t.Run(name, func(t *testing.T) {
			model := scenario{
				capacity: 2, pointers: true, receivers: 3,
				setup:  "s1=s0.Clone; s0.Send 1; r1.TryRecv",
				actors: race(victim, others),
			}.model(t)
			explore.Check(t, model)
		})
	}
}

// A sleeper is not held up by a frozen goroutine that has no duty to wake it.
func TestModelSleeperIsWokenPastAFrozenGoroutine(t *testing.T) {
	for name, victim := range map[string]string{
		"sleeper":    "r1.Recv",
		"subscriber": "r4=s0.Subscribe",
		"pruner":     "r3.Close",
	} {
		t.Run(name, func(t *testing.T) {
			explore.Check(t, scenario{
				capacity: 1, receivers: 4, setup: "r2.Ready?; r3.Ready?; r2.Close; r5=s0.Subscribe; r5.Close",
				actors: race("freezable; "+victim, "r0.Recv", "s0.Send 1"),
			}.model(t))
		})
	}
}

// This is the limit of the guarantee: a sender that has taken the list of sleepers
// and is then frozen leaves those receivers asleep.
func TestModelFrozenWakerDelaysItsSleepers(t *testing.T) {
	_, f := explore.Search(1, scenario{capacity: 2, receivers: 1, actors: race("freezable; s0.Send 1", "r0.Recv", "s0.Send 2")}.model(t))
	if f == nil || !strings.Contains(f.Cause, "deadlock") || !strings.Contains(f.Trace, "FROZEN") {
		t.Fatalf("failure: %v", f)
	}
}
