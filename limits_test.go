package broadcast_test

import (
	"context"
	"fmt"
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

const age = time.Minute

var withAge = broadcast.WithMaxAge(age)

// withBytes is a limit under which each value is its own size.
func withBytes(n int) broadcast.Option {
	return broadcast.WithMaxBytes(n, func(v int) int { return v })
}

// elapse moves the bubble's clock on, and lets its timers finish.
func elapse(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// timersFired returns about how many timers fire while d elapses. Each starts a
// goroutine, and the runtime may start a few of its own.
func timersFired(d time.Duration) uint64 { return goroutinesStarted(func() { elapse(d) }) }

func noTimerRuns(t *testing.T, when string) {
	t.Helper()
	elapse(2 * age)
	atMost(t, "timers fired "+when, timersFired(1000*age), 100)
}

func panicsWith(t *testing.T, want string, f func()) {
	t.Helper()
	if got := PanicOf(f); !strings.Contains(got, want) {
		t.Errorf("panic %q, want one with %q", got, want)
	}
}

func TestInvalidLimitsPanicInTheConstructor(t *testing.T) {
	type number int
	for want, opt := range map[string]broadcast.Option{
		"WithMaxAge(0s)":                broadcast.WithMaxAge(0),
		"WithMaxAge(-1s)":               broadcast.WithMaxAge(-time.Second),
		"WithMaxBytes(0)":               withBytes(0),
		"WithMaxBytes(-1)":              withBytes(-1),
		"nil size":                      broadcast.WithMaxBytes[int](1, nil),
		"func(string) int":              broadcast.WithMaxBytes(1, func(string) int { return 0 }),
		"func(interface {}) int":        broadcast.WithMaxBytes(1, func(any) int { return 0 }),
		"func(broadcast_test.number) i": broadcast.WithMaxBytes(1, func(number) int { return 0 }),
		"WithMaxIdleTopics(0)":          broadcast.WithMaxIdleTopics(0),
		"WithMaxIdleTopics(-1)":         broadcast.WithMaxIdleTopics(-1),
	} {
		panicsWith(t, want, func() { broadcast.New[int](1, opt) })
		panicsWith(t, want, func() { broadcast.Channel[int](1, opt) })
		panicsWith(t, want, func() { broadcast.NewTopics[string, int](1, opt) })
	}
	panicsWith(t, "WithMaxIdleTopics", func() { broadcast.New[int](1, broadcast.WithMaxIdleTopics(1)) })
	panicsWith(t, "WithMaxIdleTopics", func() { broadcast.Channel[int](1, broadcast.WithMaxIdleTopics(1)) })
}

func TestGreatestLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](4, broadcast.WithMaxAge(math.MaxInt64), withBytes(math.MaxInt), broadcast.WithMaxIdleTopics(math.MaxInt))
		for range 5 { // the sum of all sizes passes 2⁶⁴
			ts.Send(0, math.MaxInt)
		}
		ts.Send(0, 0)
		elapse(1000 * time.Hour)
		Equal(t, "kept", replayed(ts.SubscribeLast(0, 4)), fmt.Sprint(math.MaxInt, ", 0, empty"))
		sendEach(ts, 1, 0, 0)
		Equal(t, "kept", replayed(ts.SubscribeLast(0, 4)), "0, 1, 1, empty")
	})
}

