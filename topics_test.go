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
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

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

// A production is a WhileSubscribed that records its calls. After its context has
// ended, a call returns only once it is released.
type production struct {
	ts      *broadcast.Topics[string, int]
	cancel  func()
	done    <-chan struct{}
	release chan struct{}

	mu     sync.Mutex
	events []string
}

func produce(t *testing.T, ts *broadcast.Topics[string, int]) *production {
	ctx, cancel := context.WithCancel(t.Context())
	p := &production{ts: ts, cancel: cancel, release: make(chan struct{})}
	t.Cleanup(func() { close(p.release) })
	p.done = ts.WhileSubscribed(ctx, func(ctx context.Context, key string) {
		p.record("start " + key)
		<-ctx.Done()
		p.record("stop " + key)
		<-p.release
	})
	return p
}

func (p *production) record(event string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.events = append(p.events, event)
}

// expect checks the events since the last check, in sorted order.
func (p *production) expect(t *testing.T, what, want string) {
	t.Helper()
	synctest.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	slices.Sort(p.events)
	Equal(t, what, strings.Join(p.events, ", "), want)
	p.events = nil
}

func TestWhileSubscribedFollowsTheReceivers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](1, broadcast.WithHistory())
		ts.Send("kept", 1)
		a, in := ts.Subscribe("a"), inboxFor(ts, 1, "a", "b")
		ts.NewInbox(1).Match(everything)
		p := produce(t, ts)
		p.expect(t, "those there already", "start a, start b")
		clone, c := a.Clone(), ts.Subscribe("c")
		ts.SubscribeAt("refused", 1)
		ts.Send("sent", 1)
		p.expect(t, "later", "start c")
		a.Close()
		in.Remove("a")
		p.expect(t, "one receiver is left", "")
		clone.Unsubscribe()
		in.Close()
		p.expect(t, "none is", "stop a, stop b")
		inboxFor(ts, 1, "c")
		c.Close()
		p.expect(t, "an inbox has taken over", "")
		ts.SubscribeLast("kept", 1)
		p.expect(t, "a topic that had only history", "start kept")
	})
}

func TestCallsForOneKeyNeverOverlap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](1)
		p := produce(t, ts)
		ts.Subscribe("a").Close()
		ts.Subscribe("a").Close()
		rx := ts.Subscribe("a")
		p.expect(t, "while the first call is ending", "start a, stop a")
		p.release <- struct{}{}
		p.expect(t, "once it has", "start a")
		rx.Close()
		ts.Subscribe("a").Close()
		p.release <- struct{}{}
		p.expect(t, "a subscriber who has come and gone meanwhile", "stop a")
	})
}

func TestCallThatReturnsEarlyIsNotRepeated(t *testing.T) {
	for name, exit := range map[string]func(){"return": func() {}, "Goexit": runtime.Goexit} {
		synctest.Test(t, func(t *testing.T) {
			ts, calls := broadcast.NewTopics[int, int](1), make(chan int, 10)
			done := ts.WhileSubscribed(t.Context(), func(_ context.Context, key int) { calls <- key; exit() })
			first := ts.Subscribe(1)
			Equal(t, name, drainChan(calls), "1, empty")
			in := inboxFor(ts, 1, 1)
			first.Close()
			second := ts.Subscribe(1)
			in.Close()
			Equal(t, name+", while the key has a receiver", drainChan(calls), "empty")
			second.Close()
			ts.Subscribe(1)
			Equal(t, name+", after it had none", drainChan(calls), "1, empty")
			ts.Close()
			<-done
		})
	}
}

func TestCloseTopicEndsACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](1, broadcast.WithHistory())
		p := produce(t, ts)
		old := ts.Subscribe("a")
		ts.CloseTopic("a", nil)
		p.release <- struct{}{}
		p.expect(t, "the receiver is still open", "start a, stop a")
		ts.Subscribe("a")
		old.Clone().Close()
		old.Close()
		p.expect(t, "the old life does not touch the new", "start a")
		inboxFor(ts, 1, "a")
		ts.CloseTopic("a", nil)
		p.expect(t, "with an inbox", "stop a")
		p.release <- struct{}{}
		p.expect(t, "which gets a new call", "start a")
		ts.CloseTopic("a", nil)
		p.expect(t, "there is no topic to close", "")
		ts.Send("a", 1)
		ts.CloseTopic("a", nil)
		p.expect(t, "a topic that has only history", "stop a")
	})
}

