//go:build broadcast_modelcheck

package verify

import (
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/engine/lockfree"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/testing/explore"
)

type scenarios map[string]scenario

func (ss scenarios) check(t *testing.T) {
	for name, s := range ss {
		t.Run(name, s.check)
	}
}

func race(actors ...string) []string { return actors }

func TestModelSendAgainstSleep(t *testing.T) {
	scenarios{
		"one":   {capacity: 2, receivers: 1, actors: race("s0.Send 1; s0.Send 2", "r0.Recv; r0.Recv")},
		"two":   {capacity: 2, receivers: 2, actors: race("s0.Send 1", "r0.Recv", "r1.Recv")},
		"close": {capacity: 1, receivers: 2, actors: race("s0.Close", "r0.Recv", "r1.Recv")},
	}.check(t)
}

// r0 is woken and lists the group again while r1 is about to rely on the old listing.
func TestModelRelistedGroup(t *testing.T) {
	explore.Check(t, func() {
		tx, r0 := broadcast.Channel[int](2)
		r1 := tx.Subscribe()
		explore.Parallel(
			func() { r0.Recv(t.Context()); r0.Recv(t.Context()) },
			func() { tx.Send(1) },
			func() { r1.Recv(t.Context()); tx.Send(2) },
		)
	})
}

func TestModelTwoSenders(t *testing.T) {
	scenarios{
		"polling":  {capacity: 2, receivers: 1, actors: race("s0.Send 1", "s0.Send 2", "r0.TryRecv; r0.TryRecv")},
		"sleeping": {capacity: 2, receivers: 2, actors: race("s0.Send 1", "s0.Send 2", "r0.Recv; r0.Recv")},
		"TrySend":  {capacity: 1, receivers: 1, actors: race("s0.TrySend 1", "s0.TrySend 2", "r0.TryRecv")},
	}.check(t)
}

func TestModelWrapAround(t *testing.T) {
	scenarios{
		"capacity1": {capacity: 1, receivers: 1, actors: race("s0.Send 1; s0.Send 2", "s0.Send 3", "r0.Recv; r0.TryRecv")},
		"capacity2": {capacity: 2, receivers: 2, setup: "s0.Send 1", actors: race("s0.Send 2; s0.Send 3; s0.Send 4", "r0.Recv; r0.Recv", "r1.Len; r1.TryRecv")},
	}.check(t)
}

func TestModelSubscribeAgainstSend(t *testing.T) {
	scenarios{
		"first":   {capacity: 1, actors: race("s0.Send 1; s0.Send 2", "r0=s0.Subscribe; r0.TryRecv", "r1=s0.Subscribe")},
		"sleeper": {capacity: 1, receivers: 1, actors: race("s0.Send 1", "r0.Recv", "r1=s0.Subscribe")},
		"history": {capacity: 2, history: true, setup: "s0.Send 1; s0.Send 2", actors: race("s0.TrySend 3; s0.TrySend 4", "r0=s0.SubscribeAt 0; r0.TryRecv", "r1=s0.SubscribeLast 1")},
	}.check(t)
}

func TestModelCloseAgainstSend(t *testing.T) {
	scenarios{
		"receiver": {capacity: 1, receivers: 1, eitherOrder: true, actors: race("s0.Send 1", "r0.Recv", "r0.Close")},
		"twice":    {capacity: 1, receivers: 2, eitherOrder: true, actors: race("s0.Send 1", "r0.Close", "r0.Close")},
		"sender":   {capacity: 1, receivers: 1, setup: "s1=s0.Clone", actors: race("s0.Send 1; s0.Close", "s1.Close", "r0.Recv; r0.Recv")},
		"causes":   {capacity: 1, receivers: 1, setup: "s1=s0.Clone", actors: race("s0.Send 1; s0.CloseWithError 1", "s1.CloseWithError 2; s1.StrongCount", "r0.Recv")},
	}.check(t)
}

func TestModelCancelAgainstSend(t *testing.T) {
	scenarios{
		"select": {capacity: 1, receivers: 1, actors: race("s0.Send 1", "s0.cancel", "r0.Recv")},
		// The second sleep hooks the context, and only the cancellation ends it.
		"hooked": {capacity: 1, receivers: 1, actors: race("s0.Send 1", "s0.cancel", "r0.Recv; r0.Recv")},
		"closed": {capacity: 1, receivers: 1, actors: race("s0.Send 1", "r0.Close", "r0.Recv; r0.Recv")},
	}.check(t)
}

func TestModelLastCloseAgainstUpgrade(t *testing.T) {
	scenario{capacity: 1, receivers: 1, setup: "w0=s0.Downgrade", actors: race(
		"s0.Close", "s1=w0.Upgrade; r0.IsClosed", "s0.StrongCount; r0.TryRecv",
	)}.check(t)
}

