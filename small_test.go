package broadcast_test

import (
	"context"
	"runtime"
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

// moveStack makes the goroutine's stack grow, and then has the old one overwritten.
func moveStack(depth int) byte {
	var frame [1 << 10]byte
	if depth == 0 {
		runtime.GC()
		return 0
	}
	frame[depth] = moveStack(depth - 1)
	return frame[depth-1]
}

// CI runs this with inlining off as well, which changes what escapes.
func TestLentValuesSurviveAMovingStack(t *testing.T) {
	depth := 8
	move := func() {
		depth *= 2
		moveStack(depth)
	}
	ts := broadcast.NewTopics[*int, *int](4, broadcast.WithMaxBytes(8, func(*int) int { move(); return 1 }))
	var inboxes []*broadcast.Inbox[*int, *int]
	for range 3 {
		in := ts.NewInbox(4)
		in.Match(func(key, v *int) bool { move(); return *key == 1 && *v == 2 })
		inboxes = append(inboxes, in)
	}
	var sent sync.WaitGroup
	sent.Go(func() {
		key, v := 1, 2 // these must escape, though the pointers to them need not
		ts.SendWait(context.Background(), &key, &v)
	})
	sent.Wait()
	runtime.GC()
	for _, in := range inboxes {
		m, err := in.TryRecv()
		if err != nil || *m.Key != 1 || *m.Value != 2 {
			t.Fatalf("got %v, %v", m, err)
		}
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

// descend calls f below so many small frames.
//
//go:noinline
func descend(frames int, f func()) {
	if frames == 0 {
		f()
	} else {
		descend(frames-1, f)
	}
}

// At some depth, each step of each call is the one at which the stack has to move. The
// race detector adds steps of its own.
func TestLentValuesAtEveryDepthOfTheStack(t *testing.T) {
	ctx := t.Context()
	tx, rx := broadcast.Channel[[2]int](4)
	ts := broadcast.NewTopics[int, int](4)
	in := ts.NewInbox(4)
	for frames := range 1200 {
		var batch [3][2]int
		var message broadcast.Message[int, int]
		want := [2]int{frames, -frames}
		for _, call := range []func(){
			func() { tx.Send([2]int{frames, -frames}) },
			func() { tx.SendWait(ctx, [2]int{frames, -frames}) },
			func() { tx.SendBatch([][2]int{{frames, -frames}}) },
			func() {
				var buf [3][2]int
				rx.RecvBatch(ctx, buf[:])
				batch = buf
			},
			func() { in.Add(frames) },
			func() { ts.Send(frames, -frames) },
			func() { in.Remove(frames); message, _ = in.TryRecv() },
		} {
			var called sync.WaitGroup
			called.Go(func() { descend(frames, call) })
			called.Wait()
		}
		if batch != [3][2]int{want, want, want} || [2]int{message.Key, message.Value} != want || ts.Len() != 0 {
			t.Fatalf("below %d frames: got %v and %v, and %d keys", frames, batch, message, ts.Len())
		}
	}
}