func TestWhileSubscribedEnds(t *testing.T) {
	for name, end := range map[string]func(*production){
		"cancel": func(p *production) { p.cancel() },
		"Close":  func(p *production) { p.ts.Close() },
	} {
		synctest.Test(t, func(t *testing.T) {
			ts := broadcast.NewTopics[string, int](1)
			p := produce(t, ts)
			ts.Subscribe("a").Close()
			ts.Subscribe("a") // it is owed a call
			inboxFor(ts, 1, "b")
			p.expect(t, name, "start a, start b, stop a")
			end(p)
			ts.Subscribe("c")
			for _, want := range []string{"stop b", ""} {
				p.expect(t, name, want)
				Equal(t, name+": done before every call has returned", Fired(p.done), false)
				p.release <- struct{}{}
			}
			<-p.done
			p.expect(t, name, "")
		})
	}
}

func TestWhileSubscribedAfterTheEnd(t *testing.T) {
	ts, never := broadcast.NewTopics[float64, int](1), func(_ context.Context, key float64) { t.Error("called for ", key) }
	ts.Subscribe(math.NaN())
	ctx, cancel := context.WithCancel(t.Context())
	done := ts.WhileSubscribed(ctx, never)
	inboxFor(ts, 1, math.NaN())
	cancel()
	<-done
	ts.Subscribe(1)
	<-ts.WhileSubscribed(ctx, never)
	ts.Close()
	<-ts.WhileSubscribed(t.Context(), never)
	panicsWith(t, "nil function", func() { ts.WhileSubscribed(t.Context(), nil) })
}

func TestProducersAreIndependent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](1)
		p, q := produce(t, ts), produce(t, ts)
		ts.Subscribe("a")
		p.cancel()
		ts.Subscribe("b")
		p.expect(t, "the cancelled one", "start a, stop a")
		q.expect(t, "the other", "start a, start b")
	})
}

func TestProducerMayUseItsTopics(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type name struct{}
		ts := broadcast.NewTopics[int, string](1)
		done := ts.WhileSubscribed(context.WithValue(t.Context(), name{}, "from"), func(ctx context.Context, key int) {
			ts.SendWait(ctx, key, fmt.Sprint(ctx.Value(name{}), " ", key, " to ", ts.Stats(key).Receivers))
			ts.Flush(ctx, key)
			ts.Close()
		})
		Equal(t, "received", Outcome(ts.Subscribe(7).Recv(t.Context())), "from 7 to 1")
		<-done
	})
}

func TestProducersKeepNothingOfKeysThatHaveGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts, keys := broadcast.NewTopics[int, int](1), Scaled(20_000)
		ts.WhileSubscribed(t.Context(), func(ctx context.Context, key int) {
			if key%2 == 0 {
				<-ctx.Done()
			}
		})
		const warmUp = 1000 // a producer has a little state for each shard that it has met
		var before int64
		for key := range warmUp + keys {
			if key == warmUp {
				before = LiveHeap()
			}
			ctx, cancel := context.WithCancel(t.Context())
			rx, done := ts.Subscribe(key), ts.WhileSubscribed(ctx, func(context.Context, int) {})
			synctest.Wait()
			rx.Close()
			cancel()
			<-done
		}
		survivors[int](nil)
		atMost(t, "bytes kept", LiveHeap()-before, 64<<10)
		runtime.KeepAlive(ts)
	})
}

// trySend returns an outcome that has the count even beside an error.
func trySend[K comparable, T any](ts *broadcast.Topics[K, T], key K, v T) string {
	n, err := ts.TrySend(key, v)
	return fmt.Sprint(n, " ", Outcome("sent", err))
}

func TestTopicsTrySend(t *testing.T) {
	ts := broadcast.NewTopics[int, int](1)
	Equal(t, "to nobody", trySend(ts, 0, 0), "0 no-receivers")
	rx, before, small, after := ts.Subscribe(0), inboxFor(ts, 8, 0), inboxFor(ts, 1, 0, 1), ts.NewInbox(8)
	after.Match(func(key, _ int) bool { return key == 0 })
	Equal(t, "room everywhere", trySend(ts, 0, 1), "4 sent")
	Equal(t, "a full topic", trySend(ts, 0, 2), "0 full")
	rx.TryRecv()
	Equal(t, "a full inbox", trySend(ts, 0, 3), "3 full")
	Equal(t, "a full inbox alone", trySend(ts, 1, 4), "0 full")
	Equal(t, "received", []string{Drain(rx), Drain(before.Receiver), Drain(small.Receiver), Drain(after.Receiver)},
		[]string{"3, empty", "{0 1}, {0 3}, empty", "{0 1}, empty", "{0 1}, {0 3}, empty"})
	ts.Close()
	Equal(t, "after Close", trySend(ts, 0, 5), "0 closed")
}

