package broadcast_test

import (
	"context"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

func inboxFor[K comparable, T any](ts *broadcast.Topics[K, T], capacity int, keys ...K) *broadcast.Inbox[K, T] {
	in := ts.NewInbox(capacity)
	in.Add(keys...)
	return in
}

func everything[K, T any](K, T) bool { return true }

// sendEach sends v to each of keys, and lists the outcomes.
func sendEach[K comparable, T any](ts *broadcast.Topics[K, T], v T, keys ...K) string {
	var results []string
	for _, key := range keys {
		results = append(results, Outcome(ts.Send(key, v)))
	}
	return strings.Join(results, ", ")
}

// sendWait begins a SendWait whose outcome has the count even beside an error.
func sendWait[K comparable, T any](ctx context.Context, ts *broadcast.Topics[K, T], key K, v T) (result func() string) {
	return Begin(func() (string, error) {
		n, err := ts.SendWait(ctx, key, v)
		return fmt.Sprint(n, " ", Outcome("sent", err)), nil
	})
}

// flushKeys begins a Flush that ends with the test, if not before.
func flushKeys[K comparable, T any](t *testing.T, ts *broadcast.Topics[K, T], keys ...K) (result func() string) {
	return Begin(func() (string, error) { return "flushed", ts.Flush(t.Context(), keys...) })
}

func TestInboxGetsWhatItWantsOnceAndInOrder(t *testing.T) {
	ts := broadcast.NewTopics[string, int](1)
	in := ts.NewInbox(8)
	Equal(t, "Send to a new inbox", sendEach(ts, 0, "a"), "no-receivers")
	in.Add("a", "b", "a")
	in.Add("b")
	in.Match(func(key string, v int) bool { return key == "a" || v == 2 })
	Equal(t, "Send", sendEach(ts, 1, "b", "c", "a"), "1, no-receivers, 1")
	Equal(t, "Send", sendEach(ts, 2, "c", "a", "b"), "1, 1, 1")
	Equal(t, "received", Drain(in.Receiver), "{b 1}, {a 1}, {c 2}, {a 2}, {b 2}, empty")
}

func TestManyInboxesGetAMessageOnceEach(t *testing.T) {
	ts := broadcast.NewTopics[int, int](1)
	var inboxes []*broadcast.Inbox[int, int]
	for i := range 300 {
		in := ts.NewInbox(2)
		if i%3 != 0 {
			in.Add(7)
		}
		if i%3 != 1 {
			in.Match(everything)
		}
		inboxes = append(inboxes, in)
	}
	Equal(t, "Send", sendEach(ts, 1, 7), "300")
	for _, in := range inboxes {
		Equal(t, "received", Drain(in.Receiver), "{7 1}, empty")
	}
}

// Among this many inboxes a send reads ahead, while their receivers sleep, wake and close.
func TestThousandsOfInboxesUnderTwoSenders(t *testing.T) {
	const inboxes, each = 2000, 10
	ts := broadcast.NewTopics[int, int](1)
	defer ts.Close()
	var wg sync.WaitGroup
	for i := range inboxes {
		in := inboxFor(ts, 32, 0, 1)
		wg.Go(func() {
			defer in.Close()
			var next [2]int
			for range 1 + i%(2*each) {
				m, err := in.Recv(t.Context())
				if err != nil || m.Value != next[m.Key] {
					t.Errorf("inbox %d got %v, %v; want the next of %v", i, m, err, next)
					return
				}
				next[m.Key]++
			}
		})
	}
	for key := range 2 {
		wg.Go(func() {
			for v := range each {
				ts.Send(key, v)
			}
		})
	}
	wg.Wait()
	Equal(t, "Send after all have left", sendEach(ts, 0, 0, 1), "no-receivers, no-receivers")
}

func TestOtherTrafficDoesNotOverwriteAnInbox(t *testing.T) {
	ts := broadcast.NewTopics[string, int](16)
	byKey, byMatch, other := inboxFor(ts, 16, "wanted"), ts.NewInbox(16), ts.Subscribe("other")
	byMatch.Match(func(_ string, v int) bool { return v < 0 })
	ts.Send("wanted", -1)
	for i := range 100 {
		ts.Send("other", i)
	}
	Equal(t, "received", []string{Drain(byKey.Receiver), Drain(byMatch.Receiver)}, []string{"{wanted -1}, empty", "{wanted -1}, empty"})
	Equal(t, "the other key", Outcome(other.TryRecv()), "lagged 84")
}

func TestInboxHasItsOwnCapacity(t *testing.T) {
	ts := broadcast.NewTopics[int, int](64)
	in := inboxFor(ts, 3, 1, 2, 3)
	sendEach(ts, 0, 1, 2, 3, 1, 2, 3)
	Equal(t, "received", Drain(in.Receiver), "lagged 2, {3 0}, {1 0}, {2 0}, {3 0}, empty")
	for _, capacity := range []int{0, -1, broadcast.MaxCapacity + 1} {
		Equal(t, "panic", PanicOf(func() { ts.NewInbox(capacity) }), PanicOf(func() { broadcast.New[int](capacity) }))
	}
}

func TestStalledInboxHoldsUpOnlyWhatItWants(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](1024)
		stalled, reader := inboxFor(ts, 1, "a"), inboxFor(ts, 1024, "b")
		stalled.Match(func(key string, _ int) bool { return key == "c" })
		ts.Send("a", 0)
		waiting := sendWait(t.Context(), ts, "a", 1)
		for i := range 3000 {
			ts.SendWait(t.Context(), "b", i)
			Equal(t, "b", Outcome(reader.TryRecv()), fmt.Sprintf("{b %d}", i))
		}
		Equal(t, "a", waiting(), "blocked")
		stalled.TryRecv()
		Equal(t, "a, with room", waiting(), "1 sent")
	})
}

