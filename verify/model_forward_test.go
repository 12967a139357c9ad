//go:build broadcast_modelcheck

package verify

import (
	"context"
	"fmt"
	"math/big"
	"testing"
	"unsafe"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/testing/explore"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// The select in which Forward waits for room is outside the checker, so in these
// models its chan either has room or is not waited for.

// contents empties ch, and tells whether it is closed.
func contents[T any](ch chan T) string {
	sched.Step("chan")
	var got []T
	for {
		select {
		case v, open := <-ch:
			if !open {
				return fmt.Sprint(got, " closed")
			}
			got = append(got, v)
		default:
			return fmt.Sprint(got)
		}
	}
}

func TestModelForward(t *testing.T) {
	// check races a send with end.
	check := func(name string, end func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int], cancel func()), want ...string) {
		search(t, name, func() {
			ctx, cancel := cancellable()
			tx, rx := broadcast.Channel[int](2)
			ch := make(chan int, 2)
			done := rx.Forward(ctx, ch, broadcast.ForwardOptions{Close: true})
			var sent string
			explore.Parallel(func() { sent = Outcome(tx.Send(1)) }, func() { end(tx, rx, cancel) })
			sched.Wait(done)
			oneOf(fmt.Sprintf("%s: %s at %d", sent, contents(ch), rx.Position()), want...)
		})
	}
	const delivered, dropped = "1: [1] closed at 1", "1: [] closed at 0"
	check("drain", func(tx *broadcast.Sender[int], _ *broadcast.Receiver[int], _ func()) { tx.Close() },
		delivered, "closed: [] closed at 0")
	check("Unsubscribe", func(_ *broadcast.Sender[int], rx *broadcast.Receiver[int], _ func()) { rx.Unsubscribe() },
		delivered, "no-receivers: [] closed at 0")
	check("Close", func(_ *broadcast.Sender[int], rx *broadcast.Receiver[int], _ func()) { rx.Close() },
		delivered, dropped, "no-receivers: [] closed at 0")
	check("cancel", func(_ *broadcast.Sender[int], _ *broadcast.Receiver[int], cancel func()) { cancel() },
		delivered, dropped, "no-receivers: [] closed at 0")

	search(t, "Flush", func() {
		ctx := context.Background()
		tx, rx := broadcast.Channel[int](1)
		ch := make(chan int, 2)
		rx.Forward(ctx, ch, broadcast.ForwardOptions{})
		tx.SendWait(ctx, 1)
		tx.SendWait(ctx, 2)
		tx.Flush(ctx)
		expect("the chan", contents(ch), "[1 2]")
	})
}

// The sole receiver of an inbox clears each message that it has read. So it must copy
// the value out first, and spare what a receiver who joins meanwhile has yet to read.
func TestModelForwardValues(t *testing.T) {
	search(t, "againstResubscribe", func() {
		ts := broadcast.NewTopics[string, *big.Int](2)
		in, ch := ts.NewInbox(2), make(chan *big.Int, 2)
		in.Add("k")
		done := in.ForwardValues(context.Background(), ch, broadcast.ForwardOptions{Close: true})
		var late *broadcast.Receiver[broadcast.Message[string, *big.Int]]
		explore.Parallel(func() { ts.Send("k", big.NewInt(1)); ts.Send("k", big.NewInt(2)) }, func() { late = in.Resubscribe() })
		explore.Prelude(func() { ts.Close(); sched.Wait(done) })
		expect("the chan", contents(ch), "[1 2] closed")
		oneOf(Drain(late), "{k 1}, {k 2}, closed", "{k 2}, closed", "closed")
	})
}

func TestModelDropWhenFullBesideSendWait(t *testing.T) {
	ctx := context.Background()
	for name, opt := range map[string]broadcast.Option{"count": nil, "bytes": withMaxSum(100)} {
		// OnLag blocks until the sends are over, so one that waits for it is a deadlock.
		search(t, "blockedOnLag/"+name, func() {
			tx, rx := broadcast.Channel[int](1, opt)
			sent, missed := make(chan struct{}), uint64(0)
			rx.Forward(ctx, make(chan int), broadcast.ForwardOptions{DropWhenFull: true, OnLag: func(n uint64) {
				sched.Wait(sent)
				explore.Touch(explore.Write, unsafe.Pointer(&missed))
				missed += n
			}})
			for v := range 3 {
				expect("SendWait", Outcome(tx.SendWait(ctx, v)), "1")
			}
			sched.Close(sent)
			explore.Settle()
			expect("missed, by OnLag and by Stats", []uint64{missed, tx.Stats().Missed}, "[3 3]")
		})
	}
	search(t, "losesOnlyWhatDoesNotFit", func() {
		tx, rx := broadcast.Channel[int](1)
		ch := make(chan int, 1)
		rx.Forward(ctx, ch, broadcast.ForwardOptions{DropWhenFull: true})
		tx.SendWait(ctx, 1)
		tx.SendWait(ctx, 2)
		explore.Settle()
		expect("the chan", contents(ch), "[1]")
		expect("missed", tx.Stats().Missed, "1")
	})
	search(t, "besideALosslessReceiver", func() {
		tx, lossless := broadcast.Channel[int](1)
		sent := make(chan struct{})
		explore.Prelude(func() {
			tx.Subscribe().Forward(ctx, make(chan int), broadcast.ForwardOptions{DropWhenFull: true, OnLag: func(uint64) { sched.Wait(sent) }})
			tx.Send(0)
			explore.Settle()
		})
		explore.Parallel(func() { tx.SendWait(ctx, 1); tx.SendWait(ctx, 2) }, func() { expect("received", receive(lossless, 3), "[0 1 2]") })
		explore.Prelude(func() { sched.Close(sent); explore.Settle() })
	})
}