func TestTopicsTrySendNeedsRoomInBytes(t *testing.T) {
	ts := broadcast.NewTopics[int, int](8, withBytes(10))
	ts.Subscribe(0)
	inboxFor(ts, 8, 1)
	for key := range 2 {
		Equal(t, "TrySend", []string{trySend(ts, key, 6), trySend(ts, key, 5), trySend(ts, key, 4)}, []string{"1 sent", "0 full", "1 sent"})
	}
}

func TestTopicsTrySendOvertakesNoSendWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](1)
		first, second := inboxFor(ts, 1, 0), inboxFor(ts, 1, 0)
		ts.Send(0, 1)
		result := sendWait(t.Context(), ts, 0, 2)
		second.TryRecv()
		Equal(t, "TrySend", trySend(ts, 0, 3), "0 full")
		first.TryRecv()
		Equal(t, "SendWait", result(), "2 sent")
		Equal(t, "the second inbox", Drain(second.Receiver), "{0 2}, empty")
	})
}

const closedByEOF = "broadcast: closed: EOF"

func TestFinishKeepsTheHistory(t *testing.T) {
	for _, history := range []broadcast.Option{broadcast.WithHistory(), withAge} {
		synctest.Test(t, func(t *testing.T) {
			ts := broadcast.NewTopics[int, int](4, history)
			present := ts.Subscribe(0)
			ts.Send(0, 1)
			asleep := ts.Subscribe(0)
			ts.Send(0, 2)
			bookmark := asleep.Bookmark()
			asleep.TryRecv()
			result := recv(t.Context(), asleep)
			ts.Finish(0, io.EOF)
			ts.Finish(0, io.ErrClosedPipe)
			Equal(t, "a sleeper", result(), closedByEOF)
			Equal(t, "a present receiver", replayed(present), "1, 2, "+closedByEOF)
			asleep.Close()

			Equal(t, "SubscribeLast", replayed(ts.SubscribeLast(0, 4)), "1, 2, "+closedByEOF)
			Equal(t, "SubscribeAt", resumed(ts.SubscribeAt(0, 1)), "2, "+closedByEOF)
			Equal(t, "Resume", resumed(ts.Resume(0, bookmark)), "2, "+closedByEOF)
			Equal(t, "Resubscribe", replayed(present.Resubscribe()), closedByEOF)
			_, err := ts.Subscribe(0).TryRecv()
			Equal(t, "matches", errors.Is(err, broadcast.ErrClosed) && errors.Is(err, io.EOF), true)
			haveKeys(t, ts, 0)
		})
	}
}

func TestSendsToAFinishedKeyReachNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](1, broadcast.WithHistory())
		rx, in, matching := ts.Subscribe(0), inboxFor(ts, 4, 0, 1), ts.NewInbox(4)
		matching.Match(everything)
		ts.Send(0, 1)
		waiting := sendWait(t.Context(), ts, 0, 2)
		ts.Finish(0, nil)
		Equal(t, "sends", []string{waiting(), sendEach(ts, 3, 0), trySend(ts, 0, 4), sendWait(t.Context(), ts, 0, 5)()},
			[]string{"0 closed", "closed", "0 closed", "0 closed"})
		Equal(t, "another key", sendEach(ts, 6, 1), "2")
		Equal(t, "received", []string{Drain(rx), Drain(in.Receiver), Drain(matching.Receiver)},
			[]string{"1, closed", "{0 1}, {1 6}, empty", "{0 1}, {1 6}, empty"})
		Equal(t, "Sent", ts.Totals().Sent, 2)
	})
}