func TestAddAndRemoveApplyToLaterSendsOnly(t *testing.T) {
	ts := broadcast.NewTopics[string, int](4, broadcast.WithHistory())
	in := inboxFor(ts, 4, "a")
	sendEach(ts, 1, "a", "b")
	in.Add("b")
	in.Remove("a", "a", "never added")
	in.Remove("a")
	in.Add()
	in.Remove()
	Equal(t, "Send", sendEach(ts, 2, "a", "b"), "0, 1")
	Equal(t, "received", Drain(in.Receiver), "{a 1}, {b 2}, empty")
}

func TestRemoveLeavesOtherInboxesAndTheMatch(t *testing.T) {
	ts := broadcast.NewTopics[string, int](1)
	in, other, stranger := inboxFor(ts, 4, "a"), inboxFor(ts, 4, "a"), ts.NewInbox(1)
	in.Match(func(_ string, v int) bool { return v == 2 })
	in.Remove("a")
	stranger.Remove("a")
	Equal(t, "Send", []string{sendEach(ts, 1, "a"), sendEach(ts, 2, "a")}, []string{"1", "2"})
	Equal(t, "received", []string{Drain(in.Receiver), Drain(other.Receiver)}, []string{"{a 2}, empty", "{a 1}, {a 2}, empty"})
}

func TestAddKeepsNoReferenceToItsKeys(t *testing.T) {
	ts, keys := broadcast.NewTopics[string, int](1), []string{"a", "b"}
	inboxFor(ts, 1, keys...)
	clear(keys)
	Equal(t, "Send", sendEach(ts, 1, "a", "b", ""), "1, 1, no-receivers")
}

func TestMatchIsReplacedAndCleared(t *testing.T) {
	ts := broadcast.NewTopics[int, int](1)
	in := inboxFor(ts, 8, 0)
	for v, f := range []func(int, int) bool{
		func(key, _ int) bool { return key == 1 }, func(key, _ int) bool { return key == 2 }, nil, nil,
	} {
		in.Match(f)
		sendEach(ts, v, 0, 1, 2)
	}
	Equal(t, "received", Drain(in.Receiver), "{0 0}, {1 0}, {0 1}, {2 1}, {0 2}, {0 3}, empty")
}

func TestEachSendCallsMatchOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts, calls := broadcast.NewTopics[string, int](1, broadcast.WithHistory()), 0
		in := inboxFor(ts, 1, "added")
		in.Match(func(key string, _ int) bool { calls++; return key == "matched" })
		sendEach(ts, 0, "added", "matched", "neither")
		Equal(t, "calls", calls, 3)
		waiting := sendWait(t.Context(), ts, "matched", 1)
		Drain(in.Receiver)
		Equal(t, "SendWait", waiting(), "1 sent")
		Equal(t, "calls with a wait", calls, 4)
	})
}

func TestSendThatNoInboxWantsAllocatesNothing(t *testing.T) {
	ts := broadcast.NewTopics[string, [500]int](1)
	inboxFor(ts, 1, "other").Match(func(string, [500]int) bool { return false })
	Equal(t, "allocations", testing.AllocsPerRun(100, func() { ts.Send("nobody", [500]int{}) }), 0)
}

func TestMatchThatPanicsSendsNothing(t *testing.T) {
	ts := broadcast.NewTopics[string, int](4, broadcast.WithHistory(), broadcast.WithMaxBytes(100, func(int) int { return 1 }))
	rx, before, in, after := ts.Subscribe("a"), ts.NewInbox(4), ts.NewInbox(4), inboxFor(ts, 4, "a")
	before.Match(everything)
	in.Match(func(_ string, v int) bool {
		if v == 1 {
			panic("bad filter")
		}
		return true
	})
	Equal(t, "Send", PanicOf(func() { ts.Send("a", 1) }), "bad filter")
	Equal(t, "SendWait", PanicOf(func() { ts.SendWait(t.Context(), "new", 1) }), "bad filter")
	Equal(t, "the next Send", sendEach(ts, 2, "a"), "4")
	in.Add("a")
	in.Match(nil)
	ts.Close()
	Equal(t, "topic", Drain(rx), "2, closed")
	Equal(t, "keys", slices.Collect(ts.Keys()), []string{"a"})
	for _, in := range []*broadcast.Inbox[string, int]{before, in, after} {
		Equal(t, "inbox", Drain(in.Receiver), "{a 2}, closed")
	}
}

func TestMatchMaySend(t *testing.T) {
	ts := broadcast.NewTopics[string, int](4)
	rx, in := ts.Subscribe("a"), ts.NewInbox(4)
	in.Match(func(key string, v int) bool {
		if v > 0 {
			ts.Send(key, v-1)
		}
		return v != 1
	})
	Equal(t, "Send", sendEach(ts, 2, "a"), "2")
	Equal(t, "received", []string{Drain(rx), Drain(in.Receiver)}, []string{"0, 1, 2, empty", "{a 0}, {a 2}, empty"})
}

func TestMatchMayCallAnything(t *testing.T) {
	type topics = *broadcast.Topics[int, int]
	type inbox = *broadcast.Inbox[int, int]
	for name, c := range map[string]struct {
		call func(topics, inbox)
		want string // the outcomes of two sends, and what arrived
	}{
		"Add":        {func(_ topics, in inbox) { in.Add(0, 1) }, "1, 1; {0 7}, {0 7}, empty"},
		"Match":      {func(_ topics, in inbox) { in.Match(nil) }, "1, no-receivers; {0 7}, empty"},
		"Close":      {func(_ topics, in inbox) { in.Close() }, "no-receivers, no-receivers; closed"},
		"CloseTopic": {func(ts topics, _ inbox) { ts.Subscribe(0); ts.CloseTopic(0, nil) }, "1, 1; {0 7}, {0 7}, empty"},
		"queries":    {func(ts topics, _ inbox) { ts.Stats(0); ts.NewInbox(1).Close(); _ = slices.Collect(ts.Keys()) }, "1, 1; {0 7}, {0 7}, empty"},
		"shutdown":   {func(ts topics, _ inbox) { ts.Close() }, "closed, closed; closed"},
	} {
		ts := broadcast.NewTopics[int, int](4)
		in := ts.NewInbox(4)
		in.Match(func(int, int) bool { c.call(ts, in); return true })
		Equal(t, name, sendEach(ts, 7, 0, 0)+"; "+Drain(in.Receiver), c.want)
	}
}