func TestMaxAgeBoundsReplay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](8, withAge)
		start := rx.Bookmark()
		rx.Close()
		Equal(t, "Send to nobody", Outcome(tx.Send(1)), "0")
		elapse(age / 3)
		tx.SendBatch([]int{2, 3})
		for _, c := range []struct {
			after     time.Duration
			lag, kept string
		}{
			{age * 2 / 3, "", "1, 2, 3, empty"},
			{1, "lagged 1, ", "2, 3, empty"},
			{age/3 - 1, "lagged 1, ", "2, 3, empty"},
			{1, "lagged 3, ", "empty"},
			{10 * age, "lagged 3, ", "empty"},
		} {
			elapse(c.after)
			Equal(t, "SubscribeLast", replayed(tx.SubscribeLast(8)), c.kept)
			Equal(t, "SubscribeAt", resumed(tx.SubscribeAt(0)), c.lag+c.kept)
			Equal(t, "Resume", resumed(tx.Resume(start)), c.lag+c.kept)
		}
		Send(t, tx, 4)
		Equal(t, "after a quiet time", resumed(tx.Resume(start)), "lagged 3, 4, empty")
	})
}

func TestAgeTakesNothingFromAnOpenReceiver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](2, withAge)
		rx.AfterLag(func() { t.Error("AfterLag ran") })
		Send(t, tx, 1, 2)
		replaying, left := tx.SubscribeLast(1), rx.Clone()
		left.Unsubscribe()
		elapse(10 * age)
		clone := rx.Clone()
		Equal(t, "a newcomer", resumed(tx.SubscribeAt(0)), "lagged 2, empty")
		Equal(t, "TrySend", Outcome(tx.TrySend(3)), "full")
		Equal(t, "the receiver", replayed(rx), "1, 2, empty")
		elapse(10 * age)
		Equal(t, "the others", []string{Drain(clone), Drain(replaying), Drain(left)}, []string{"1, 2, empty", "2, empty", "1, 2, closed"})
	})
}

func TestAgedLagFiresAfterLag(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, fired := broadcast.New[int](2, withAge), make(chan struct{})
		Send(t, tx, 1)
		elapse(age + 1)
		rx, _ := tx.SubscribeAt(0)
		rx.AfterLag(func() { close(fired) })
		<-fired
		Equal(t, "TrySend", []string{Outcome(tx.TrySend(2)), Outcome(tx.TrySend(3))}, []string{"1", "1"})
		Equal(t, "received", Drain(rx), "lagged 1, 2, 3, empty")
	})
}

func TestAgedValuesAreReleased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx := broadcast.New[*blob](1024, withAge)
		vs, watched := blobs(1001)
		tx.SendBatch(vs[:1000])
		elapse(age + age/4)
		Send(t, tx, vs[1000])
		clear(vs)
		elapse(age - age/4)
		Equal(t, "survivors", survivors(watched), []int{1000})
		tx.Close()
		elapse(age + age/4)
		Equal(t, "survivors on a closed channel", survivors(watched), nil)
		runtime.KeepAlive(tx)
	})
}

func TestAgedValuesAreReleasedOnceRead(t *testing.T) {
	type receiver = *broadcast.Receiver[*blob]
	for name, c := range map[string]struct {
		move func(receiver)
		want []int
	}{
		"TryRecv":    {func(rx receiver) { rx.TryRecv() }, []int{1, 2}},
		"RecvBatch":  {func(rx receiver) { rx.RecvBatch(context.Background(), make([]*blob, 2)) }, []int{2}},
		"SkipToLast": {func(rx receiver) { rx.SkipToLast(1) }, []int{2}},
		"Consume":    {func(rx receiver) { rx.Consume(context.Background(), func(*blob) {}, nil) }, nil},
		"Close":      {receiver.Close, nil},
		"Unsubscribe": {func(rx receiver) {
			rx.Unsubscribe()
			rx.TryRecv()
		}, []int{1, 2}},
	} {
		synctest.Test(t, func(t *testing.T) {
			tx, rx := broadcast.Channel[*blob](4, withAge)
			vs, watched := blobs(3)
			Send(t, tx, vs...)
			clear(vs)
			noTimerRuns(t, "behind a stalled receiver")
			Equal(t, "survivors", survivors(watched), []int{0, 1, 2})
			c.move(rx)
			elapse(age)
			Equal(t, name, survivors(watched), c.want)
			Drain(rx.Clone())
			rx.Close()
			elapse(age)
			Equal(t, name+" and Close", survivors(watched), nil)
			runtime.KeepAlive(tx)
		})
	}
}