func TestModelSendWait(t *testing.T) {
	full := func(receivers int, actors ...string) scenario {
		return scenario{capacity: 1, receivers: receivers, setup: "s0.Send 1; s1=s0.Clone", actors: actors}
	}
	scenarios{
		"receive":        full(2, "s0.SendWait 2", "r0.TryRecv", "r1.TryRecv"),
		"twoWaiting":     full(1, "s0.SendWait 2", "s1.SendWait 3", "r0.TryRecv; r0.Recv"),
		"clone":          full(1, "s0.SendWait 2", "r1=r0.Clone; r0.TryRecv; r1.TryRecv"),
		"closeReceiver":  full(2, "s0.SendWait 2", "r0.Close", "r1.TryRecv"),
		"closeSender":    full(1, "s0.SendWait 2", "s0.Close"),
		"closeChannel":   full(1, "s0.SendWait 2", "s1.CloseWithError 1"),
		"cancel":         full(1, "s0.SendWait 2", "s0.cancel", "r0.TryRecv"),
		"joinAfterClose": {capacity: 1, history: true, setup: "s0.Send 1; s1=s0.Clone", actors: race("s0.TrySend 2", "s1.CloseWithError 1; r0=s1.SubscribeAt 0")},
		"cloneMidScan":   {capacity: 2, receivers: 1, setup: "s0.Send 1", actors: race("s0.TrySend 2; s0.TrySend 3", "r1=r0.Clone; r0.TryRecv")},
		"overtaken":      {capacity: 2, receivers: 1, actors: race("s0.TrySend 1", "s0.Send 2; r0.TryRecv; s0.Send 3; r0.TryRecv")},
		"batch":          {capacity: 2, receivers: 1, setup: "s0.SendBatch 1 2", actors: race("s0.SendWait 3; s0.SendWait 4", "r0.RecvBatch 0 2")},
	}.check(t)
}

func TestModelBatches(t *testing.T) {
	scenarios{
		"adjacent": {capacity: 4, receivers: 1, actors: race("s0.SendBatch 1 2", "s0.Send 7", "r0.RecvBatch 0 3")},
		"two":      {capacity: 2, receivers: 1, actors: race("s0.SendBatch 1 2", "s0.SendBatch 4 3", "r0.TryRecv")},
		// Once r0 has seen the batch, r1 must find its message overwritten.
		"atOnce": {capacity: 2, receivers: 1, setup: "s0.Send 1; r1=s0.Subscribe; s0.Send 2; r0.TryRecv; r0.TryRecv", actors: race("s0.SendBatch 3 2", "r0.TryRecv; r1.TryRecv")},
	}.check(t)
}

func TestModelReady(t *testing.T) {
	scenarios{
		"send":      {capacity: 2, receivers: 2, actors: race("s0.Send 1", "r0.Ready; r0.TryRecv", "r1.Ready")},
		"notEarly":  {capacity: 2, receivers: 1, setup: "r0.Ready?", actors: race("s0.Send 1", "s0.Send 2", "r0.TryRecv; r0.Ready; r0.TryRecv; r0.Ready?")},
		"close":     {capacity: 1, receivers: 1, eitherOrder: true, actors: race("r0.Close", "r0.Ready?; r0.Ready")},
		"closeSend": {capacity: 1, receivers: 1, setup: "r0.Ready?", actors: race("r0.Close", "s0.Send 1", "r0.Ready")},
	}.check(t)
}

func TestModelNoReceivers(t *testing.T) {
	scenarios{
		"fires":    {capacity: 1, receivers: 2, actors: race("s0.NoReceivers", "r0.Close", "r1.Close")},
		"notStale": {capacity: 1, receivers: 1, setup: "s0.NoReceivers?", actors: race("r0.Close", "r1=s0.Subscribe; s0.NoReceivers?")},
	}.check(t)
}

// The closes outnumber the open receivers, so the last of them prunes the roster
// and the list of sleepers while the others use them.
func TestModelPruning(t *testing.T) {
	const setup = "r0.Ready?; r1.Ready?; r2.Ready?; r3.Ready?; r4.Ready?; r1.Close; r3.Close"
	scenarios{
		"send":    {capacity: 1, receivers: 5, setup: setup, actors: race("r2.Close", "s0.Send 1", "r0.Ready; r4.Ready")},
		"joining": {capacity: 1, receivers: 5, setup: setup, actors: race("r2.Close", "r4.Close", "r5=s0.Subscribe; s0.TrySend 1; r0.Ready")},
	}.check(t)
}

