//go:build broadcast_modelcheck

package verify

import (
	"context"
	"fmt"
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/testing/explore"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// expect fails the execution unless got prints as want.
func expect[T any](what string, got T, want string) {
	if fmt.Sprint(got) != want {
		explore.Failf("%s: %v, want %s", what, got, want)
	}
}

// queued returns a full channel on which a SendWait of 1, 2 and so on waits under
// each context, in that order, and a function that waits for their outcomes.
func queued(ctxs ...context.Context) (*broadcast.Sender[int], *broadcast.Receiver[int], func() []string) {
	tx, rx := broadcast.Channel[int](1)
	tx.Send(0)
	outcomes, left := make([]string, len(ctxs)), len(ctxs)
	for i, ctx := range ctxs {
		explore.Go(func() {
			outcomes[i] = Outcome(tx.SendWait(ctx, i+1))
			left--
		})
		explore.Prelude(explore.Settle)
	}
	return tx, rx, func() []string {
		explore.Await("join", func() bool { return left == 0 })
		return outcomes
	}
}

func receive(rx *broadcast.Receiver[int], n int) (got []string) {
	for range n {
		got = append(got, Outcome(rx.Recv(context.Background())))
	}
	return got
}

func TestModelSendersAreServedInOrder(t *testing.T) {
	ctx := context.Background()
	t.Run("SendWait", func(t *testing.T) {
		explore.Check(t, func() {
			tx, rx, _ := queued(ctx, ctx)
			explore.Parallel(func() { tx.SendWait(ctx, 3) }, func() { expect("order", receive(rx, 4), "[0 1 2 3]") })
		})
	})
	t.Run("TrySend", func(t *testing.T) {
		explore.Check(t, func() {
			tx, rx, _ := queued(ctx)
			explore.Parallel(func() { tx.TrySend(2) }, func() { expect("order", receive(rx, 2), "[0 1]") })
		})
	})
}

// The slot is freed just as the sender at the front gives up.
func TestModelCancelledSenderPassesItsTurnOn(t *testing.T) {
	explore.Check(t, func() {
		ctx, cancel := context.WithCancel(context.Background())
		defer cancel()
		_, rx, outcomes := queued(ctx, context.Background())
		var got []string
		explore.Parallel(func() { sched.StepOn("cancel", explore.Chan(ctx.Done())); cancel() }, func() {
			if got = receive(rx, 2); got[1] == "1" {
				got = append(got, receive(rx, 1)...)
			}
		})
		if sent := outcomes(); sent[0] == "1" {
			expect("received", got, "[0 1 2]")
		} else {
			expect("outcomes and received", append(sent, got...), "[context canceled 1 0 2]")
		}
	})
}

func TestModelQueueOfSendersEnds(t *testing.T) {
	full := func(actors ...string) scenario {
		return scenario{capacity: 1, receivers: 1, setup: "s0.Send 1; s1=s0.Clone; s2=s0.Clone", actors: append(actors, "s0.SendWait 2")}
	}
	scenarios{
		"oneSenderCloses": full("s1.Close", "s1.SendWait 3; r0.TryRecv"),
		"channelCloses":   full("s2.CloseWithError 1", "s1.SendWait 3"),
		"receiverLeaves":  full("r0.Unsubscribe", "s1.SendWait 3"),
	}.check(t)
}

// A lag moves the receiver past messages that it never read.
func TestModelRoomAfterALag(t *testing.T) {
	lagged := func(actors ...string) scenario {
		return scenario{capacity: 1, receivers: 1, setup: "s0.Send 1; s0.Send 2", actors: actors}
	}
	scenarios{
		"TrySend":  lagged("r0.TryRecv; r0.TryRecv; s0.TrySend 3", "s0.TrySend 4"),
		"SendWait": lagged("r0.TryRecv; r0.Recv", "s0.SendWait 3"),
		"clone":    lagged("r1=r0.Clone; r1.TryRecv; r1.TryRecv; s0.TrySend 3", "r0.TryRecv; r0.TryRecv"),
		"skip":     lagged("r0.SkipToLast 0 0", "s0.SendWait 3"),
	}.check(t)
}
