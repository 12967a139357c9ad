package broadcast_test

import (
	"context"
	"runtime"
	"sync"
	"testing"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// CI runs this with inlining off as well, which changes what escapes.
func TestLentValuesSurviveAMovingStack(t *testing.T) {
	frames := 1 << 10
	move := func() { // makes the stack grow, and then has the old one overwritten
		frames *= 2
		descend(frames, runtime.GC)
	}
	ts := broadcast.NewTopics[*int, *int](4, broadcast.WithMaxBytes(8, func(*int) int { move(); return 1 }))
	var inboxes []*broadcast.Inbox[*int, *int]
	for range 3 {
		in := ts.NewInbox(4)
		in.Match(func(key, v *int) bool { move(); return *key == 1 && *v == 2 })
		inboxes = append(inboxes, in)
	}
	inGoroutine(func() {
		key, v := 1, 2 // these must escape, though the pointers to them need not
		ts.SendWait(context.Background(), &key, &v)
	})
	runtime.GC()
	for _, in := range inboxes {
		m, err := in.TryRecv()
		if err != nil || *m.Key != 1 || *m.Value != 2 {
			t.Fatalf("got %v, %v", m, err)
		}
	}
}

func TestLentValueSurvivesASizeFunctionThatMovesTheStack(t *testing.T) {
	deep := func() { descend(5000, func() {}) }
	tx, rx := broadcast.Channel[[4]int](1, broadcast.WithMaxBytes(8, func([4]int) int {
		deep()
		inGoroutine(deep) // which takes the old stack
		return 1
	}))
	for i := range 200 {
		inGoroutine(func() { descend(i, func() { tx.Send([4]int{i, i, i, i}) }) })
		Equal(t, "received", Outcome(rx.TryRecv()), Outcome([4]int{i, i, i, i}, nil))
	}
}

func inGoroutine(f func()) {
	var called sync.WaitGroup
	called.Go(f)
	called.Wait()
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
			inGoroutine(func() { descend(frames, call) })
		}
		if batch != [3][2]int{want, want, want} || [2]int{message.Key, message.Value} != want || ts.Len() != 0 {
			t.Fatalf("below %d frames: got %v and %v, and %d keys", frames, batch, message, ts.Len())
		}
	}
}
