package broadcast_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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

// haveKeys checks Keys and Len.
func haveKeys[K cmp.Ordered, T any](t *testing.T, ts *broadcast.Topics[K, T], want ...K) {
	t.Helper()
	Equal(t, "Keys", slices.Sorted(ts.Keys()), want)
	Equal(t, "Len", ts.Len(), len(want))
}

func TestTopicsStats(t *testing.T) {
	ts := broadcast.NewTopics[string, int](3, broadcast.WithHistory())
	Equal(t, "with no topic", ts.Stats("a"), broadcast.Stats{Cap: 4})
	haveKeys(t, ts)
	rx := ts.Subscribe("a")
	sendEach(ts, 1, "a", "a", "a", "b", "a", "a", "a")
	rx.TryRecv()
	rx.TryRecv()
	rx.Clone()
	Equal(t, "Stats", ts.Stats("a"), broadcast.Stats{Sent: 6, Missed: 2, Receivers: 2, Len: 3, Cap: 4})
	ts.CloseTopic("a", nil)
	Equal(t, "after CloseTopic", ts.Stats("a"), broadcast.Stats{Cap: 4})
}

func TestTopicsFlush(t *testing.T) {
	for _, closed := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			ts := broadcast.NewTopics[string, int](4)
			a, b, matching := ts.Subscribe("a"), inboxFor(ts, 4, "b"), ts.NewInbox(4)
			matching.Match(func(key string, _ int) bool { return key == "m" })
			ts.Subscribe("ended")
			sendEach(ts, 1, "a", "b", "m", "ended")
			ts.CloseTopic("ended", nil)
			if closed {
				ts.Close()
			}
			flushes := []func() string{flushKeys(t, ts, "none", "ended"), flushKeys(t, ts, "a"), flushKeys(t, ts, "a", "b", "a"), flushKeys(t, ts)}
			for _, step := range []struct {
				read func()
				want string
			}{
				{func() {}, "blocked blocked blocked blocked "},
				{func() { matching.TryRecv() }, "flushed blocked blocked blocked "},
				{func() { a.TryRecv() }, "flushed flushed blocked blocked "},
				{b.Unsubscribe, "flushed flushed flushed flushed "},
			} {
				step.read()
				got := ""
				for _, result := range flushes {
					got += result() + " "
				}
				Equal(t, "flushes", got, step.want)
			}
		})
	}
}

func TestTopicsFlushDoesNotWaitForLaterSends(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](4)
		first, second, in := ts.Subscribe(0), ts.Subscribe(1), inboxFor(ts, 4, 0)
		sendEach(ts, 1, 0, 1)
		some, all := flushKeys(t, ts, 0, 1), flushKeys(t, ts)
		sendEach(ts, 2, 0, 1)
		first.TryRecv()
		second.TryRecv()
		in.TryRecv()
		Equal(t, "flushes", []string{some(), all()}, []string{"flushed", "flushed"})

		ctx, cancel := context.WithCancel(t.Context())
		result := Begin(func() (int, error) { return 0, ts.Flush(ctx) })
		cancel()
		Equal(t, "cancelled", []string{result(), Outcome(0, ts.Flush(ctx, 9))}, []string{"context canceled", "context canceled"})
	})
}

func TestAnyKeyAndValue(t *testing.T) {
	type padded struct {
		b byte
		s string
	}
	var large [5000]int
	large[len(large)-1] = 7
	routes(t, struct{}{}, struct{}{})
	routes(t, [0]int{}, "after a key of no size")
	routes(t, "before a value of no size", struct{}{}, "")
	routes(t, byte(1), large, 2)
	routes(t, large, byte(1), [5000]int{})
	routes(t, padded{1, "a"}, new(1), padded{1, "b"})
	routes[any, any](t, nil, nil, 0, (*int)(nil), "")
	routes[any, error](t, int32(1), io.EOF, nil, int64(1))
	routes[error, *int](t, nil, nil, io.EOF)
}

// routes checks that v, sent to key, takes every path, and that the others are other keys.
func routes[K, T comparable](t *testing.T, key K, v T, others ...K) {
	t.Helper()
	for _, limit := range []broadcast.Option{nil, withAge, broadcast.WithMaxBytes(2, func(T) int { return 1 })} {
		synctest.Test(t, func(t *testing.T) {
			ts, produced, forwarded := broadcast.NewTopics[K, T](2, limit), make(chan K, 1), make(chan T)
			ts.WhileSubscribed(t.Context(), func(_ context.Context, key K) { produced <- key })
			ts.Subscribe(key).Forward(t.Context(), forwarded, broadcast.ForwardOptions{})
			keyed, matching := inboxFor(ts, 1, key), ts.NewInbox(1)
			matching.Match(func(k K, got T) bool { return k == key && got == v })
			ok := slices.Equal(slices.Collect(ts.Keys()), []K{key}) && <-produced == key
			for range 3 {
				n, err := ts.SendWait(t.Context(), key, v)
				for _, other := range others {
					ts.Send(other, v)
				}
				byKey, _ := keyed.Recv(t.Context())
				byMatch, _ := matching.Recv(t.Context())
				want := broadcast.Message[K, T]{Key: key, Value: v}
				ok = ok && n == 3 && err == nil && <-forwarded == v && byKey == want && byMatch == want && keyed.IsEmpty()
			}
			Equal(t, fmt.Sprintf("%T", ts), ok, true)
		})
	}
}

func TestZeroesOfEitherSignAreOneKey(t *testing.T) {
	ts, negative := broadcast.NewTopics[float64, int](2), math.Copysign(0, -1)
	rx, in := ts.Subscribe(0), inboxFor(ts, 2, 0, negative)
	Equal(t, "Send", sendEach(ts, 1, negative), "2")
	Equal(t, "received", []string{Drain(rx), Drain(in.Receiver)}, []string{"1, empty", "{-0 1}, empty"})
	haveKeys(t, ts, 0)
}

func TestUnhashableKeyPanicsWithNoLockHeld(t *testing.T) {
	ts, bad := broadcast.NewTopics[any, int](1), []int{}
	in := ts.NewInbox(1)
	for _, call := range []func(){
		func() { ts.Send(bad, 1) }, func() { ts.Subscribe(bad) }, func() { ts.Resume(bad, broadcast.Bookmark{}) }, func() { ts.Stats(bad) },
		func() { ts.Flush(t.Context(), bad) }, func() { ts.CloseTopic(bad, nil) }, func() { in.Add(bad) }, func() { in.Remove(bad) },
	} {
		panicsWith(t, "unhashable", call)
	}
	in.Add("a")
	Equal(t, "Send", sendEach[any](ts, 1, "a"), "1")
	ts.Close()
}