// The functions of two other inboxes make the changes in the middle of the send.
func TestInboxThatWantsAMessageThroughoutGetsIt(t *testing.T) {
	for _, newerFirst := range []bool{false, true} {
		ts := broadcast.NewTopics[int, int](1)
		in, older, newer := inboxFor(ts, 2, 0), ts.NewInbox(1), ts.NewInbox(1)
		backToTheKey := func(int, int) bool {
			in.Add(0)
			in.Match(nil)
			return false
		}
		older.Match(func(int, int) bool {
			if newerFirst {
				newer.Match(backToTheKey)
			}
			in.Match(everything)
			newer.Match(backToTheKey)
			in.Remove(0)
			return false
		})
		Equal(t, "Send", sendEach(ts, 1, 0)+"; "+Drain(in.Receiver), "1; {0 1}, empty")
	}
}

func TestInboxCountsAsAReceiver(t *testing.T) {
	ts := broadcast.NewTopics[string, int](2)
	rx, in, matching := ts.Subscribe("a"), inboxFor(ts, 8, "a", "b"), ts.NewInbox(8)
	matching.Match(everything)
	Equal(t, "Send", sendEach(ts, 1, "a", "b", "c"), "3, 2, 1")
	Equal(t, "Stats", []broadcast.Stats{ts.Stats("a"), ts.Stats("b"), ts.Stats("c")},
		[]broadcast.Stats{{Sent: 1, Receivers: 2, Len: 1, Cap: 2}, {Receivers: 1, Cap: 2}, {Cap: 2}})
	haveKeys(t, ts, "a", "b")
	rx.Close()
	haveKeys(t, ts, "a", "b")
	in.Remove("a")
	haveKeys(t, ts, "b")
}

func TestSendWaitEndsMidway(t *testing.T) {
	type scene struct {
		ts     *broadcast.Topics[int, int]
		full   *broadcast.Inbox[int, int]
		cancel func()
	}
	for name, c := range map[string]struct {
		end          func(scene)
		result, full string
	}{
		"room":        {func(s scene) { s.full.TryRecv() }, "2 sent", "{0 2}, empty"},
		"cancel":      {func(s scene) { s.cancel() }, "1 context canceled", "{0 1}, empty"},
		"Close":       {func(s scene) { s.full.Close() }, "1 sent", "closed"},
		"Unsubscribe": {func(s scene) { s.full.Unsubscribe() }, "1 sent", "{0 1}, closed"},
		"shutdown":    {func(s scene) { s.ts.Close() }, "1 closed", "{0 1}, closed"},
		"CloseTopic":  {func(s scene) { s.ts.CloseTopic(0, nil) }, "blocked", "{0 1}"},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			ts := broadcast.NewTopics[int, int](1)
			rx, full := ts.Subscribe(0), inboxFor(ts, 1, 0)
			ts.Send(0, 1)
			result := sendWait(ctx, ts, 0, 2)
			Equal(t, "the topic is full", []string{result(), Outcome(rx.TryRecv())}, []string{"blocked", "1"})
			Equal(t, "the inbox is full", []string{result(), Outcome(rx.TryRecv())}, []string{"blocked", "2"})
			c.end(scene{ts, full, cancel})
			Equal(t, name, result(), c.result)
			if c.result == "blocked" {
				Equal(t, name, Outcome(full.TryRecv()), c.full)
			} else {
				Equal(t, name, Drain(full.Receiver), c.full)
			}
		})
	}
}

func TestCancelledSendWaitCountsThoseThatHaveTheMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](1)
		inboxes := []*broadcast.Inbox[int, int]{inboxFor(ts, 2, 0), inboxFor(ts, 2, 0), inboxFor(ts, 1, 0), inboxFor(ts, 2, 0)}
		ts.Send(0, 1)
		ctx, cancel := context.WithCancel(t.Context())
		result := sendWait(ctx, ts, 0, 2)
		cancel()
		got, have := result(), 0
		for _, in := range inboxes {
			have += in.Len() - 1
		}
		Equal(t, "SendWait", got, fmt.Sprint(have, " context canceled"))
		Equal(t, "with a context that is done", sendWait(ctx, ts, 0, 3)(), "0 context canceled")
	})
}

