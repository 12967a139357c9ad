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

func TestModelUnsubscribe(t *testing.T) {
	unread := func(actors ...string) scenario {
		return scenario{capacity: 2, pointers: true, receivers: 2, setup: "s0.Send 1; s0.Send 2; r1.SkipToLast 0 0", actors: actors}
	}
	scenarios{
		"overwrite": unread("r0.Unsubscribe", "s0.Send 3; s0.SendBatch 4 2"),
		"reader":    unread("r0.Unsubscribe", "r0.TryRecv; gc; r0.RecvBatch 0 2"),
		"lag":       unread("r0.Unsubscribe", "s0.Send 3", "r0.TryRecv"),
		"close":     unread("r0.Unsubscribe; r0.TryRecv", "r0.Close", "r0.Len"),
		"clone":     unread("r0.Unsubscribe; r0.TryRecv", "r2=r0.Clone", "r0.Close"),
		"twice":     unread("r0.Unsubscribe; s0.Send 3", "r0.Unsubscribe; s0.Send 4"),
		"sleeper":   {capacity: 1, receivers: 1, eitherOrder: true, actors: race("r0.Unsubscribe", "s0.Send 1", "r0.Recv; r0.Ready")},
	}.check(t)
}

func TestModelSkipToLast(t *testing.T) {
	unread := func(actors ...string) scenario {
		return scenario{capacity: 2, pointers: true, receivers: 1, setup: "s0.Send 1; s0.Send 2", actors: actors}
	}
	scenarios{
		"send":        unread("r0.SkipToLast 0 1; r0.TryRecv", "s0.Send 3; s0.Send 4"),
		"unsubscribe": unread("r0.SkipToLast 0 1; r0.TryRecv", "r0.Unsubscribe"),
		"close":       unread("r0.SkipToLast 0 1", "r0.Close", "gc"),
		"clone":       unread("r0.SkipToLast 0 1; gc", "r1=r0.Clone"),
	}.check(t)
}

func TestModelFlush(t *testing.T) {
	sent := func(receivers int, actors ...string) scenario {
		return scenario{capacity: 1, receivers: receivers, setup: "s0.Send 1", actors: actors}
	}
	scenarios{
		"readers":  sent(2, "s0.Flush", "r0.TryRecv", "r1.Unsubscribe"),
		"clone":    sent(1, "s0.Flush", "r1=r0.Clone; r1.TryRecv", "r0.TryRecv"),
		"relay":    sent(1, "s0.Flush", "r1=r0.Clone; r0.Close; r2=r1.Clone; r1.Close; r2.Close"),
		"two":      sent(1, "s0.Flush", "s0.SendWait 2; s0.Flush", "r0.Recv; r0.Recv"),
		"cancel":   sent(1, "s0.Flush", "s0.Flush", "s0.cancel"),
		"shutdown": sent(1, "s0.Send 2; s0.Close; s0.Flush", "r0.Recv; r0.Recv"),
	}.check(t)
}

func TestModelAnyReceivers(t *testing.T) {
	scenarios{
		"fires":    {capacity: 1, actors: race("s0.AnyReceivers", "r0=s0.Subscribe", "s0.AnyReceivers")},
		"notStale": {capacity: 1, setup: "s0.AnyReceivers?", actors: race("r0=s0.Subscribe; r0.Close", "s0.AnyReceivers?; s0.NoReceivers?; s0.AnyReceivers?")},
		"both":     {capacity: 1, receivers: 1, actors: race("s0.NoReceivers; r1=s0.Subscribe", "r0.Close; s0.AnyReceivers")},
	}.check(t)
}

// The receiver is two messages behind throughout, under one name or another.
func TestModelMaxBacklogFollowsClones(t *testing.T) {
	explore.Check(t, func() {
		tx, rx := broadcast.Channel[int](1)
		tx.SendBatch([]int{1, 2})
		explore.Parallel(func() { expect("backlog", tx.MaxBacklog(), "2") }, func() {
			heir := rx.Clone()
			rx.Close()
			heir.Clone()
			heir.Close()
		})
	})
}

// f runs exactly if the receiver misses a message, even one that is overwritten
// in the middle of its receive.
func TestModelAfterLagIsExact(t *testing.T) {
	for name, read := range map[string]func(*broadcast.Receiver[int]) (missed bool){
		"stalled": func(*broadcast.Receiver[int]) bool { return true },
		"TryRecv": func(rx *broadcast.Receiver[int]) bool { _, err := rx.TryRecv(); return err != nil },
		"RecvBatch": func(rx *broadcast.Receiver[int]) bool {
			rx.RecvBatch(context.Background(), make([]int, 2))
			rx.TryRecv()
			return false // by Stats
		},
	} {
		t.Run(name, func(t *testing.T) {
			explore.Check(t, func() {
				tx, rx := broadcast.Channel[int](2)
				tx.SendBatch([]int{1, 2})
				fired, missed, more := 0, false, []int{3}
				if rx.AfterLag(func() { fired++ }); name == "RecvBatch" {
					more = []int{3, 4}
				}
				explore.Parallel(func() { tx.SendBatch(more) }, func() { missed = read(rx) })
				explore.Settle()
				if missed = missed || tx.Stats().Missed > 0; (fired == 1) != missed || fired > 1 {
					explore.Failf("fired %d times, missed: %v", fired, missed)
				}
			})
		})
	}
}