func TestTopicStaysForTheAge(t *testing.T) {
	type topics = *broadcast.Topics[string, int]
	for name, use := range map[string]func(topics){
		"a message":        func(ts topics) { ts.Send("a", 1) },
		"a second message": func(ts topics) { ts.Send("a", 1); elapse(age * 9 / 10); ts.Send("a", 2) },
		"a quiet receiver": func(ts topics) { defer ts.Subscribe("a").Close(); elapse(10*age + 1) },
		"a later receiver": func(ts topics) { ts.Send("a", 1); elapse(age * 9 / 10); ts.Subscribe("a").Unsubscribe() },
		"a stalled one":    func(ts topics) { defer ts.Subscribe("a").Close(); ts.Send("a", 1); elapse(10 * age) },
		"an inbox":         func(ts topics) { defer inboxFor(ts, 1, "a").Close(); ts.Send("a", 1); elapse(10 * age) },
		"a shutdown":       func(ts topics) { ts.Send("a", 1); ts.Close() },
		"a late Send":      func(ts topics) { ts.Send("a", 1); ts.CloseTopic("a", nil); ts.Send("a", 2) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ts := broadcast.NewTopics[string, int](4, withAge)
				use(ts)
				elapse(age)
				ts.Stats("a") // none of these is a use
				ts.Resume("a", broadcast.Bookmark{})
				ts.SubscribeAt("a", 100)
				haveKeys(t, ts, "a")
				elapse(age)
				haveKeys(t, ts)
				noTimerRuns(t, "with no topic")
			})
		})
	}
}

func TestClientComesBackToAQuietTopic(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](4, withAge)
		rx := ts.Subscribe("a")
		noTimerRuns(t, "for a quiet topic")
		rx.Close()
		elapse(age)
		Equal(t, "in time", resumed(ts.Resume("a", rx.Bookmark())), "empty")
		elapse(2 * age)
		ts.Send("a", 1)
		Equal(t, "too late", resumed(ts.Resume("a", rx.Bookmark())), stale)
	})
}

func TestClosedTopicKeepsOldMessagesForItsReceivers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](4, withAge)
		rx := ts.Subscribe("a")
		ts.Send("a", 1)
		ts.CloseTopic("a", nil)
		next := ts.Subscribe("a")
		noTimerRuns(t, "for a closed topic")
		Equal(t, "the old life", replayed(rx), "1, closed")
		noTimerRuns(t, "once it is read")
		Equal(t, "the new life", sendEach(ts, 2, "a")+"; "+Drain(next), "1; 2, empty")
	})
}

func TestKeysAgeOutWithOneTimer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts, keys := broadcast.NewTopics[int, *blob](16, withAge), Scaled(20_000)
		atMost(t, "timers fired before any message", timersFired(1000*age), 100)
		before := LiveHeap()
		for key := range keys {
			ts.Send(key, new(blob))
		}
		Equal(t, "topics", ts.Len(), keys)
		atMost(t, "timers fired", timersFired(2*age), 100)
		Equal(t, "topics", ts.Len(), 0)
		survivors[int](nil)
		atMost(t, "bytes kept", LiveHeap()-before, 32<<10)
		noTimerRuns(t, "afterwards")
		runtime.KeepAlive(ts)
	})
}

