//go:build broadcast_modelcheck

package verify

import (
	"context"
	"fmt"
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/explore"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// Three senders wait, and one gives up just as there is room for all. So the one at
// the front tries the others, outside the queue's lock, while they wake.
func TestModelCancelAmongThreeSenders(t *testing.T) {
	for quitter, without := range []string{"2, 3", "1, 3", "1, 2"} {
		search(t, fmt.Sprint(quitter), func() {
			tx, rx := broadcast.Channel[int](4)
			tx.SendBatch(make([]int, 4))
			ctxs := [3]context.Context{context.Background(), context.Background(), context.Background()}
			var cancel func()
			ctxs[quitter], cancel = cancellable()
			var outcomes [3]func() string
			for i, ctx := range ctxs {
				outcomes[i] = start(func() string { return Outcome(tx.SendWait(ctx, i+1)) })
			}
			explore.Prelude(func() { rx.SkipToLast(0) })
			cancel()
			explore.Settle()
			for _, outcome := range outcomes {
				outcome()
			}
			oneOf(outcomes[quitter]()+": "+Drain(rx), "1: 1, 2, 3, empty", "context canceled: "+without+", empty")
		})
	}
}

// There is room for the first sender alone. The second gives up while the first
// tries it in vain, and must return with no more room made. The third takes its place.
func TestModelCancelWhileBeingTried(t *testing.T) {
	explore.Check(t, func() {
		ctx, cancel := cancellable()
		tx, rx := broadcast.Channel[int](1)
		tx.Send(0)
		var outcomes [3]func() string
		for i, ctx := range []context.Context{context.Background(), ctx, context.Background()} {
			outcomes[i] = start(func() string { return Outcome(tx.SendWait(ctx, i+1)) })
		}
		rx.TryRecv()
		cancel()
		expect("the second", outcomes[1](), "context canceled")
		explore.Settle()
		explore.Prelude(func() { expect("received", receive(rx, 2), "[1 3]") })
	})
}

// Flush keeps its scan for the next call, which must still see a receiver that has
// joined behind it since.
func TestModelFlushKeepsItsScan(t *testing.T) {
	flushed := func(actors ...string) scenario {
		return scenario{capacity: 2, history: true, receivers: 1, setup: "s0.Send 1; r0.TryRecv; s0.Flush", actors: actors}
	}
	scenarios{
		"behind":    flushed("s0.Flush", "r1=s0.SubscribeAt 0; r1.TryRecv"),
		"atTheTail": flushed("r1=s0.Subscribe; s0.Send 2; r0.TryRecv; r1.TryRecv", "s0.Flush; s0.Flush"),
		"twoGoals":  {capacity: 2, receivers: 1, setup: "s0.Send 1", actors: race("s0.Flush", "s0.Send 2; s0.Flush", "r0.Recv; r0.Recv")},
	}.check(t)
}

// The second consumer of a group goes idle without the lock-based engine's lock.
func TestModelTwoConsumersInOneGroup(t *testing.T) {
	check := func(name string, model func(tx *broadcast.Sender[int], join func()), want string) {
		search(t, name, func() {
			tx, rx := broadcast.Channel[int](2)
			late := tx.Subscribe()
			taps := [2]*tap{consumeOn(context.Background(), rx, nil)}
			model(tx, func() { taps[1] = consumeOn(context.Background(), late, nil) })
			explore.Settle()
			for _, p := range taps {
				expect("calls, and whether it has ended", fmt.Sprint(p.calls, Fired(p.done)), want)
			}
		})
	}
	// primed sends a message, after which the group stays listed for the next.
	primed := func(tx *broadcast.Sender[int], join func()) {
		explore.Prelude(func() { join(); tx.Send(1) })
	}
	check("start", func(tx *broadcast.Sender[int], join func()) { explore.Parallel(join, func() { tx.Send(1) }) }, "[1] false")
	check("Send", func(tx *broadcast.Sender[int], join func()) { primed(tx, join); tx.Send(2) }, "[1 2] false")
	check("Close", func(tx *broadcast.Sender[int], join func()) { primed(tx, join); tx.Close() }, "[1] true")
}