func TestFinishedKeyGoesLikeAnyIdleTopic(t *testing.T) {
	type topics = *broadcast.Topics[int, int]
	for name, c := range map[string]struct {
		limit        broadcast.Option
		keep, remove func(topics)
	}{
		"CloseTopic": {nil, func(topics) { elapse(1000 * age) }, func(ts topics) { ts.CloseTopic(0, nil) }},
		"expiry":     {withAge, func(topics) { elapse(age - 1) }, func(topics) { elapse(2 * age) }},
		"eviction": {broadcast.WithMaxIdleTopics(2), func(ts topics) { ts.Send(1, 1) }, func(ts topics) {
			sendEach(ts, 1, 2, 3)
		}},
	} {
		for _, messages := range []int{0, 1} {
			synctest.Test(t, func(t *testing.T) {
				ts := broadcast.NewTopics[int, int](1, broadcast.WithHistory(), c.limit)
				for range messages {
					ts.Send(0, 1)
					elapse(age / 2)
				}
				ts.Finish(0, io.EOF)
				haveKeys(t, ts, 0)
				c.keep(ts)
				Equal(t, name+": still finished", sendEach(ts, 2, 0)+"; "+replayed(ts.Subscribe(0)), "closed; "+closedByEOF)
				c.remove(ts)
				Equal(t, name+": used afresh", sendEach(ts, 3, 0)+"; "+resumed(ts.SubscribeAt(0, 0)), "0; 3, empty")
			})
		}
	}
}

func TestFinishedKeysAreBoundedByMaxIdleTopics(t *testing.T) {
	ts := broadcast.NewTopics[int, int](1, broadcast.WithHistory(), broadcast.WithMaxIdleTopics(3))
	rx := ts.Subscribe(0)
	for key := range 100 {
		ts.Finish(key, nil)
	}
	haveKeys(t, ts, 0, 97, 98, 99)
	rx.Close()
	haveKeys(t, ts, 0, 98, 99)
}

func TestFinishWithoutHistoryIsCloseTopic(t *testing.T) {
	ts := broadcast.NewTopics[int, int](4)
	rx := ts.Subscribe(0)
	ts.Send(0, 1)
	ts.Finish(0, io.EOF)
	ts.Finish(1, io.EOF)
	Equal(t, "its receiver", Drain(rx), "1, "+closedByEOF)
	haveKeys(t, ts)
	Equal(t, "used afresh", Drain(ts.Subscribe(0))+"; "+sendEach(ts, 2, 0, 1), "empty; 1, no-receivers")
}

func TestFinishOfAKeyNotEqualToItself(t *testing.T) {
	ts := broadcast.NewTopics[float64, int](1, broadcast.WithHistory())
	ts.Finish(math.NaN(), nil)
	haveKeys(t, ts)
}

// A send has either reached everybody, or nobody.
func TestFinishRacesWithASend(t *testing.T) {
	ts := broadcast.NewTopics[int, int](4, broadcast.WithHistory())
	for key := range Scaled(3000) {
		in := ts.NewInbox(4)
		if key%2 == 0 {
			in.Add(key)
		}
		var finisher sync.WaitGroup
		finisher.Go(func() { ts.Finish(key, nil) })
		if key%4 < 2 {
			runtime.Gosched()
		}
		_, err := ts.Send(key, 1)
		finisher.Wait()
		want, inInbox := "closed", 0
		if err == nil {
			want, inInbox = "1, closed", 1-key%2
		}
		if got := replayed(ts.SubscribeLast(key, 4)); got != want || in.Len() != inInbox {
			t.Fatalf("Send gave %v, the topic has %s, and the inbox has %d", err, got, in.Len())
		}
		in.Close()
	}
}

func TestFinishEndsTheProducer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](1, broadcast.WithHistory())
		p := produce(t, ts)
		rx, in := ts.Subscribe("a"), inboxFor(ts, 1, "b")
		p.expect(t, "at first", "start a, start b")
		ts.Finish("a", nil)
		ts.Finish("b", nil)
		p.expect(t, "Finish", "stop a, stop b")
		p.release <- struct{}{}
		p.release <- struct{}{}
		rx.Close()
		in.Close()
		ts.Subscribe("a")
		inboxFor(ts, 1, "b")
		elapse(age)
		p.expect(t, "new subscribers", "")
		produce(t, ts).expect(t, "a new producer", "")
		ts.CloseTopic("a", nil)
		ts.CloseTopic("b", nil)
		p.expect(t, "an inbox outlasts the finished topic", "start b")
		ts.Subscribe("a")
		p.expect(t, "the key's next life", "start a")
	})
}