func TestSendWaitToAnInboxThatLeaves(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](1)
		in := inboxFor(ts, 1, 0)
		ts.Send(0, 1)
		result := sendWait(t.Context(), ts, 0, 2)
		in.Close()
		Equal(t, "SendWait", result(), "0 no-receivers")
	})
}

func TestReceiversOfOneInbox(t *testing.T) {
	ts := broadcast.NewTopics[string, int](1)
	in := inboxFor(ts, 4, "a")
	ts.Send("a", 1)
	clone, later := in.Clone(), in.Resubscribe()
	Equal(t, "they count as one", []any{sendEach(ts, 2, "a"), ts.Stats("a").Receivers}, []any{"1", 1})
	in.Close()
	in.Close()
	clone.Unsubscribe()
	in.Add("b")
	Equal(t, "with one left", sendEach(ts, 3, "a", "b"), "1, 1")
	Equal(t, "received", []string{Drain(clone), Drain(later)}, []string{"{a 1}, {a 2}, closed", "{a 2}, {a 3}, {b 3}, empty"})
	closedClone := in.Clone()
	later.Close()
	Equal(t, "with none left", sendEach(ts, 4, "a", "b")+"; "+Drain(closedClone), "no-receivers, no-receivers; closed")
}

func TestSendWaitWaitsForEveryReceiverOfAnInbox(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](1)
		in := inboxFor(ts, 1, 0)
		clone := in.Clone()
		ts.Send(0, 1)
		result := sendWait(t.Context(), ts, 0, 2)
		in.TryRecv()
		Equal(t, "one has read", result(), "blocked")
		clone.TryRecv()
		Equal(t, "both have", result(), "1 sent")
	})
}

func TestInboxLeavesWithItsLastReceiver(t *testing.T) {
	type inbox = *broadcast.Inbox[string, int]
	type message = broadcast.Message[string, int]
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for name, end := range map[string]func(inbox){
		"Close":       func(in inbox) { in.Close() },
		"Unsubscribe": func(in inbox) { in.Unsubscribe() },
		"Consume":     func(in inbox) { <-in.Consume(ended, func(message) {}, nil) },
		"Chan":        func(in inbox) { <-in.Chan(ended, nil) },
		"Forward":     func(in inbox) { <-in.Forward(ended, make(chan message), broadcast.ForwardOptions{}) },
	} {
		ts := broadcast.NewTopics[string, int](1)
		in, ask := inboxFor(ts, 1, "a"), func(string, int) bool { t.Errorf("%s: Match was called", name); return true }
		in.Match(ask)
		end(in)
		again := in.Resubscribe()
		in.Add("b")
		in.Remove("a")
		in.Match(ask)
		Equal(t, name, sendEach(ts, 1, "a", "b")+"; "+Drain(again), "no-receivers, no-receivers; closed")
		haveKeys(t, ts)
		again.Clone().Close()
		again.Close()
		haveKeys(t, ts)
	}
}

func TestCloseEndsAnInboxAndCloseTopicDoesNot(t *testing.T) {
	ts := broadcast.NewTopics[string, int](4)
	rx, in := ts.Subscribe("a"), inboxFor(ts, 4, "a")
	ts.Send("a", 1)
	ts.CloseTopic("a", io.EOF)
	Equal(t, "Send", sendEach(ts, 2, "a"), "1")
	Equal(t, "topic", Drain(rx), "1, broadcast: closed: EOF")
	ts.Close()
	late := inboxFor(ts, 1, "b")
	late.Match(func(string, int) bool { t.Error("Match was called"); return true })
	Equal(t, "Send after Close", sendEach(ts, 3, "a", "b"), "closed, closed")
	Equal(t, "inboxes", []string{Drain(in.Receiver), Drain(late.Receiver)}, []string{"{a 1}, {a 2}, closed", "closed"})
	in.Close()
	haveKeys(t, ts)
}