func TestMaxBytesOverwritesTheOldest(t *testing.T) {
	for want, vs := range map[string][]int{
		"3, 3, 4, empty":              {3, 3, 4},
		"lagged 1, 3, 4, 1, empty":    {3, 3, 4, 1},
		"lagged 3, 9, empty":          {3, 3, 4, 9},
		"lagged 1, 50, empty":         {1, 50},
		"lagged 1, 0, empty":          {50, 0},
		"lagged 1, -9, 6, empty":      {5, -9, 6},
		"lagged 2, 0, 0, 1, 1, empty": {1, 1, 0, 0, 1, 1},
	} {
		for _, batch := range []bool{false, true} {
			tx, rx := broadcast.Channel[int](4, withBytes(10), broadcast.WithHistory())
			start := rx.Bookmark()
			if batch {
				tx.SendBatch(vs)
			} else {
				Send(t, tx, vs...)
			}
			held := tx.Len()
			Equal(t, "received", Drain(rx), want)
			Equal(t, "Len plus Missed", held+int(tx.Stats().Missed), len(vs))
			Equal(t, "Resume", resumed(tx.Resume(start)), want)
		}
	}
}

func TestMaxBytesKeepsNoHistoryByItself(t *testing.T) {
	tx := broadcast.New[int](4, withBytes(10))
	Equal(t, "Send to nobody", []string{Outcome(tx.Send(9)), Outcome(tx.TrySend(9)), Outcome(tx.SendBatch([]int{9}))}, slices.Repeat([]string{"no-receivers"}, 3))
	rx := tx.Subscribe()
	Send(t, tx, 5, 5)
	Equal(t, "received", []string{Drain(tx.SubscribeLast(4)), Drain(rx)}, []string{"empty", "5, 5, empty"})
}

func TestMaxBytesBoundsTheHeap(t *testing.T) {
	for _, history := range []broadcast.Option{nil, broadcast.WithHistory()} {
		tx, stalled := broadcast.Channel[[]byte](512, history, broadcast.WithMaxBytes(1<<20, func(v []byte) int { return len(v) }))
		before := LiveHeap()
		for range 256 {
			Send(t, tx, make([]byte, 64<<10))
		}
		batch := make([][]byte, 256)
		for i := range batch {
			batch[i] = make([]byte, 64<<10)
		}
		atMost(t, "bytes held beside the batch", LiveHeap()-before-16<<20, 1<<20+64<<10)
		tx.SendBatch(batch)
		atMost(t, "bytes held after it", LiveHeap()-before, 1<<20+64<<10)
		Equal(t, "received", Outcome(stalled.TryRecv()), "lagged 496")
		runtime.KeepAlive(tx)
	}
}

func TestWaitingSendsNeedRoomInBytes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](8, withBytes(10), withAge)
		Send(t, tx, 4, 4)
		Equal(t, "TrySend", []string{Outcome(tx.TrySend(3)), Outcome(tx.TrySend(2))}, []string{"full", "1"})
		wait := func(v int) func() string { return Begin(func() (int, error) { return tx.SendWait(t.Context(), v) }) }
		large, small := wait(50), wait(0)
		Equal(t, "TrySend does not overtake", Outcome(tx.TrySend(0)), "full")
		for _, want := range []string{"4", "4", "2"} {
			elapse(3 * age)
			Equal(t, "in order", []string{large(), small(), Outcome(rx.TryRecv())}, []string{"blocked", "blocked", want})
		}
		Equal(t, "one beyond the limit goes alone", []string{large(), small(), Outcome(rx.TryRecv())}, []string{"1", "blocked", "50"})
		Equal(t, "and then the next", []string{small(), Drain(rx)}, []string{"1", "0, empty"})
	})
}

func TestWaitForBytesEnds(t *testing.T) {
	for name, c := range map[string]struct {
		end  func(endable)
		want string
	}{
		"cancel":       {func(s endable) { s.cancel() }, "context canceled; 6, empty"},
		"Sender.Close": {func(s endable) { s.tx.Close() }, "closed; 6, closed"},
		"Close":        {func(s endable) { s.rx.Close() }, "no-receivers; closed"},
		"Unsubscribe":  {func(s endable) { s.tx.Subscribe(); s.rx.Unsubscribe() }, "1; 6, closed"},
		"SkipToLast":   {func(s endable) { s.rx.SkipToLast(0) }, "1; 5, empty"},
		"a Send that overwrites what was in the way": {func(s endable) { s.tx.Send(5) }, "1; lagged 1, 5, 5, empty"},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			tx, rx := broadcast.Channel[int](8, withBytes(10))
			Send(t, tx, 6)
			result := Begin(func() (int, error) { return tx.SendWait(ctx, 5) })
			Equal(t, "before", result(), "blocked")
			c.end(endable{tx, rx, cancel})
			Equal(t, name, result()+"; "+Drain(rx), c.want)
		})
	}
}