func TestTopicsCloseWithError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](4, broadcast.WithHistory())
		rx, in, closed := ts.Subscribe(0), inboxFor(ts, 4, 0), ts.Subscribe(1)
		ts.Send(0, 1)
		ts.CloseTopic(1, nil)
		ts.Finish(2, io.ErrNoProgress)
		asleep, consumed := recv(t.Context(), ts.NewInbox(1).Receiver), ts.NewInbox(1)
		done := consumed.Consume(t.Context(), func(broadcast.Message[int, int]) {}, nil)
		producing := ts.WhileSubscribed(t.Context(), func(ctx context.Context, _ int) { <-ctx.Done() })

		ts.CloseWithError(io.EOF)
		ts.CloseWithError(io.ErrClosedPipe)
		ts.Close()
		ts.Finish(3, io.ErrClosedPipe)
		<-done
		<-producing
		Equal(t, "present", []string{Drain(rx), Drain(in.Receiver), asleep(), consumed.Err().Error()},
			[]string{"1, " + closedByEOF, "{0 1}, " + closedByEOF, closedByEOF, closedByEOF})
		Equal(t, "future", []string{Drain(ts.SubscribeLast(0, 1)), Drain(ts.Subscribe(3)), Drain(ts.NewInbox(1).Receiver), Drain(in.Resubscribe())},
			[]string{"1, " + closedByEOF, closedByEOF, closedByEOF, closedByEOF})
		Equal(t, "ended before", []string{Drain(closed), Drain(ts.Subscribe(2))}, []string{"closed", "broadcast: closed: " + io.ErrNoProgress.Error()})
		Equal(t, "Send", sendEach(ts, 2, 0, 4), "closed, closed")
	})
	for _, first := range []func(*broadcast.Topics[int, int]){(*broadcast.Topics[int, int]).Close, func(ts *broadcast.Topics[int, int]) { ts.CloseWithError(nil) }} {
		ts := broadcast.NewTopics[int, int](1)
		rx := ts.Subscribe(0)
		first(ts)
		ts.CloseWithError(io.EOF)
		Equal(t, "after a close with no cause", []string{Drain(rx), Drain(ts.Subscribe(1))}, []string{"closed", "closed"})
	}
}

func TestProducerThatClosesItsTopicBacksOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const ms = time.Millisecond
		ts := broadcast.NewTopics[int, int](1, broadcast.WithHistory())
		delays, last := make(chan time.Duration, 100), time.Now()
		ctx, cancel := context.WithCancel(t.Context())
		done := ts.WhileSubscribed(ctx, func(_ context.Context, key int) {
			delays <- time.Since(last)
			last = time.Now()
			ts.Send(key, 1)
			ts.CloseTopic(key, nil)
		})
		expect := func(what string, want ...time.Duration) {
			t.Helper()
			var got []time.Duration
			for range want {
				got = append(got, <-delays)
			}
			Equal(t, what, got, want)
			synctest.Wait()
		}
		in := inboxFor(ts, 1, 0)
		expect("delays", 0, 0, 10*ms, 20*ms, 40*ms, 80*ms, 160*ms, 320*ms, 640*ms, time.Second, time.Second)
		other := inboxFor(ts, 1, 0)
		expect("after a new subscriber", 0, 0, 10*ms)
		in.Close()
		other.Close()
		elapse(age)
		Equal(t, "calls with no subscriber", len(delays), 0)
		inboxFor(ts, 1, 0)
		expect("after the next subscriber", age, 0)
		cancel()
		synctest.Wait()
		Equal(t, "done, during a delay", Fired(done), true)
		elapse(age)
		Equal(t, "calls after the end", len(delays), 0)
	})
}

// Somebody else closes the topic, more often than the longest delay.
func TestClosesDuringADelayDoNotPutOffTheRestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](1, broadcast.WithHistory())
		var calls atomic.Int64
		ts.WhileSubscribed(t.Context(), func(ctx context.Context, _ int) { calls.Add(1); <-ctx.Done() })
		inboxFor(ts, 1, 0)
		for period := range 5 {
			calls.Store(0)
			for range 20 {
				ts.Send(0, 1)
				ts.CloseTopic(0, nil)
				elapse(500 * time.Millisecond)
			}
			if calls.Load() < 5 {
				t.Fatalf("%d calls in period %d of ten seconds", calls.Load(), period)
			}
		}
	})
}

func TestFirstRestartIsAtOnceAfterSeveralCloses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](1, broadcast.WithHistory())
		p := produce(t, ts)
		inboxFor(ts, 1, "a")
		for range 3 {
			ts.Send("a", 1)
			ts.CloseTopic("a", nil)
		}
		p.expect(t, "the first call", "start a, stop a")
		p.release <- struct{}{}
		p.expect(t, "the second", "start a")
	})
}
