//go:build broadcast_modelcheck

package verify

import (
	"context"
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/testing/explore"
)

// Each sleeper has a group of its own, so each races to mark the tail.
func TestModelSeveralGroups(t *testing.T) {
	shrink(t, &sleep.GroupSize, 1)
	scenarios{
		"send":  {capacity: 2, receivers: 2, eitherOrder: true, actors: race("s0.Send 1", "r0.Recv", "r1.Recv")},
		"batch": {capacity: 2, receivers: 2, setup: "r1.Ready?", actors: race("s0.SendBatch 1 2", "r0.Recv", "r1.Ready")},
		"join":  {capacity: 2, receivers: 2, setup: "r1.Ready?", actors: race("r2=s0.Subscribe; s0.Send 1", "r0.Recv", "r1.Ready")},
		// The middle group dies, and is pruned as the list is taken.
		"prune": {capacity: 2, receivers: 5, setup: "r0.Ready?; r1.Ready?; r2.Ready?; r3.Close; r4.Close", actors: race("r1.Close", "s0.Send 1", "r0.Ready; r2.Ready")},
	}.check(t)
}

// r0 is alone in a group of four, and moves to another when it next waits.
func TestModelSleeperMovesToADenserGroup(t *testing.T) {
	shrink(t, &sleep.GroupSize, 4)
	sparse := func(actors ...string) scenario {
		const setup = "r0.Ready?; r1.Ready?; r2.Ready?; r3.Ready?; r4.Ready?; r1.Close; r2.Close; r3.Close"
		return scenario{capacity: 2, receivers: 5, setup: setup, actors: actors}
	}
	scenarios{
		"send":  sparse("s0.Send 1; s0.Send 2", "r0.Recv; r0.Recv"),
		"close": sparse("s0.Send 1; r0.Close", "r0.Recv; r0.Ready"),
	}.check(t)
}

// The receiver has read the message and waits for the next, while the waker of
// the first is still on its way.
func TestModelSlowWaker(t *testing.T) {
	scenarios{
		"Ready": {capacity: 2, receivers: 1, setup: "r0.Ready?", actors: race("s0.Send 1", "r0.TryRecv; r0.Ready?; r0.Ready?")},
	}.check(t)
	t.Run("latches", func(t *testing.T) {
		explore.Check(t, func() {
			tx, rx := broadcast.Channel[int](2)
			first := rx.Ready()
			var second <-chan struct{}
			explore.Parallel(func() { tx.Send(1) }, func() {
				rx.Recv(context.Background())
				second = rx.Ready()
			})
			select {
			case <-second:
				explore.Failf("Ready fired with nothing to read")
			default:
				sched.Wait(first)
			}
		})
	})
	t.Run("hookedContext", func(t *testing.T) {
		explore.Check(t, func() {
			ctx, cancel := context.WithCancel(context.Background())
			defer cancel()
			tx, rx := broadcast.Channel[int](2)
			read := 0
			explore.Go(func() {
				for _, err := rx.Recv(ctx); err == nil; _, err = rx.Recv(ctx) {
					read++
				}
			})
			explore.Prelude(func() { explore.Settle(); tx.Send(1); explore.Settle() }) // the second sleep hooks ctx
			explore.Parallel(func() { tx.Send(2) }, func() {
				explore.Await("read", func() bool { return read == 2 })
				sched.Step("cancel")
				cancel()
			})
		})
	})
}
