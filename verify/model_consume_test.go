//go:build broadcast_modelcheck

package verify

import (
	"context"
	"fmt"
	"testing"
	"unsafe"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/testing/explore"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// A tap is a consumer that records its calls and checks that none overlap.
type tap struct {
	rx     *broadcast.Receiver[int]
	done   <-chan struct{}
	calls  []string
	inside bool
}

// consumeOn starts a tap whose function also calls then, if that is not nil.
func consumeOn(ctx context.Context, rx *broadcast.Receiver[int], then func(v int)) *tap {
	p := &tap{rx: rx}
	call := func(what string, body func()) {
		p.touch(explore.Write)
		explore.Touch(explore.Read, explore.Chan(p.done))
		if p.inside || p.done != nil && Fired(p.done) {
			explore.Failf("%s overlaps a call or follows the end", what)
		}
		p.inside = true
		sched.StepOn("call", unsafe.Pointer(p))
		body()
		p.touch(explore.Write)
		p.inside, p.calls = false, append(p.calls, what)
	}
	p.done = rx.Consume(ctx, func(v int) {
		call(fmt.Sprint(v), func() {
			if then != nil {
				then(v)
			}
		})
	}, func(missed uint64) { call(fmt.Sprint("lagged ", missed), func() {}) })
	p.touch(explore.Write)
	return p
}

// touch goes with any use of p's fields that may race with a call.
func (p *tap) touch(a explore.Access) { explore.Touch(a, unsafe.Pointer(p)) }

// wait returns the calls and the reason for the end, once that has come.
func (p *tap) wait() string {
	sched.Wait(p.done)
	p.touch(explore.Read)
	if p.inside {
		explore.Failf("done was closed during a call")
	}
	return fmt.Sprint(p.calls, " ", Outcome(0, p.rx.Err()))
}

func oneOf(got string, allowed ...string) {
	for _, want := range allowed {
		if got == want {
			return
		}
	}
	explore.Failf("got %q, want one of %q", got, allowed)
}

func TestModelConsume(t *testing.T) {
	check := func(name string, model func(context.Context, func(), *broadcast.Sender[int], *broadcast.Receiver[int])) {
		t.Run(name, func(t *testing.T) {
			explore.Check(t, func() {
				ctx, cancel := context.WithCancel(context.Background())
				defer cancel()
				tx, rx := broadcast.Channel[int](2)
				model(ctx, func() { sched.StepOn("cancel", explore.Chan(ctx.Done())); cancel() }, tx, rx)
			})
		})
	}
	check("start", func(ctx context.Context, _ func(), tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		var p *tap
		explore.Parallel(func() { p = consumeOn(ctx, rx, nil) }, func() { tx.Send(1); tx.Send(2) })
		explore.Settle()
		expect("calls before any close", p.calls, "[1 2]")
		explore.Prelude(func() { tx.Close(); p.wait() })
	})
	check("drain", func(ctx context.Context, _ func(), tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		p := consumeOn(ctx, rx, nil)
		explore.Parallel(func() { tx.Send(1) }, tx.Close)
		oneOf(p.wait(), "[] closed", "[1] closed")
	})
	check("lag", func(ctx context.Context, _ func(), tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		p := consumeOn(ctx, rx, nil)
		tx.SendBatch([]int{1, 2, 3})
		tx.Send(4)
		tx.Close()
		oneOf(p.wait(), "[lagged 1 2 3 4] closed", "[lagged 2 3 4] closed")
	})
	check("cancel", func(ctx context.Context, cancel func(), tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		p := consumeOn(ctx, rx, nil)
		explore.Parallel(func() { tx.Send(1) }, cancel)
		oneOf(p.wait(), "[] context canceled", "[1] context canceled")
		expect("receivers", tx.ReceiverCount(), "0")
	})
	check("close", func(ctx context.Context, _ func(), tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		p := consumeOn(ctx, rx, nil)
		explore.Parallel(func() { tx.Send(1) }, rx.Close)
		oneOf(p.wait(), "[] closed", "[1] closed")
	})
	check("closeAtStart", func(ctx context.Context, _ func(), _ *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		var p *tap
		explore.Parallel(func() { p = consumeOn(ctx, rx, nil) }, rx.Close)
		oneOf(p.wait(), "[] closed")
	})
	check("unsubscribe", func(ctx context.Context, _ func(), tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		p := consumeOn(ctx, rx, nil)
		want := "[] closed"
		explore.Parallel(rx.Unsubscribe, func() {
			if _, err := tx.Send(1); err == nil {
				want = "[1] closed"
			}
		})
		oneOf(p.wait(), want)
	})
	check("lagAndUnsubscribe", func(ctx context.Context, _ func(), tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		tx.SendBatch([]int{1, 2, 3})
		p := consumeOn(ctx, rx, nil)
		rx.Unsubscribe()
		oneOf(p.wait(), "[lagged 1 2 3] closed")
	})
	check("FlushAtStart", func(ctx context.Context, _ func(), tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		tx.Send(1)
		returned := false
		explore.Parallel(func() { rx.Consume(ctx, func(int) { sched.Step("call"); returned = true }, nil) }, func() {
			tx.Flush(ctx)
			expect("the call has returned", returned, "true")
		})
		explore.Prelude(func() { rx.Close(); explore.Settle() })
	})
	for name, skip := range map[string]bool{"Flush": false, "FlushPastASkip": true} {
		check(name, func(ctx context.Context, _ func(), tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
			p, want := consumeOn(ctx, rx, func(int) {
				if skip {
					rx.SkipToLast(0)
					sched.Step("call")
				}
			}), "[1 2]"
			if skip {
				want = "[1]"
			}
			tx.SendBatch([]int{1, 2})
			tx.Flush(ctx)
			p.touch(explore.Read)
			expect("calls that have returned", p.calls, want)
			explore.Prelude(func() { rx.Close(); p.wait() })
		})
	}
}

// One consumer blocks until the other has had both messages, so any dependence on
// it is a deadlock.
func TestModelBlockedConsumerHoldsUpNobody(t *testing.T) {
	for _, size := range []int{1, 2} {
		for blocked := range 2 {
			t.Run(fmt.Sprintf("groupsOf%d/%d", size, blocked), func(t *testing.T) {
				shrink(t, &sleep.GroupSize, size)
				explore.Check(t, func() {
					tx := broadcast.New[int](2)
					var taps [2]*tap
					receivers := [2]*broadcast.Receiver[int]{tx.Subscribe(), tx.Subscribe()}
					for i, rx := range receivers {
						taps[i] = consumeOn(context.Background(), rx, func(int) {
							if i == blocked {
								other := taps[1-i]
								explore.Await("blocked", func() bool { return len(other.calls) == 2 }, unsafe.Pointer(other))
							}
						})
					}
					tx.Send(1)
					tx.Send(2)
					explore.Settle()
					expect("calls", [][]string{taps[0].calls, taps[1].calls}, "[[1 2] [1 2]]")
				})
			})
		}
	}
}

// The second message is queued while the worker for the first has yet to start, so
// its sender starts none.
func TestModelBlockedConsumerHoldsUpNoLaterRound(t *testing.T) {
	explore.Check(t, func() {
		tx, rx := broadcast.Channel[int](2)
		var late *tap
		consumeOn(context.Background(), rx, func(int) {
			explore.Await("blocked", func() bool { return late != nil && len(late.calls) == 1 })
		})
		tx.Send(1)
		late = consumeOn(context.Background(), tx.Subscribe(), nil)
		tx.Send(2)
	})
}