func TestBytesWithAfterLagAndUnsubscribe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](64, withBytes(10))
		early, fired := rx.Clone(), make(chan struct{})
		rx.AfterLag(func() { close(fired) })
		Send(t, tx, 5, 5)
		early.Unsubscribe()
		synctest.Wait()
		Equal(t, "AfterLag at the limit", Fired(fired), false)
		Send(t, tx, 1)
		<-fired
		rx.Unsubscribe()
		tx.Subscribe()
		Send(t, tx, 10)
		Equal(t, "received", []string{Drain(early), Drain(rx)}, []string{"5, 5, closed", "lagged 1, 5, 1, closed"})
	})
}

func TestMaxBytesIsForEachTopicAndInbox(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](8, withBytes(10))
		a, b, in := ts.Subscribe("a"), ts.Subscribe("b"), inboxFor(ts, 8, "a", "b", "c")
		sendEach(ts, 4, "a", "b", "a", "b", "a")
		result := sendWait(t.Context(), ts, "c", 3)
		Equal(t, "SendWait", result(), "blocked")
		Equal(t, "topics", []string{Drain(a), Drain(b)}, []string{"lagged 1, 4, 4, empty", "4, 4, empty"})
		Equal(t, "inbox", []string{Outcome(in.TryRecv()), result(), Outcome(in.TryRecv()), result()}, []string{"lagged 3", "blocked", "{b 4}", "1 sent"})
	})
}

func TestSizeIsCalledOnceForEachMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sized []int
		limit := broadcast.WithMaxBytes(1, func(v int) int { sized = append(sized, v); return 1 })
		tx, rx := broadcast.Channel[int](2, limit)
		tx.TrySend(1)
		tx.Send(2)
		tx.SendBatch([]int{3, 4, 5})
		result := Begin(func() (int, error) { return tx.SendWait(t.Context(), 6) })
		Drain(rx)
		Equal(t, "SendWait", result(), "1")

		ts := broadcast.NewTopics[int, int](2, limit, withAge)
		ts.Send(0, 7)
		rx = ts.SubscribeLast(0, 1)
		result = sendWait(t.Context(), ts, 0, 8)
		rx.Close()
		Equal(t, "SendWait to a topic", result(), "0 sent")
		in, _ := inboxFor(ts, 2, 0), inboxFor(ts, 2, 0, 1)
		ts.Send(1, 9)
		result = sendWait(t.Context(), ts, 0, 10)
		ts.Close()
		result()
		Drain(in.Receiver)
		elapse(3 * age)
		Equal(t, "sized", sized, []int{1, 2, 3, 4, 5, 6, 7, 8, 9, 10})
	})
}

func TestSizeRunsWithNoLockHeld(t *testing.T) {
	var tx *broadcast.Sender[int]
	var ts *broadcast.Topics[int, int]
	limit := broadcast.WithMaxBytes(10, func(v int) int {
		switch v {
		case -1:
			panic("bad size")
		case 2:
			tx.Send(1)
			ts.Send(0, 1)
		}
		return v
	})
	tx, ts = broadcast.New[int](8, limit), broadcast.NewTopics[int, int](8, limit)
	rx, topic := tx.Subscribe(), ts.Subscribe(0)
	for _, send := range []func(){func() { tx.Send(-1) }, func() { tx.SendBatch([]int{3, -1}) }, func() { ts.Send(0, -1) }} {
		Equal(t, "panic", PanicOf(send), "bad size")
	}
	tx.Send(2)
	tx.SendBatch([]int{2})
	ts.Send(0, 2)
	Equal(t, "received", []string{Drain(rx), Drain(topic)}, []string{"1, 2, 1, 2, 1, empty", "1, 1, 1, 2, empty"})
}

