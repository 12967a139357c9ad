package broadcast_test

import (
	"sync"
	"testing"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// byEngine returns the limit for the engine in this build.
func byEngine[N any](lockfree, lockbased N) N {
	if broadcast.Implementation == "lockfree" {
		return lockfree
	}
	return lockbased
}

func allocations(f func()) int { return int(testing.AllocsPerRun(200, f)) }

func TestAllocationsOfAKeyForOneRequest(t *testing.T) {
	ts, key := broadcast.NewTopics[int, string](16), 0
	atMost(t, "allocations", allocations(func() {
		key++
		rx := ts.Subscribe(key)
		ts.Send(key, "reply")
		rx.TryRecv()
		rx.Close()
	}), byEngine(8, 5))
}

// Values and keys are lent to the core from the caller's stack. An allocation here
// could also mean that such a pointer has reached the heap.
func TestOnlyACellIsAllocated(t *testing.T) {
	ctx, cell := t.Context(), byEngine(1, 0)
	tx, rx := broadcast.Channel[string](4)
	ts := broadcast.NewTopics[string, string](4)
	topic := ts.Subscribe("topic")
	withInboxes := broadcast.NewTopics[string, string](4)
	in := withInboxes.NewInbox(4)
	in.Add("added")
	in.Match(func(key, _ string) bool { return key == "matched" })
	for name, c := range map[string]struct {
		limit int
		f     func()
	}{
		"Send":        {cell, func() { tx.Send("v"); rx.Recv(ctx) }},
		"SendWait":    {cell, func() { tx.SendWait(ctx, "v"); rx.TryRecv() }},
		"RecvBatch":   {2 * cell, func() { tx.Send("v"); tx.Send("v"); rx.RecvBatch(ctx, make([]string, 8)) }},
		"Topics":      {cell, func() { ts.Send("topic", "v"); topic.TryRecv() }},
		"no topic":    {0, func() { ts.Send("none", "v") }},
		"Stats":       {0, func() { ts.Stats("topic") }},
		"added key":   {cell, func() { withInboxes.Send("added", "v"); in.TryRecv() }},
		"matched key": {cell, func() { withInboxes.Send("matched", "v"); in.TryRecv() }},
		"unwanted":    {0, func() { withInboxes.Send("none", "v") }},
	} {
		atMost(t, name, allocations(c.f), c.limit)
	}
}

func TestIdleKeyIsSmall(t *testing.T) {
	if broadcast.Implementation != "lockfree" {
		t.Skip("as in Tokio, the whole ring is made at once")
	}
	for _, capacity := range []int{16, 4096, broadcast.MaxCapacity} {
		ts, key := broadcast.NewTopics[int, string](capacity), 0
		atMost(t, "bytes of an idle key", footprint(t, 5000, func(*testing.T) *broadcast.Receiver[string] {
			key++
			rx := ts.Subscribe(key)
			ts.Send(key, "v")
			rx.TryRecv()
			return rx
		}), 650)
	}
}

func TestRingIsPaidForAsItFills(t *testing.T) {
	if broadcast.Implementation != "lockfree" {
		t.Skip("as in Tokio, the whole ring is made at once")
	}
	for _, n := range []int{100, 10_000} {
		atMost(t, "bytes for each message", footprint(t, 8, func(t *testing.T) *broadcast.Sender[string] {
			tx := broadcast.New[string](broadcast.MaxCapacity, broadcast.WithHistory())
			Send(t, tx, make([]string, n)...)
			return tx
		})/int64(n), 64)
	}
}

func TestClientsOfANewKeyShareOneRing(t *testing.T) {
	const capacity = 1 << 18
	ts := broadcast.NewTopics[string, int](capacity)
	_, bytes := allocated(func() {
		var joined sync.WaitGroup
		for range 100 {
			joined.Go(func() { ts.Subscribe("new") })
		}
		joined.Wait()
	})
	atMost(t, "bytes", bytes, byEngine[uint64](0, 48*capacity)+200<<10)
}
