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

// These count, for 64 goroutines that take turns, the writes for each delivery to a cache line that
// another goroutine has used. Run them with -v for the counts. A count is not a speed, but it is
// what grows dear with more cores.

const crowd = 64

// inTurns has a crowd of goroutines call step, one after another, round after round. Whatever a
// step wakes comes to rest before the next. It returns the counts for each round after a warm-up.
func inTurns(since func() explore.Sharing, step func(g int)) (words, lines float64) {
	const warmUp, rounds = 128, 128
	turn := 0
	var all []func()
	for g := range crowd {
		all = append(all, func() {
			for round := range warmUp + rounds {
				explore.Await("turn", func() bool { return turn == round*crowd+g })
				if round == warmUp && g == 0 {
					since()
				}
				step(g)
				explore.Settle()
				turn++
			}
		})
	}
	explore.Parallel(all...)
	counts := since()
	return float64(counts.Words) / rounds, float64(counts.Lines) / rounds
}

// sharing checks a workload that makes so many deliveries in a round. The limit is on the writes to
// a shared variable, which do not depend on the allocator.
func sharing(t *testing.T, name string, deliveries int, limit float64, setUp func() (step func(g int), end func())) {
	t.Run(name, func(t *testing.T) {
		var words, lines float64
		once(t, func() {
			since := explore.CountSharing()
			step, end := setUp()
			words, lines = inTurns(since, step)
			end()
			explore.Settle()
		})
		words, lines = words/float64(deliveries), lines/float64(deliveries)
		if t.Logf("for each delivery, %.2f writes to a shared line, and %.2f to a shared variable", lines, words); words > limit {
			t.Errorf("want at most %.2f to a shared variable", limit)
		}
	})
}

func byEngine(lockfree, lockbased float64) float64 {
	if broadcast.Implementation == "lockfree" {
		return lockfree
	}
	return lockbased
}

func TestModelSharingOnAChannel(t *testing.T) {
	ctx := context.Background()
	// With one sender, goroutine 0 sends and each of the others has a receiver.
	oneSender := func(name string, limit float64, begin func(*broadcast.Receiver[string]), turn func(*broadcast.Receiver[string])) {
		sharing(t, name, crowd-1, limit, func() (func(int), func()) {
			tx := broadcast.New[string](64)
			receivers := subscribers(tx, crowd-1)
			for _, rx := range receivers {
				begin(rx)
			}
			return func(g int) {
				if g == 0 {
					tx.Send("v")
				} else {
					turn(receivers[g-1])
				}
			}, tx.Close
		})
	}
	nothing := func(*broadcast.Receiver[string]) {}
	oneSender("behind", byEngine(0.1, 2.1), nothing, func(rx *broadcast.Receiver[string]) { expect("received", Outcome(rx.TryRecv()), "v") })
	oneSender("asleep", byEngine(4.2, 8.2), func(rx *broadcast.Receiver[string]) {
		explore.Go(func() {
			for range rx.All(ctx) {
			}
		})
	}, nothing)

	sharing(t, "senders", crowd, byEngine(2.1, 3.1), func() (func(int), func()) {
		tx, rx := broadcast.Channel[string](64)
		return func(g int) {
			for tx.Send("v"); g == 0 && !rx.IsEmpty(); {
				rx.TryRecv()
			}
		}, tx.Close
	})
}

// Each goroutine has a key of its own.
func TestModelSharingAmongKeys(t *testing.T) {
	type keyed = broadcast.Topics[int, string]
	check := func(name string, limit float64, opts []broadcast.Option, setUp func(*keyed) func(g int)) {
		sharing(t, name, crowd, limit, func() (func(int), func()) {
			ts := broadcast.NewTopics[int, string](16, opts...)
			return setUp(ts), ts.Close
		})
	}
	topics := func(ts *keyed) func(int) {
		var receivers [crowd]*broadcast.Receiver[string]
		return func(g int) {
			if receivers[g] == nil {
				receivers[g] = ts.Subscribe(g)
			}
			ts.Send(g, "v")
			expect("received", Outcome(receivers[g].TryRecv()), "v")
		}
	}
	check("topics", 0, nil, topics)
	check("WithMaxAge", 0, []broadcast.Option{broadcast.WithMaxAge(age)}, topics)
	check("WithMaxIdleTopics", 0.05, []broadcast.Option{broadcast.WithHistory(), broadcast.WithMaxIdleTopics(1000)}, func(ts *keyed) func(int) {
		return func(g int) { ts.Send(g, "v") }
	})
	check("inboxes", 0, nil, func(ts *keyed) func(int) {
		var inboxes [crowd]*broadcast.Inbox[int, string]
		return func(g int) {
			if inboxes[g] == nil {
				inboxes[g] = ts.NewInbox(16)
				inboxes[g].Add(g)
			}
			ts.Send(g, "v")
			expect("received", Outcome(inboxes[g].TryRecv()), fmt.Sprintf("{%d v}", g))
		}
	})
	// These write their shard's lock and table, and nothing that all keys share.
	check("newKeys", 4.3, nil, func(ts *keyed) func(int) {
		key := 0
		return func(int) {
			key++
			rx := ts.Subscribe(key)
			ts.Send(key, "v")
			expect("received", Outcome(rx.TryRecv()), "v")
			rx.Close()
		}
	})
}
