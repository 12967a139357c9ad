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

// A channel's only receiver clears each value that it reads, until a second one
// comes. A value that is cleared too soon is a nil pointer here.
func TestModelSoleReceiver(t *testing.T) {
	sole := func(actors ...string) scenario {
		return scenario{capacity: 2, pointers: true, receivers: 1, setup: "s0.Send 1; s0.Send 2", actors: actors}
	}
	scenarios{
		"Clone":            sole("r0.TryRecv; r0.TryRecv", "r1=r0.Clone; r1.TryRecv"),
		"CloneInABatch":    sole("r0.RecvBatch 0 2", "r1=r0.Clone"),
		"Subscribe":        sole("r0.RecvBatch 0 2; s0.Send 3; r0.TryRecv", "r1=s0.Subscribe"),
		"Unsubscribe":      sole("r0.TryRecv; r0.TryRecv", "r0.Unsubscribe; r1=r0.Clone"),
		"Close":            sole("r0.RecvBatch 0 2", "r0.Close"),
		"SkipToLast":       sole("r0.SkipToLast 0 1; r0.TryRecv", "s0.Send 3", "gc"),
		"lag":              sole("r0.TryRecv; r0.TryRecv", "s0.SendBatch 3 2"),
		"successor":        sole("r0.TryRecv; r0.TryRecv; r0.TryRecv", "r0.Close; r1=s0.Subscribe; s0.Send 3"),
		"earlySuccessor":   sole("r0.Unsubscribe; r0.TryRecv", "r1=s0.Subscribe; s0.Send 3; r1.TryRecv"),
		"twoFirstAtOnce":   {capacity: 2, pointers: true, actors: race("r0=s0.Subscribe; s0.Send 1; r0.TryRecv", "r1=s0.Subscribe")},
		"secondHasLeftNow": sole("r0.TryRecv; r0.TryRecv", "r1=r0.Clone; r1.Close; gc"),
	}.check(t)
}

// Each model crosses from slot 15 to 16, which in the lock-free ring is in a page
// that has yet to be made.
func TestModelRingGrows(t *testing.T) {
	check := func(name string, origin uint64, model func(*broadcast.Sender[int], *broadcast.Receiver[int])) {
		search(t, name, func() { model(broadcast.Channel[int](32, WithOrigin(origin))) })
	}
	check("receive", 15, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		explore.Parallel(func() { tx.Send(1); tx.Send(2) }, func() { expect("received", receive(rx, 2), "[1 2]") })
	})
	check("twoSenders", 16, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		explore.Parallel(func() { tx.Send(1) }, func() { tx.Send(2) }, func() { rx.Len() })
		oneOf(Drain(rx), "1, 2, empty", "2, 1, empty")
	})
	check("batch", 15, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		explore.Parallel(func() { tx.SendBatch([]int{1, 2, 3}) }, func() {
			buf := make([]int, 4)
			n, _ := rx.RecvBatch(context.Background(), buf)
			expect("received", buf[:n], "[1 2 3]")
		})
	})
	check("batchAndSend", 15, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		explore.Parallel(func() { tx.SendBatch([]int{1, 2}) }, func() { tx.Send(3) })
		oneOf(Drain(rx), "1, 2, 3, empty", "3, 1, 2, empty")
	})
	check("Subscribe", 16, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		explore.Parallel(func() { tx.Send(1) }, func() { rx = tx.Subscribe(); tx.Send(2) })
		oneOf(Drain(rx), "2, empty", "1, 2, empty", "2, 1, empty")
	})
	check("Unsubscribe", 16, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		var sent string
		explore.Parallel(func() { sent = Outcome(tx.Send(1)) }, rx.Unsubscribe)
		oneOf(sent+": "+Drain(rx), "1: 1, closed", "no-receivers: closed")
	})
	check("backToTheFirstPage", 31, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		explore.Parallel(func() { tx.SendBatch([]int{1, 2}) }, func() { expect("received", receive(rx, 2), "[1 2]") })
	})
}

func TestModelRecvBatchEndsAtUnsubscribe(t *testing.T) {
	search(t, "values", func() {
		tx, rx := broadcast.Channel[int](4)
		tx.Subscribe() // so that the later send is stored
		tx.SendBatch([]int{1, 2})
		buf, n := make([]int, 4), 0
		explore.Parallel(func() { rx.Unsubscribe(); tx.Send(3) }, func() { n, _ = rx.RecvBatch(context.Background(), buf) })
		oneOf(fmt.Sprint(buf[:n], " ", Drain(rx)), "[1 2] closed", "[1] 2, closed") // the Unsubscribe may cut the run short
	})
	scenarios{
		"overwrite": {capacity: 2, pointers: true, receivers: 2, setup: "s0.Send 1; s0.Send 2", actors: race("r0.Unsubscribe; s0.SendBatch 3 2", "r0.RecvBatch 0 4")},
		"Close":     {capacity: 4, receivers: 2, setup: "s0.Send 1; s0.Send 2", actors: race("r0.Close; s0.Send 3", "r0.RecvBatch 0 4")},
	}.check(t)
}
