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

// These count atomic steps under one schedule, so they hold on any machine.

func once(t *testing.T, model func()) {
	t.Helper()
	if f := explore.Once(model); f != nil {
		t.Fatal(f.Cause)
	}
}

// cost returns the steps that f takes itself, and those of all goroutines until
// they have come to rest.
func cost(f func()) (own, all int) {
	own0, all0 := explore.Steps()
	f()
	own, _ = explore.Steps()
	explore.Settle()
	_, all = explore.Steps()
	return own - own0, all - all0
}

// flat fails if a cost, measured at two sizes, grows by half.
func flat(t *testing.T, small, large int, measure func(n int) int) {
	t.Helper()
	var a, b int
	once(t, func() { a = measure(small) })
	once(t, func() { b = measure(large) })
	if t.Logf("%d steps at %d, and %d at %d", a, small, b, large); a == 0 || 2*b > 3*a {
		t.Error("the cost grows")
	}
}

func subscribers[T any](tx *broadcast.Sender[T], n int) []*broadcast.Receiver[T] {
	receivers := make([]*broadcast.Receiver[T], n)
	for i := range receivers {
		receivers[i] = tx.Subscribe()
	}
	return receivers
}

func TestModelCostOfSend(t *testing.T) {
	t.Run("sleepers", func(t *testing.T) {
		if broadcast.Implementation == "lockbased" {
			t.Skip("as in Tokio, the sender wakes every sleeper")
		}
		flat(t, 100, 5000, func(n int) int {
			tx := broadcast.New[int](2)
			for _, rx := range subscribers(tx, n) {
				rx.Ready()
			}
			own, _ := cost(func() { tx.Send(1) })
			return own
		})
	})
	t.Run("oneSleeperAmongTheStalled", func(t *testing.T) {
		flat(t, 64, 64*80, func(n int) int {
			tx := broadcast.New[int](2)
			receivers := subscribers(tx, n)
			for _, rx := range receivers {
				rx.Ready()
			}
			cost(func() { tx.Send(1) })
			receivers[n/2].TryRecv()
			receivers[n/2].Ready()
			_, all := cost(func() { tx.Send(2) })
			return all
		})
	})
	t.Run("consumers", func(t *testing.T) {
		flat(t, 100, 5000, func(n int) int {
			tx := broadcast.New[int](2)
			for _, rx := range subscribers(tx, n) {
				rx.Consume(context.Background(), func(int) {}, nil)
				rx.AfterLag(func() { explore.Failf("lagged") })
			}
			own, _ := cost(func() { tx.Send(1) })
			return own
		})
	})
}

func TestModelCostOfEachWaitingCall(t *testing.T) {
	ctx := context.Background()
	t.Run("SendWait", func(t *testing.T) {
		flat(t, 10, 300, func(n int) int {
			tx, rx := broadcast.Channel[int](1)
			for i := range n + 1 {
				explore.Go(func() { tx.SendWait(ctx, i) })
			}
			explore.Settle()
			_, all := cost(func() {
				for i := range n {
					expect("order", Outcome(rx.TryRecv()), Outcome(i, nil))
					explore.Settle()
				}
			})
			return all / n
		})
	})
	t.Run("Flush", func(t *testing.T) {
		flat(t, 10, 300, func(n int) int {
			tx := broadcast.New[int](1)
			receivers := subscribers(tx, n)
			tx.Send(1)
			for range n {
				explore.Go(func() { tx.Flush(ctx) })
			}
			explore.Settle()
			_, all := cost(func() {
				for i := range n {
					receivers[n-1-i].TryRecv() // in the order of the scan, so that each reports
					explore.Settle()
				}
			})
			return all / n
		})
	})
}

func TestModelCostOfComingAndGoing(t *testing.T) {
	flat(t, 100, 3000, func(n int) int {
		tx := broadcast.New[*int](2)
		join := func() *broadcast.Receiver[*int] {
			rx := tx.Subscribe()
			rx.Consume(context.Background(), func(*int) {}, nil)
			rx.AfterLag(func() {})
			return rx
		}
		var receivers []*broadcast.Receiver[*int]
		for range n {
			receivers = append(receivers, join())
		}
		_, all := cost(func() {
			for i := range 3 * n {
				receivers[i*7%n].Close()
				receivers[i*7%n] = join()
			}
		})
		return all / n
	})
}

