package broadcast_test

import (
	"errors"
	"io"
	"math"
	"runtime"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

func TestTopicLapsesAndIsRejoined(t *testing.T) {
	ts := broadcast.NewTopics[string, int](2)
	rx, other := ts.Subscribe("a"), ts.Subscribe("b")
	clone := rx.Clone()
	Equal(t, "Send", Outcome(ts.Send("a", 1)), "2")
	rx.Close()
	Equal(t, "keys", slices.Sorted(ts.Keys()), []string{"a", "b"})
	clone.Unsubscribe()
	Equal(t, "keys once a has lapsed", slices.Sorted(ts.Keys()), []string{"b"})
	Equal(t, "Send to nobody", Outcome(ts.Send("a", 2)), "no-receivers")

	again := rx.Resubscribe()
	ts.Send("a", 3)
	Equal(t, "received", []string{Drain(clone), Drain(again), Drain(other)}, []string{"1, closed", "3, empty", "empty"})
	if _, err := ts.SubscribeAt("c", 1); err != broadcast.ErrFuturePosition || ts.Len() != 2 {
		t.Errorf("SubscribeAt: %v, with %d topics", err, ts.Len())
	}
}

func TestSendToNoTopicAllocatesNothing(t *testing.T) {
	ts := broadcast.NewTopics[string, [500]int](2)
	Equal(t, "allocations", testing.AllocsPerRun(100, func() {
		ts.Send("nobody", [500]int{})
		ts.SendWait(t.Context(), "nobody", [500]int{})
	}), 0)
}

func TestClosingEndsASendWaitOnATopic(t *testing.T) {
	for want, end := range map[string]func(*broadcast.Topics[int, int]){
		"1, broadcast: closed: EOF": func(ts *broadcast.Topics[int, int]) { ts.CloseTopic(0, io.EOF) },
		"1, closed":                 (*broadcast.Topics[int, int]).Close,
	} {
		synctest.Test(t, func(t *testing.T) {
			ts := broadcast.NewTopics[int, int](1)
			rx := ts.Subscribe(0)
			ts.Send(0, 1)
			result := Begin(func() (int, error) { return ts.SendWait(t.Context(), 0, 2) })
			Equal(t, "before", result(), "blocked")
			end(ts)
			Equal(t, "SendWait and receiver", []string{result(), Drain(rx)}, []string{"closed", want})
		})
	}
}

func TestKeyNotEqualToItself(t *testing.T) {
	type key struct{ x float64 }
	for _, opt := range []broadcast.Option{nil, broadcast.WithHistory()} {
		ts, nan := broadcast.NewTopics[key, int](1, opt), key{math.NaN()}
		rx := ts.Subscribe(nan)
		Equal(t, "Send", Outcome(ts.Send(nan, 1)), "no-receivers")
		_, err := rx.Resubscribe().TryRecv()
		Equal(t, "receive", []any{err.Error(), errors.Is(err, broadcast.ErrClosed)}, []any{"broadcast: closed: the key is not equal to itself", true})
		ts.CloseTopic(nan, nil)
		Equal(t, "topics", ts.Len(), 0)
	}
}

func TestTopicsThatHaveGoneCostNothing(t *testing.T) {
	ts := broadcast.NewTopics[int, *int](4)
	keys := Scaled(1_000_000)
	receivers := make([]*broadcast.Receiver[*int], keys/20) // so many are live at once
	before := LiveHeap()
	for key := range keys + len(receivers) {
		i := key % len(receivers)
		if rx := receivers[i]; rx != nil {
			rx.Close()
		}
		if receivers[i] = nil; key < keys {
			receivers[i] = ts.Subscribe(key)
			ts.Send(key, &key)
		}
	}
	Equal(t, "topics", ts.Len(), 0)
	survivors[int](nil) // the runtime frees its records of cleanups after running them
	atMost(t, "bytes kept", LiveHeap()-before, 32<<10)
	runtime.KeepAlive([]any{ts, receivers})
}