func TestInboxHasNoHistory(t *testing.T) {
	ts := broadcast.NewTopics[string, *blob](1, broadcast.WithHistory())
	in := inboxFor(ts, 4, "a")
	start := in.Bookmark()
	vs, watched := blobs(3)
	for _, v := range vs {
		ts.Send("a", v)
	}
	clear(vs)
	in.TryRecv()
	Equal(t, "survivors", survivors(watched), []int{1, 2})
	Drain(in.Receiver)
	Equal(t, "survivors, of which the topic keeps one", survivors(watched), []int{2})
	Equal(t, "Resume", resumed(ts.Resume("a", start)), stale)
	runtime.KeepAlive(in)
}

func TestInboxKeepsNothingThatItHasLetGo(t *testing.T) {
	ts := broadcast.NewTopics[*blob, *blob](1)
	vs, watched := blobs(6)
	in, closed := inboxFor(ts, 4, vs[0], vs[1]), inboxFor(ts, 4, vs[2])
	only := func(v *blob) func(_, _ *blob) bool { return func(key, _ *blob) bool { return key == v } }
	closed.Match(only(vs[3]))
	in.Match(only(vs[4]))
	ts.Send(vs[2], vs[5])
	ts.Send(vs[5], vs[5]) // to nobody
	in.Remove(vs[1])
	in.Match(nil)
	closed.Close()
	clear(vs)
	Equal(t, "survivors", survivors(watched), []int{0})
	runtime.KeepAlive([]any{ts, in, closed})
}

func TestInboxesThatHaveGoneCostNothing(t *testing.T) {
	ts := broadcast.NewTopics[int, int](1)
	stays := inboxFor(ts, 1, -1)
	inboxes := make([]*broadcast.Inbox[int, int], Scaled(20_000))
	before := LiveHeap()
	for i := range inboxes {
		inboxes[i] = inboxFor(ts, 1, -1, i)
		inboxes[i].Match(everything)
		stays.Add(i)
	}
	for i, in := range inboxes {
		in.Close()
		stays.Remove(i)
	}
	clear(inboxes)
	haveKeys(t, ts, -1)
	survivors[int](nil)
	atMost(t, "bytes kept", LiveHeap()-before, 32<<10)
	runtime.KeepAlive([]any{ts, stays, inboxes})
}

// idleCost checks what each of many idle subscribers costs.
func idleCost(t *testing.T, what string, subscribe func(ctx context.Context, i int) any) {
	synctest.Test(t, func(t *testing.T) {
		all := make([]any, 2000)
		before, goroutines := LiveHeap(), runtime.NumGoroutine()
		for i := range all {
			all[i] = subscribe(t.Context(), i)
		}
		synctest.Wait()
		atMost(t, what+": goroutines", runtime.NumGoroutine()-goroutines, 10) // the runtime's own come and go
		if broadcast.Implementation == "lockfree" {
			atMost(t, what+": bytes", (LiveHeap()-before)/int64(len(all)), 1500)
		}
		runtime.KeepAlive(all)
	})
}

func TestIdleInboxIsSmall(t *testing.T) {
	ts := broadcast.NewTopics[string, string](16)
	idleCost(t, "a key of its own", func(_ context.Context, i int) any { return inboxFor(ts, 16, fmt.Sprint(i)) })
	idleCost(t, "a shared key", func(context.Context, int) any { return inboxFor(ts, 1024, "all") })
}

func TestNaNReachesOnlyAMatch(t *testing.T) {
	ts, nan := broadcast.NewTopics[float64, int](1, broadcast.WithHistory()), math.NaN()
	in := inboxFor(ts, 2, nan)
	Equal(t, "Send", sendEach(ts, 1, nan), "no-receivers")
	in.Remove(nan)
	in.Match(everything)
	Equal(t, "Send with a Match", sendEach(ts, 2, nan)+"; "+Drain(in.Receiver), "1; {NaN 2}, empty")
	Equal(t, "Stats", ts.Stats(nan), broadcast.Stats{Cap: 1})
	Equal(t, "Flush", ts.Flush(t.Context(), nan), nil)
	Equal(t, "Resume", resumed(ts.Resume(nan, ts.Subscribe(nan).Bookmark())), stale)
	haveKeys(t, ts)
}