func TestModelRelease(t *testing.T) {
	sent := func(setup string, actors ...string) scenario {
		return scenario{capacity: 2, pointers: true, receivers: 1, setup: setup, actors: actors}
	}
	scenarios{
		"reader":     sent("s0.Send 1", "gc; gc", "r0.TryRecv; r0.TryRecv", "s0.Send 2"),
		"overwrite":  sent("s0.Send 1; r0.TryRecv", "gc", "s0.Send 2; s0.Send 3"),
		"lateHelper": sent("", "s0.Send 1", "r0.TryRecv; gc", "r0.Len"),
		"batch":      sent("s0.Send 1; r0.TryRecv", "s0.SendBatch 2 2", "r0.TryRecv; gc"),
		"clone":      sent("s0.Send 1", "gc", "r1=r0.Clone; r0.TryRecv"),
		"close":      sent("s0.Send 1", "gc", "r0.Close", "r0.TryRecv"),
		"subscribe":  sent("s0.Send 1; r0.TryRecv", "gc", "r1=s0.Subscribe; s0.Send 2; r0.TryRecv"),
		"sleeper":    sent("s0.Send 1; r0.TryRecv", "gc", "r0.Recv", "s0.Send 2"),
	}.check(t)
}

// With the stride cut to one message a receiver, reads release values themselves.
func TestModelReleaseByStrides(t *testing.T) {
	shrink(t, &lockfree.MinStride, 0)
	sent := func(receivers int, actors ...string) scenario {
		return scenario{capacity: 4, pointers: true, receivers: receivers, setup: "s0.SendBatch 1 4", actors: actors}
	}
	scenarios{
		"twoReaders": sent(2, "r0.RecvBatch 0 4", "r1.TryRecv; r1.RecvBatch 0 3"),
		"overwrite":  sent(1, "r0.TryRecv; r0.TryRecv", "s0.Send 5; s0.Send 6"),
		"clone":      sent(1, "r0.RecvBatch 0 3", "r1=r0.Clone; r1.TryRecv"),
		"slowCloses": sent(2, "r0.RecvBatch 0 4", "r1.Close"),
		"handOver":   sent(1, "r0.Close", "r1=s0.Subscribe; s0.SendBatch 5 4; r1.RecvBatch 0 4"),
		"sweep":      sent(1, "r0.TryRecv; r0.RecvBatch 0 3", "gc"),
	}.check(t)
}

// The original reads on, and a sweep follows it, while another goroutine clones it.
func TestModelCloneAgainstItsReader(t *testing.T) {
	scenarios{
		"one":      {capacity: 2, pointers: true, receivers: 1, setup: "s0.Send 1", actors: race("r1=r0.Clone", "r0.TryRecv; gc")},
		"bareTail": {capacity: 2, pointers: true, receivers: 1, setup: "s0.Send 1; r2=s0.Subscribe", actors: race("r1=r0.Clone", "r0.TryRecv; gc")},
		"relay":    {capacity: 2, pointers: true, receivers: 1, setup: "s0.Send 1", actors: race("gc", "r1=r0.Clone; r0.TryRecv; r2=r1.Clone; r1.TryRecv")},
	}.check(t)
}

// Cloning, however frequent, must not put off the release of a read value.
func TestModelCloneDoesNotVoidASweep(t *testing.T) {
	explore.Check(t, func() {
		tx, rx := broadcast.Channel[*int](2)
		tx.Send(new(1))
		rx.TryRecv()
		explore.Parallel(explore.GC, func() { rx.Clone().Clone() })
		if values := held(tx); values != 0 {
			explore.Failf("%d values are held", values)
		}
	})
}

// The message is unread throughout, though by one receiver after another.
func TestModelLenFollowsClones(t *testing.T) {
	explore.Check(t, func() {
		tx, rx := broadcast.Channel[int](2)
		tx.Send(1)
		explore.Parallel(func() {
			if tx.IsEmpty() {
				explore.Failf("empty, with a message unread")
			}
		}, func() {
			heir := rx.Clone()
			rx.Close()
			heir.Clone()
			heir.TryRecv()
		})
	})
}

// A helper rings most of the list while the last close prunes it.
func TestModelWakingIsHandedOff(t *testing.T) {
	shrink(t, &sleep.GroupSize, 2)
	shrink(t, &sleep.InlineWakes, 1)
	for _, order := range [][]int{{0, 1, 2, 3, 4, 5, 6}, {3, 6, 0, 5, 1, 4, 2}} {
		explore.Check(t, func() {
			tx := broadcast.New[int](2)
			var receivers [7]*broadcast.Receiver[int]
			for i := range receivers {
				receivers[i] = tx.Subscribe()
			}
			var ready []<-chan struct{}
			for _, i := range order {
				ready = append(ready, receivers[i].Ready())
			}
			for _, i := range []int{1, 4, 6} {
				receivers[i].Close()
			}
			explore.Parallel(func() { tx.Send(1) }, receivers[2].Close)
			for _, c := range ready {
				sched.Wait(c)
			}
		})
	}
}
