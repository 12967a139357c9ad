package verify

import (
	"context"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// A barrier spins rather than sleeps, so that goroutines leave it together.
type barrier struct{ arrived atomic.Int64 }

// wait returns once there have been n arrivals in all.
func (b *barrier) wait(n int) {
	b.arrived.Add(1)
	for spins := 0; b.arrived.Load() < int64(n); spins++ {
		if spins > 200 {
			runtime.Gosched()
		}
	}
}

// A trial is one run of a litmus test: actors that race on fresh state, and an
// optional arbiter that looks at the state afterwards. The outcome is their
// results, side by side.
type trial struct {
	actors  []func() string
	arbiter func() string
}

// litmus runs many trials on real threads, in the manner of jcstress, and logs
// how often each outcome came up. Any outcome not allowed is forbidden.
func litmus(t *testing.T, allowed []string, setup func() trial) {
	trials := make([]trial, Scaled(20_000))
	results := make([][]string, len(trials))
	for i := range trials {
		trials[i] = setup()
		results[i] = make([]string, len(trials[i].actors))
	}
	var g errgroup.Group
	var line barrier
	for a := range trials[0].actors {
		g.Go(func() error {
			for i, tr := range trials {
				line.wait((i + 1) * len(tr.actors))
				for range i * (a + 1) % 31 * (i >> a & 1) * 4 { // shifts the actors against each other
					line.arrived.Load()
				}
				results[i][a] = tr.actors[a]()
			}
			return nil
		})
	}
	g.Wait()

	counts := map[string]int{}
	for _, outcome := range allowed {
		counts[outcome] = 0
	}
	for i, tr := range trials {
		if tr.arbiter != nil {
			results[i] = append(results[i], tr.arbiter())
		}
		counts[strings.Join(slices.DeleteFunc(results[i], func(s string) bool { return s == "" }), " | ")]++
	}
	var table strings.Builder
	for _, outcome := range slices.Sorted(maps.Keys(counts)) {
		verdict := "allowed"
		if !slices.Contains(allowed, outcome) {
			verdict = "FORBIDDEN"
			t.Fail()
		}
		fmt.Fprintf(&table, "\n%7d  %-9s  %s", counts[outcome], verdict, outcome)
	}
	t.Log(table.String())
}

func actors(fs ...func() string) trial { return trial{actors: fs} }

func sends[T any](tx *broadcast.Sender[T], vs ...T) func() string {
	return func() string {
		for _, v := range vs {
			tx.Send(v)
		}
		return ""
	}
}

// receives calls TryRecv n times.
func receives[T any](rx *broadcast.Receiver[T], n int) func() string {
	return func() string {
		results := make([]string, n)
		errs, vs := make([]error, n), make([]T, n)
		for i := range n {
			vs[i], errs[i] = rx.TryRecv()
		}
		for i := range n {
			results[i] = Outcome(vs[i], errs[i])
		}
		return strings.Join(results, ", ")
	}
}

func TestLitmusPublication(t *testing.T) {
	litmus(t, []string{"empty", "&[1 2 3 4]"}, func() trial {
		tx, rx := broadcast.Channel[*[4]int](1)
		m := new([4]int)
		return actors(func() string { *m = [4]int{1, 2, 3, 4}; tx.Send(m); return "" }, receives(rx, 1))
	})
}

func TestLitmusNoTornOverwrite(t *testing.T) {
	litmus(t, []string{"[1 1 1 1 1 1 1 1]", "lagged 1"}, func() trial {
		tx, rx := broadcast.Channel[[8]int](1)
		tx.Send([8]int{1, 1, 1, 1, 1, 1, 1, 1})
		return actors(sends(tx, [8]int{2, 2, 2, 2, 2, 2, 2, 2}), receives(rx, 1))
	})
}

func TestLitmusReadsNeverGoBackwards(t *testing.T) {
	litmus(t, []string{"empty, empty", "empty, 1", "empty, lagged 1", "1, empty", "1, 2", "lagged 1, 2"}, func() trial {
		tx, rx := broadcast.Channel[int](1)
		return actors(sends(tx, 1, 2), receives(rx, 2))
	})
}

// What one receiver has seen, another cannot find missing.
func TestLitmusReceiversAgreeOnTheTail(t *testing.T) {
	litmus(t, []string{"empty, empty", "empty, 1", "1, 1"}, func() trial {
		tx, a := broadcast.Channel[int](1)
		b := tx.Subscribe()
		return actors(sends(tx, 1), func() string {
			va, erra := a.TryRecv()
			vb, errb := b.TryRecv()
			return Outcome(va, erra) + ", " + Outcome(vb, errb)
		})
	})
}

// These are the first sends, so they also race to make the first slab.
func TestLitmusOneOrder(t *testing.T) {
	litmus(t, []string{"1 2 | 1 2", "2 1 | 2 1"}, func() trial {
		tx := broadcast.New[int](2)
		both := func(v int) func() string {
			rx := tx.Subscribe()
			return func() string {
				tx.Send(v)
				return Outcome(rx.Recv(t.Context())) + " " + Outcome(rx.Recv(t.Context()))
			}
		}
		return actors(both(1), both(2))
	})
}

// Ready is a sleep that can be inspected, so a lost wakeup shows as "asleep".
// The receiver's waiter is made on first use, during the race.
func TestLitmusSendAgainstSleep(t *testing.T) {
	litmus(t, []string{"awake"}, func() trial {
		tx, rx := broadcast.Channel[int](1)
		return sleepAgainst(sends(tx, 1), rx.Ready)
	})
}

func TestLitmusCloseAgainstFirstSleep(t *testing.T) {
	litmus(t, []string{"awake"}, func() trial {
		_, rx := broadcast.Channel[int](1)
		return sleepAgainst(func() string { rx.Close(); return "" }, rx.Ready)
	})
}

func TestLitmusCloseAgainstFirstNoReceivers(t *testing.T) {
	litmus(t, []string{"awake"}, func() trial {
		tx, rx := broadcast.Channel[int](1)
		return sleepAgainst(func() string { rx.Close(); return "" }, tx.NoReceivers)
	})
}

func sleepAgainst(waker func() string, sleep func() <-chan struct{}) trial {
	var c <-chan struct{}
	tr := actors(waker, func() string { c = sleep(); return "" })
	tr.arbiter = func() string { return map[bool]string{true: "awake", false: "asleep"}[Fired(c)] }
	return tr
}

// The signal that SendWait sleeps on is made on first use too. Losing its
// wakeup would hang the test.
func TestLitmusReceiveAgainstFirstSendWait(t *testing.T) {
	litmus(t, []string{"1 | 7 | 8, empty"}, func() trial {
		tx, rx := broadcast.Channel[int](1)
		tx.Send(7)
		tr := actors(func() string { return Outcome(tx.SendWait(context.Background(), 8)) }, receives(rx, 1))
		tr.arbiter = func() string { return Drain(rx) }
		return tr
	})
}

func TestLitmusSubscribeAgainstSend(t *testing.T) {
	litmus(t, []string{"no-receivers | empty", "1 | 7, empty"}, func() trial {
		tx := broadcast.New[int](1)
		var rx *broadcast.Receiver[int]
		tr := actors(func() string { return Outcome(tx.Send(7)) }, func() string { rx = tx.Subscribe(); return "" })
		tr.arbiter = func() string { return Drain(rx) }
		return tr
	})
}