func TestAddLast(t *testing.T) {
	ts := broadcast.NewTopics[string, int](4, broadcast.WithHistory())
	rx, other, in := ts.Subscribe("a"), inboxFor(ts, 8, "a"), ts.NewInbox(8)
	ts.Send("a", 1)
	sendEach(ts, 2, "a", "b", "finished")
	ts.Finish("finished", nil)
	ts.Finish("empty", nil)
	in.AddLast("b", "unknown", "a", "empty", "finished")
	Equal(t, "current values", Drain(in.Receiver), "{b 2}, {a 2}, {finished 2}, empty")
	Equal(t, "others get nothing more", []int{rx.Len(), other.Len()}, []int{2, 2})
	Equal(t, "Sent", ts.Totals().Sent, 4)
	sendEach(ts, 3, "a", "unknown")
	in.AddLast("a")
	Equal(t, "the keys are added, and the newest comes again", Drain(in.Receiver), "{a 3}, {unknown 3}, {a 3}, empty")
	ts.Close()
	in.AddLast("a")
	Equal(t, "after the end", Drain(in.Receiver), "closed")
}

func TestAddLastWithoutHistoryIsAdd(t *testing.T) {
	ts := broadcast.NewTopics[int, int](4)
	ts.Subscribe(0) // so that the topic holds the message
	ts.Send(0, 1)
	in := ts.NewInbox(4)
	in.AddLast(0)
	ts.Send(0, 2)
	Equal(t, "inbox", Drain(in.Receiver), "{0 2}, empty")
}

func TestAddLastKeepsToTheLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](4, withAge, withBytes(10))
		ts.Subscribe(0) // so that the topic holds its message beyond the age
		ts.Send(0, 1)
		elapse(age + 1)
		sendEach(ts, 4, 1, 2, 3)
		roomy, small := ts.NewInbox(8), ts.NewInbox(1)
		roomy.AddLast(0)
		Equal(t, "too old", Drain(roomy.Receiver), "empty")
		roomy.AddLast(1, 2, 3)
		Equal(t, "too many bytes", Drain(roomy.Receiver), "lagged 1, {2 4}, {3 4}, empty")
		small.AddLast(1, 2, 3)
		Equal(t, "too many messages", Drain(small.Receiver), "lagged 2, {3 4}, empty")
		Equal(t, "Lost", ts.Totals().Lost, 3)
	})
}

func TestAddLastRecoversAQuietKeyAfterALag(t *testing.T) {
	ts := broadcast.NewTopics[string, int](1, broadcast.WithHistory())
	in := inboxFor(ts, 64, "quiet", "busy")
	ts.Send("quiet", 7)
	for v := range 100 {
		ts.Send("busy", v)
	}
	Equal(t, "the reader", Outcome(in.TryRecv()), "lagged 37")
	in.SkipToLast(0)
	in.AddLast("quiet", "busy")
	Equal(t, "after catching up", Drain(in.Receiver), "{quiet 7}, {busy 99}, empty")
}

func TestAddLastDoesNotWaitBehindASendWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](4, broadcast.WithHistory())
		in := inboxFor(ts, 1, 0)
		ts.Send(0, 1)
		result := sendWait(t.Context(), ts, 0, 2)
		ts.Send(0, 3)
		in.AddLast(0)
		for _, want := range []string{"lagged 2", "{0 3}", "{0 2}"} {
			Equal(t, "inbox", recv(t.Context(), in.Receiver)(), want)
		}
		Equal(t, "SendWait", result(), "1 sent")
	})
}

func TestAddLastBesideASenderLeavesNoGap(t *testing.T) {
	ts := broadcast.NewTopics[int, int](1, broadcast.WithHistory())
	ts.Send(0, 0)
	defer count(ts, 1)()
	for round := range Scaled(2000) {
		in := ts.NewInbox(1 << 10)
		for range 1 + round%2 {
			in.AddLast(0)
		}
		if in.Len() == 0 {
			t.Fatal("AddLast put nothing in")
		}
		for i, last := 0, -1; i < 4; i++ {
			m, err := in.Recv(t.Context())
			if err != nil { // a lag
				break
			}
			if last >= 0 && m.Value != last && m.Value != last+1 {
				t.Fatalf("%d came after %d", m.Value, last)
			}
			last = m.Value
		}
		in.Close()
	}
}