func TestLeastRecentlyUsedTopicGoes(t *testing.T) {
	ts := broadcast.NewTopics[string, int](4, broadcast.WithHistory(), broadcast.WithMaxIdleTopics(2))
	rx := ts.Subscribe("a")
	sendEach(ts, 1, "a", "b", "c", "b", "d")
	haveKeys(t, ts, "a", "b", "d")
	rx.Close()
	haveKeys(t, ts, "a", "d")
	ts.Subscribe("d").Close()
	ts.Stats("a") // which is no use
	ts.Send("e", 1)
	haveKeys(t, ts, "d", "e")
	ts.CloseTopic("e", nil)
	ts.Send("a", 2)
	haveKeys(t, ts, "a", "d")
	Equal(t, "Resume", resumed(ts.Resume("a", rx.Bookmark())), stale)
	Equal(t, "the new life", replayed(ts.SubscribeLast("a", 4)), "2, empty")
}

func TestEvictionSparesTopicsInUse(t *testing.T) {
	ts := broadcast.NewTopics[int, int](4, broadcast.WithHistory(), broadcast.WithMaxIdleTopics(64))
	sendEach(ts, 1, -1, -2, -3)
	rx, in := ts.SubscribeLast(-1, 1), inboxFor(ts, 1, -2)
	for key := range 1000 {
		ts.Send(key, 1)
		if key%32 == 0 {
			ts.Send(-3, 1)
		}
	}
	Equal(t, "topics", ts.Len(), 64+2)
	Equal(t, "sent", []uint64{ts.Stats(-1).Sent, ts.Stats(-2).Sent, ts.Stats(-3).Sent, ts.Stats(900).Sent}, []uint64{1, 1, 33, 0})
	Equal(t, "received", replayed(rx), "1, empty")
	in.Close()
	Equal(t, "topics once all are idle", ts.Len(), 64)
}

func TestEvictionGoesOnAfterClose(t *testing.T) {
	ts := broadcast.NewTopics[int, int](1, broadcast.WithHistory(), broadcast.WithMaxIdleTopics(1))
	receivers := []*broadcast.Receiver[int]{ts.Subscribe(0), ts.Subscribe(1), ts.Subscribe(2)}
	sendEach(ts, 1, 0, 1, 2)
	ts.Close()
	for _, rx := range receivers {
		Equal(t, "received", replayed(rx), "1, closed")
	}
	haveKeys(t, ts, 2)
}

func TestMaxIdleTopicsKeepsNoHistoryByItself(t *testing.T) {
	ts := broadcast.NewTopics[int, int](1, broadcast.WithMaxIdleTopics(1))
	ts.Subscribe(0).Close()
	Equal(t, "Send", sendEach(ts, 1, 0), "no-receivers")
	haveKeys(t, ts)
}

func TestHeapIsFlatUnderMaxIdleTopics(t *testing.T) {
	for name, opts := range map[string][]broadcast.Option{
		"history":       {broadcast.WithHistory()},
		"age and bytes": {withAge, broadcast.WithMaxBytes(100, func(*blob) int { return 64 })},
	} {
		synctest.Test(t, func(t *testing.T) {
			ts, key := broadcast.NewTopics[int, *blob](16, append(opts, broadcast.WithMaxIdleTopics(100))...), 0
			heapAfter := func(keys int) int64 {
				for range keys {
					key++
					ts.Send(key, new(blob))
				}
				survivors[int](nil)
				return LiveHeap()
			}
			before := heapAfter(2000)
			atMost(t, name+": growth", heapAfter(Scaled(50_000))-before, 32<<10)
			Equal(t, "topics", ts.Len(), 100)
		})
	}
}

func TestAllLimitsTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](4, withAge, withBytes(10), broadcast.WithMaxIdleTopics(1))
		rx := ts.Subscribe("a")
		send := func(vs ...int) {
			for _, v := range vs {
				ts.Send("a", v)
			}
		}
		send(0, 1, 2, 3, 4)
		Equal(t, "the count", resumed(ts.Resume("a", rx.Bookmark())), "lagged 1, 1, 2, 3, 4, empty")
		elapse(age / 2)
		send(2)
		Equal(t, "the bytes", resumed(ts.Resume("a", rx.Bookmark())), "lagged 3, 3, 4, 2, empty")
		elapse(age)
		Equal(t, "the age", resumed(ts.Resume("a", rx.Bookmark())), "lagged 5, 2, empty")
		Equal(t, "the receiver", replayed(rx), "lagged 3, 3, 4, 2, empty")
		ts.Send("b", 1)
		Equal(t, "the idle topics", resumed(ts.Resume("a", rx.Bookmark())), stale)
		noTimerRuns(t, "at the end")
		haveKeys(t, ts)
	})
}

// A pausingContext holds up whoever asks for its error, from pause until resume.
type pausingContext struct {
	context.Context
	resumed atomic.Pointer[chan struct{}]
}

func (c *pausingContext) pause() (resume func()) {
	resumed := make(chan struct{})
	c.resumed.Store(&resumed)
	return func() { close(resumed) }
}

func (c *pausingContext) Err() error {
	if resumed := c.resumed.Load(); resumed != nil {
		<-*resumed
	}
	return c.Context.Err()
}

// The topic goes between the sender's wake-up and its next attempt.
func TestSendWaitOutlastsTheRemovalOfItsTopic(t *testing.T) {
	for name, limit := range map[string]broadcast.Option{"eviction": broadcast.WithMaxIdleTopics(1), "expiry": withAge} {
		synctest.Test(t, func(t *testing.T) {
			ts := broadcast.NewTopics[int, int](1, broadcast.WithHistory(), limit)
			rx := ts.Subscribe(0)
			ts.Send(0, 1)
			ctx := &pausingContext{Context: t.Context()}
			result := sendWait(ctx, ts, 0, 2)
			resume := ctx.pause()
			rx.Close()
			elapse(3 * age)
			ts.Send(1, 1)
			keys := slices.Collect(ts.Keys())
			resume()
			Equal(t, name+": keys before the attempt", keys, []int{1})
			Equal(t, name+": SendWait", result(), "0 sent")
			Equal(t, name+": the new topic", replayed(ts.SubscribeLast(0, 1)), "2, empty")
		})
	}
}

// A bubble's clock stands still while senders run, so this takes the real one. The limit allows for
// every key that is still young, however fast the machine.
func TestSendersToNewKeysCannotOutrunMaxAge(t *testing.T) {
	const senders, maxAge = 16, 5 * time.Millisecond
	each := Scaled(10_000)
	ts := broadcast.NewTopics[int, int](1, broadcast.WithMaxAge(maxAge))
	defer ts.Close()
	start, sentAt := time.Now(), make([]time.Duration, senders*each)
	var running sync.WaitGroup
	for s := range senders {
		running.Go(func() {
			for key := s * each; key < (s+1)*each; key++ {
				ts.Send(key, 0)
				sentAt[key] = time.Since(start)
			}
		})
	}
	running.Wait()
	left, end := ts.Len(), slices.Max(sentAt)
	young := len(slices.DeleteFunc(sentAt, func(at time.Duration) bool { return end-at > 4*maxAge }))
	atMost(t, "topics left", left, young+senders*each/4)
}