// A receiver joins and leaves far more often than a scan of them all takes.
func TestModelChurnStarvesNoCall(t *testing.T) {
	const receivers = 500
	ctx := context.Background()
	for name, call := range map[string]func(*broadcast.Sender[*int], *broadcast.Receiver[*int]){
		"TrySend":     func(tx *broadcast.Sender[*int], _ *broadcast.Receiver[*int]) { tx.TrySend(nil) },
		"SendWait":    func(tx *broadcast.Sender[*int], _ *broadcast.Receiver[*int]) { tx.SendWait(ctx, nil) },
		"Len":         func(tx *broadcast.Sender[*int], _ *broadcast.Receiver[*int]) { tx.Len() },
		"MaxBacklog":  func(tx *broadcast.Sender[*int], _ *broadcast.Receiver[*int]) { tx.MaxBacklog() },
		"Flush":       func(tx *broadcast.Sender[*int], _ *broadcast.Receiver[*int]) { tx.Flush(ctx) },
		"Unsubscribe": func(_ *broadcast.Sender[*int], rx *broadcast.Receiver[*int]) { rx.Unsubscribe() },
		"sweep":       func(*broadcast.Sender[*int], *broadcast.Receiver[*int]) { explore.GC() },
	} {
		for _, clones := range []bool{false, true} {
			once(t, func() {
				tx := broadcast.New[*int](512)
				all := subscribers(tx, receivers)
				tx.SendBatch(make([]*int, 500))
				for _, rx := range all[1:] {
					rx.SkipToLast(0)
				}
				if name == "Flush" {
					all[0].SkipToLast(0)
				}
				steps, _ := explore.Harass(50, func() {
					if clones && name != "Unsubscribe" {
						all[0].Clone().Close()
					} else {
						tx.Subscribe().Close()
					}
				}, func() { call(tx, all[0]) })
				if steps > 12*receivers {
					explore.Failf("%s took %d steps", name, steps)
				}
			})
		}
	}
}

// A call that has to visit a long backlog does not keep senders waiting meanwhile.
func TestModelLongBacklogHoldsUpNoSender(t *testing.T) {
	for name, call := range map[string]func(*broadcast.Sender[*int], *broadcast.Receiver[*int]){
		"Close":         func(_ *broadcast.Sender[*int], rx *broadcast.Receiver[*int]) { rx.Close() },
		"Clone":         func(_ *broadcast.Sender[*int], rx *broadcast.Receiver[*int]) { rx.Clone() },
		"Unsubscribe":   func(_ *broadcast.Sender[*int], rx *broadcast.Receiver[*int]) { rx.Unsubscribe() },
		"SkipToLast":    func(_ *broadcast.Sender[*int], rx *broadcast.Receiver[*int]) { rx.SkipToLast(0) },
		"SubscribeLast": func(tx *broadcast.Sender[*int], _ *broadcast.Receiver[*int]) { tx.SubscribeLast(2000) },
	} {
		for _, opt := range []broadcast.Option{nil, broadcast.WithHistory()} {
			once(t, func() {
				tx, rx := broadcast.Channel[*int](4096, opt)
				tx.SendBatch(make([]*int, 2000))
				if _, wait := explore.Harass(50, func() { tx.Send(nil) }, func() { call(tx, rx) }); wait > 50 {
					explore.Failf("a Send waited for %d steps of %s", wait, name)
				}
			})
		}
	}
}

func TestModelCostOfFlushBesideManyReceivers(t *testing.T) {
	const receivers = 2000
	ctx := context.Background()
	caughtUp := func() *broadcast.Sender[int] {
		tx := broadcast.New[int](1)
		all := subscribers(tx, receivers)
		tx.Send(1)
		for _, rx := range all {
			rx.TryRecv()
		}
		return tx
	}
	t.Run("oneScanServesAll", func(t *testing.T) {
		once(t, func() {
			tx := caughtUp()
			_, all := cost(func() {
				for range 50 {
					explore.Go(func() { tx.Flush(ctx) })
				}
			})
			if all > 8*receivers {
				explore.Failf("50 calls took %d steps", all)
			}
		})
	})
	t.Run("aCallThatHasEndedWaitsForNoScan", func(t *testing.T) {
		ended, cancel := context.WithCancel(ctx)
		cancel()
		once(t, func() {
			tx := caughtUp()
			if _, wait := explore.Harass(50, func() { tx.Flush(ended) }, func() { tx.Flush(ctx) }); wait > 50 {
				explore.Failf("it waited for %d steps", wait)
			}
		})
	})
}

// Each send evicts one of the stalled receivers.
func TestModelCostOfEachAfterLag(t *testing.T) {
	flat(t, 32, 512, func(n int) int {
		tx, fired := broadcast.New[int](n), 0
		for range n {
			tx.Subscribe().AfterLag(func() { fired++ })
			tx.Send(1)
		}
		_, all := cost(func() {
			for i := range n {
				tx.Send(1)
				explore.Settle()
				expect("fired", fired, fmt.Sprint(i+1))
			}
		})
		return all / n
	})
}

// The crowd is about one stride of the release of values ahead of a stalled receiver,
// and that stride changes with each receiver that comes or goes.
func TestModelCostOfCloseNearTheStride(t *testing.T) {
	for offset := 14; offset <= 21; offset++ {
		flat(t, 100, 2000, func(n int) int {
			tx := broadcast.New[*int](2)
			tx.Subscribe()
			tx.SendBatch(make([]*int, n+offset))
			subscribers(tx, n)
			churn := func() {
				for _, rx := range subscribers(tx, 3) {
					rx.Close()
				}
			}
			cost(churn)
			_, all := cost(func() {
				for range 20 {
					churn()
				}
			})
			return all
		})
	}
}