func TestModelAfterLagAgainstSend(t *testing.T) {
	t.Run("register", func(t *testing.T) {
		explore.Check(t, func() {
			tx, first := broadcast.Channel[int](1)
			second := tx.Subscribe()
			tx.Send(1)
			fired := 0
			first.AfterLag(func() { fired++ })
			first.TryRecv() // so that the next send trips the wire for nothing
			explore.Parallel(func() { tx.Send(2); tx.Send(3) }, func() { second.AfterLag(func() { fired++ }) })
			explore.Settle()
			expect("fired", fired, "2")
		})
	})
	t.Run("stop", func(t *testing.T) {
		explore.Check(t, func() {
			tx, rx := broadcast.Channel[int](1)
			tx.Send(1)
			fired, stopped := false, false
			stop := rx.AfterLag(func() { fired = true })
			explore.Parallel(func() { tx.Send(2) }, func() { stopped = stop() })
			explore.Settle()
			expect("fired or stopped, and not both", fired != stopped, "true")
		})
	})
	t.Run("unsubscribe", func(t *testing.T) {
		explore.Check(t, func() {
			tx, rx := broadcast.Channel[int](1)
			tx.Send(1)
			fired := false
			rx.AfterLag(func() { fired = true })
			explore.Parallel(func() { tx.Send(2) }, rx.Unsubscribe)
			explore.Settle()
			oneOf(fmt.Sprint(fired, ": ", Drain(rx)), "false: 1, closed", "true: lagged 1, 2, closed")
		})
	})
	t.Run("close", func(t *testing.T) {
		explore.Check(t, func() {
			tx, rx := broadcast.Channel[int](1)
			tx.Subscribe()
			tx.Send(1)
			explore.Parallel(func() { rx.Close(); tx.Send(2) }, func() {
				rx.AfterLag(func() { explore.Failf("fired for a message sent after Close") })
			})
		})
	})
}

func TestModelTopics(t *testing.T) {
	check := func(name string, history bool, model func(*broadcast.Topics[string, int])) {
		var opt broadcast.Option
		if history {
			opt = broadcast.WithHistory()
		}
		t.Run(name, func(t *testing.T) {
			explore.Check(t, func() { model(broadcast.NewTopics[string, int](2, opt)) })
		})
	}
	// joins subscribes, and must then get its own message.
	joins := func(ts *broadcast.Topics[string, int], subscribe func() *broadcast.Receiver[int]) func() {
		return func() {
			rx := subscribe()
			ts.Send("k", 1)
			expect("received", Outcome(rx.TryRecv()), "1")
			rx.Close()
		}
	}
	check("joinAsTheLastLeaves", false, func(ts *broadcast.Topics[string, int]) {
		last := ts.Subscribe("k")
		explore.Parallel(last.Close, joins(ts, last.Resubscribe), joins(ts, func() *broadcast.Receiver[int] { return ts.Subscribe("k") }))
		expect("topics", ts.Len(), "0")
	})
	check("cloneAsTheLastLeaves", false, func(ts *broadcast.Topics[string, int]) {
		last := ts.Subscribe("k")
		var clone *broadcast.Receiver[int]
		explore.Parallel(last.Close, last.Unsubscribe, func() { clone = last.Clone() })
		if _, err := ts.Send("k", 1); (err == nil) == clone.IsClosed() {
			explore.Failf("Send gave %v to a clone that reads %s", err, Drain(clone))
		}
		clone.Close()
		expect("topics", ts.Len(), "0")
	})
	check("historyAsTheLastLeaves", true, func(ts *broadcast.Topics[string, int]) {
		send := func() { ts.Send("k", 1) }
		explore.Parallel(ts.Subscribe("k").Close, send, send)
		expect("kept", Drain(ts.SubscribeLast("k", 2)), "1, 1, empty")
	})
	check("CloseTopic", true, func(ts *broadcast.Topics[string, int]) {
		old := ts.Subscribe("k")
		explore.Parallel(func() { ts.CloseTopic("k", nil) }, func() {
			_, err := ts.Send("k", 1)
			expect("Send", err, "<nil>")
		}, func() {
			if old.IsClosed() {
				expect("a later subscriber is closed", ts.Subscribe("k").IsClosed(), "false")
			}
		})
		if got := Drain(old) + "; " + Drain(ts.SubscribeLast("k", 2)); got != "1, closed; empty" && got != "closed; 1, empty" {
			explore.Failf("the old and the new topic hold %s", got)
		}
	})
	check("Close", true, func(ts *broadcast.Topics[string, int]) {
		var rx *broadcast.Receiver[int]
		want := "closed"
		explore.Parallel(ts.Close, func() { rx = ts.Subscribe("k") }, func() {
			if _, err := ts.Send("k", 1); err == nil {
				want = "1, closed"
			}
		})
		expect("closed", rx.IsClosed(), "true")
		expect("a new receiver", Drain(ts.SubscribeLast("k", 1)), want)
	})
}
