//go:build !broadcast_modelcheck

package verify

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
)

// These tests run what docs/guide.md and docs/migrating.md say in prose, beyond their examples.

func TestDocsAdvice(t *testing.T) {
	for name, advice := range map[string]func(*testing.T){
		"a watcher needs SendWait":            adviceWatcher,
		"a timeout":                           adviceTimeout,
		"a receiver waits for itself":         adviceSelfWait,
		"what a Match is seen by":             adviceMatch,
		"room beside a replay":                adviceReplayRoom,
		"room after Resume":                   adviceResumeRoom,
		"room in bytes":                       adviceByteRoom,
		"a client that was away":              adviceAway,
		"the log of a job":                    adviceJobLog,
		"follow-ups need the flush repeated":  adviceFollowUps,
		"whom Flush waits for":                adviceFlush,
		"Forward waits for room after Close":  adviceFullChan,
		"a done context leaves with no drain": adviceDoneContext,
		"a receive after Consume steals":      adviceSteal,
		"the sender fills the chans":          adviceHandOver,
		"a retry on Topics duplicates":        adviceRetry,
		"which options keep history":          adviceHistory,
		"AddLast needs an empty inbox":        adviceAddLast,
		"a producer's restarts":               adviceRestarts,
		"only Lost shows every loss":          adviceLost,
		"the first close wins":                adviceFirstClose,
		"which topics Flush waits for":        adviceFlushKeys,
		"a Match callback must not flush":     adviceMatchFlush,
	} {
		t.Run(name, func(t *testing.T) { synctest.Test(t, advice) })
	}
}

// ends reports whether call returns without error, rather than wait for ever.
func ends(call func(context.Context) error) bool {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	return call(ctx) == nil
}

// evicts reports whether AfterLag fires for rx during send.
func evicts[T any](rx *broadcast.Receiver[T], send func()) bool {
	defer rx.Close()
	cut := make(chan struct{})
	rx.AfterLag(func() { close(cut) })
	send()
	synctest.Wait()
	return testkit.Fired(cut)
}

func adviceWatcher(t *testing.T) {
	oldest := func(send func(*broadcast.Sender[int])) int {
		tx, rx := broadcast.Channel[int](2)
		ch := make(chan int, 1)
		done := rx.Forward(t.Context(), ch, broadcast.ForwardOptions{DropWhenFull: true})
		send(tx)
		tx.Close()
		<-done
		testkit.Equal(t, "missed", tx.Stats().Missed, 4)
		testkit.Equal(t, "lost", tx.Totals().Lost, 4)
		return <-ch
	}
	burst := []int{0, 1, 2, 3, 4}
	testkit.Equal(t, "kept from a burst", oldest(func(tx *broadcast.Sender[int]) { tx.SendBatch(burst) }), 3)
	testkit.Equal(t, "kept from SendWait", oldest(func(tx *broadcast.Sender[int]) {
		for _, v := range burst {
			tx.SendWait(t.Context(), v)
		}
	}), 0)
}

func adviceTimeout(t *testing.T) {
	tx, rx := broadcast.Channel[int](1)
	defer tx.Close()
	ch := make(chan int)
	rx.Forward(t.Context(), ch, broadcast.ForwardOptions{Close: true})
	sendWait := func(v int) bool {
		return ends(func(ctx context.Context) error {
			_, err := tx.SendWait(ctx, v)
			return err
		})
	}
	testkit.Equal(t, "one held and one in the ring", sendWait(1) && sendWait(2), true)
	roomy := tx.Subscribe()
	testkit.Equal(t, "a third", sendWait(3), false)
	testkit.Equal(t, "sent to one with room", roomy.Len(), 0)
	testkit.Equal(t, "flushed", ends(tx.Flush), false)
	testkit.Equal(t, "still on their way", [2]int{<-ch, <-ch}, [2]int{1, 2})
}

func adviceSelfWait(t *testing.T) {
	tx, rx := broadcast.Channel[int](16)
	defer tx.Close()
	flushed := make(chan bool)
	rx.Consume(t.Context(), func(int) { flushed <- ends(tx.Flush) }, nil)
	tx.Send(1)
	testkit.Equal(t, "flushed", <-flushed, false)
}

func adviceMatch(t *testing.T) {
	ts := broadcast.NewTopics[string, int](16)
	defer ts.Close()
	ts.WhileSubscribed(t.Context(), func(_ context.Context, key string) { t.Error("a producer began for", key) })
	in := ts.NewInbox(16)
	defer in.Close()
	in.Match(func(key string, _ int) bool { return key == "a" })
	ts.Send("a", 1)
	testkit.Equal(t, "receivers", ts.Stats("a").Receivers, 0)
	testkit.Equal(t, "flushed another key", ends(func(ctx context.Context) error { return ts.Flush(ctx, "b") }), false)
}

func adviceReplayRoom(t *testing.T) {
	const capacity = 8
	tx := broadcast.New[int](capacity, broadcast.WithHistory())
	defer tx.Close()
	tx.SendBatch(make([]int, capacity))
	for replay := range capacity + 1 {
		for _, live := range []int{capacity - replay, capacity - replay + 1} {
			got := evicts(tx.SubscribeLast(replay), func() { tx.SendBatch(make([]int, live)) })
			if want := replay+live > capacity; got != want {
				t.Errorf("%d replayed and %d live: evicted is %v", replay, live, got)
			}
		}
	}
}

func adviceResumeRoom(t *testing.T) {
	tx, rx := broadcast.Channel[int](8, broadcast.WithHistory())
	defer tx.Close()
	saved := rx.Bookmark()
	rx.Close()
	tx.SendBatch(make([]int, 20))

	rx, _ = tx.Resume(saved)
	testkit.Equal(t, "evicted with no send", evicts(rx, func() {}), true)
	rx, _ = tx.Resume(saved)
	testkit.Equal(t, "skipped", rx.SkipToLast(tx.Cap()/2), 16)
	testkit.Equal(t, "evicted after the skip", evicts(rx, func() { tx.SendBatch(make([]int, 4)) }), false)
}

func adviceByteRoom(t *testing.T) {
	tx := broadcast.New[int](64, broadcast.WithHistory(), broadcast.WithMaxBytes(100, func(size int) int { return size }))
	defer tx.Close()
	tx.Send(50)
	testkit.Equal(t, "evicted with room", evicts(tx.SubscribeLast(1), func() { tx.Send(50) }), false)
	testkit.Equal(t, "evicted without", evicts(tx.SubscribeLast(1), func() { tx.Send(51) }), true)
}

func adviceAway(t *testing.T) {
	rooms := broadcast.NewTopics[string, int](2, broadcast.WithMaxAge(time.Hour))
	defer rooms.Close()
	rx, in := rooms.Subscribe("go"), rooms.NewInbox(2)
	in.Add("go")
	saved := rx.Bookmark()
	_, err := rooms.Resume("go", in.Bookmark())
	testkit.Equal(t, "an inbox's bookmark is stale", errors.Is(err, broadcast.ErrStaleBookmark), true)
	rx.Close()
	in.Close()

	for v := range 5 {
		rooms.Send("go", v)
	}
	rx, _ = rooms.Resume("go", saved)
	testkit.Equal(t, "back soon", testkit.Drain(rx), "lagged 3, 3, 4, empty")
	rx.Close()

	synctest.Wait()
	<-time.After(2*time.Hour + time.Second)
	_, err = rooms.Resume("go", saved)
	testkit.Equal(t, "stale once the topic has gone", errors.Is(err, broadcast.ErrStaleBookmark), true)
}

func adviceJobLog(t *testing.T) {
	logs := broadcast.NewTopics[string, string](16, broadcast.WithMaxAge(time.Hour))
	defer logs.Close()
	view := func(job string) string {
		rx, err := logs.SubscribeAt(job, 0)
		if err != nil {
			t.Fatal(err)
		}
		defer rx.Close()
		return testkit.Drain(rx)
	}
	unknown := view("unknown")
	logs.Send("closed", "end")
	logs.CloseTopic("closed", nil)
	testkit.Equal(t, "after CloseTopic", view("closed"), unknown)

	logs.Send("job", "start")
	<-time.After(30 * time.Minute)
	logs.Send("job", "end")
	<-time.After(29 * time.Minute)
	testkit.Equal(t, "within the age of the start", view("job"), "start, end, empty")
	<-time.After(2 * time.Minute)
	testkit.Equal(t, "within the age of the end", view("job"), "lagged 1, end, empty")
	<-time.After(2*time.Hour + time.Second)
	testkit.Equal(t, "expired", view("job"), unknown)
}

func adviceFollowUps(t *testing.T) {
	lastHandled := func(flush func(*broadcast.Sender[int])) (last int) {
		tx, rx := broadcast.Channel[int](16)
		done := rx.Consume(t.Context(), func(step int) {
			<-time.After(time.Millisecond)
			last = step
			if step < 5 {
				tx.Send(step + 1)
			}
		}, nil)
		tx.Send(1)
		flush(tx)
		tx.Close()
		<-done
		return last
	}
	testkit.Equal(t, "after one flush", lastHandled(func(tx *broadcast.Sender[int]) { tx.Flush(t.Context()) }), 2)
	testkit.Equal(t, "after the loop", lastHandled(func(tx *broadcast.Sender[int]) {
		for sent := uint64(0); sent != tx.Totals().Sent; {
			sent = tx.Totals().Sent
			tx.Flush(t.Context())
		}
	}), 5)
}

func adviceFlush(t *testing.T) {
	tx, loop := broadcast.Channel[int](16)
	defer loop.Close()
	handled := make(chan struct{})
	go func() {
		for range loop.All(t.Context()) {
			<-handled
		}
	}()
	consumer := tx.Subscribe()
	done := consumer.Consume(t.Context(), func(int) { <-handled }, nil)
	tx.Send(1)
	tx.Close()

	testkit.Equal(t, "flushed during a callback", ends(tx.Flush), false)
	consumer.Unsubscribe()
	testkit.Equal(t, "flushed while a loop and an unsubscribed consumer are busy", ends(tx.Flush), true)
	testkit.Equal(t, "done", testkit.Fired(done), false)
	close(handled)
	<-done
}

func adviceFullChan(t *testing.T) {
	tx, rx := broadcast.Channel[int](16)
	ctx, cancel := context.WithCancel(t.Context())
	done := rx.Forward(ctx, make(chan int, 1), broadcast.ForwardOptions{})
	tx.SendBatch([]int{1, 2})
	tx.Close()
	synctest.Wait()
	testkit.Equal(t, "done after Close", testkit.Fired(done), false)
	cancel()
	<-done
	testkit.Equal(t, "ended by the cancel", errors.Is(rx.Err(), context.Canceled), true)
}

func adviceDoneContext(t *testing.T) {
	tx, rx := broadcast.Channel[int](16)
	tx.Send(1)
	tx.Close()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	<-rx.Consume(ctx, func(v int) { t.Error("drained", v) }, nil)
}

func adviceSteal(t *testing.T) {
	tx, rx := broadcast.Channel[int](16)
	var got []int
	proceed := make(chan struct{})
	done := rx.Consume(t.Context(), func(v int) {
		<-proceed
		got = append(got, v)
	}, func(uint64) { t.Error("the callback was told") })
	testkit.Send(t, tx, 1, 2, 3)
	synctest.Wait()
	testkit.Equal(t, "stolen", testkit.Outcome(rx.TryRecv()), "2")
	close(proceed)
	tx.Close()
	<-done
	testkit.Equal(t, "left for the callback", got, []int{1, 3})
}

func adviceHandOver(t *testing.T) {
	const topicReceivers, inboxes = 16, 100
	ts := broadcast.NewTopics[string, int](16)
	defer ts.Close()
	ch := make(chan int, topicReceivers+inboxes)
	for range topicReceivers {
		ts.Subscribe("k").Forward(t.Context(), ch, broadcast.ForwardOptions{})
	}
	for range inboxes {
		in := ts.NewInbox(16)
		in.Add("k")
		in.ForwardValues(t.Context(), ch, broadcast.ForwardOptions{})
	}
	ts.Send("k", 1)
	testkit.Equal(t, "in the chan when Send returns", len(ch), cap(ch))
}

func adviceRetry(t *testing.T) {
	ts := broadcast.NewTopics[string, int](16)
	defer ts.Close()
	stalled, healthy := ts.NewInbox(1), ts.NewInbox(16)
	stalled.Add("k")
	ts.Send("k", 0)
	healthy.Add("k")

	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	testkit.Equal(t, "SendWait", fmt.Sprint(ts.SendWait(ctx, "k", 1)), "1 context deadline exceeded")
	testkit.Equal(t, "TrySend", fmt.Sprint(ts.TrySend("k", 1)), "1 broadcast: channel is full")
	testkit.Equal(t, "the healthy inbox", testkit.Drain(healthy.Receiver), "{k 1}, {k 1}, empty")

	kept := broadcast.NewTopics[string, int](16, broadcast.WithHistory())
	defer kept.Close()
	kept.NewInbox(1).Add("k")
	kept.Send("k", 0)
	testkit.Equal(t, "with history", fmt.Sprint(kept.TrySend("k", 1)), "0 broadcast: channel is full")
	testkit.Equal(t, "kept at a count of 0", testkit.Drain(kept.SubscribeLast("k", 1)), "1, empty")
}

func adviceHistory(t *testing.T) {
	replay := func(opt broadcast.Option) string {
		ts := broadcast.NewTopics[string, int](16, opt)
		defer ts.Close()
		ts.Send("k", 1)
		return testkit.Drain(ts.SubscribeLast("k", 1))
	}
	testkit.Equal(t, "WithHistory", replay(broadcast.WithHistory()), "1, empty")
	testkit.Equal(t, "WithMaxAge", replay(broadcast.WithMaxAge(time.Hour)), "1, empty")
	testkit.Equal(t, "WithMaxBytes", replay(broadcast.WithMaxBytes(8, func(int) int { return 1 })), "empty")
	testkit.Equal(t, "WithMaxIdleTopics", replay(broadcast.WithMaxIdleTopics(8)), "empty")
}

func adviceAddLast(t *testing.T) {
	ts := broadcast.NewTopics[string, int](1, broadcast.WithHistory())
	defer ts.Close()
	in := ts.NewInbox(2)
	in.Add("k")
	for v := range 3 {
		ts.Send("k", v)
	}
	for range 3 {
		testkit.Equal(t, "with a full inbox", testkit.Outcome(in.TryRecv()), "lagged 1")
		in.AddLast("k")
	}
	in.SkipToLast(0)
	in.AddLast("k")
	testkit.Equal(t, "after the skip", testkit.Drain(in.Receiver), "{k 2}, empty")
}

func adviceRestarts(t *testing.T) {
	ts := broadcast.NewTopics[string, int](1, broadcast.WithHistory())
	defer ts.Close()
	calls := make(chan time.Time)
	ts.WhileSubscribed(t.Context(), func(ctx context.Context, key string) {
		select {
		case calls <- time.Now():
		case <-ctx.Done():
		}
		ts.Send(key, 1)
		ts.CloseTopic(key, nil)
	})
	ts.NewInbox(1).Add("k")
	var delays []int64
	for last := <-calls; len(delays) < 10; {
		now := <-calls
		delays, last = append(delays, now.Sub(last).Milliseconds()), now
	}
	testkit.Equal(t, "delays in ms", delays, []int64{0, 10, 20, 40, 80, 160, 320, 640, 1000, 1000})
}

func adviceLost(t *testing.T) {
	tx, rx := broadcast.Channel[int](1024, broadcast.WithMaxBytes(100, func(size int) int { return size }))
	defer tx.Close()
	testkit.Send(t, tx, 100, 100, 100)
	testkit.Equal(t, "totals", tx.Totals(), broadcast.Totals{Sent: 3, Lost: 2, Receivers: 1, MaxBacklog: 3})
	rx.Close()
	testkit.Equal(t, "lost after the close", tx.Totals().Lost, 2)
	testkit.Equal(t, "missed", tx.Stats().Missed, 0)
}

func adviceFirstClose(t *testing.T) {
	tx, rx := broadcast.Channel[int](1)
	clone := tx.Clone()
	tx.Close()
	tx.CloseWithError(errors.New("too late"))
	testkit.Equal(t, "while a clone is open", testkit.Drain(rx), "empty")
	clone.Close()
	testkit.Equal(t, "a channel", testkit.Drain(rx), "closed")

	ts := broadcast.NewTopics[string, int](1)
	ts.Close()
	ts.CloseWithError(errors.New("too late"))
	testkit.Equal(t, "a topic", testkit.Drain(ts.Subscribe("k")), "closed")
}

func adviceFlushKeys(t *testing.T) {
	ts := broadcast.NewTopics[string, int](16)
	defer ts.Close()
	flushes := func(keys []string) bool {
		return ends(func(ctx context.Context) error { return ts.Flush(ctx, keys...) })
	}
	stalled := ts.Subscribe("k")
	ts.Send("k", 1)
	testkit.Equal(t, "another key", flushes([]string{"other"}), true)
	testkit.Equal(t, "an empty slice", flushes([]string{}), false)
	ts.CloseTopic("k", nil)
	testkit.Equal(t, "after CloseTopic", flushes([]string{"k"}) && flushes(nil), true)
	testkit.Equal(t, "unread", stalled.Len(), 1)
}

func adviceMatchFlush(t *testing.T) {
	ts := broadcast.NewTopics[string, int](16)
	defer ts.Close()
	in, flushed := ts.NewInbox(16), make(chan bool)
	in.Match(func(key string, _ int) bool { return key == "a" })
	in.Consume(t.Context(), func(broadcast.Message[string, int]) {
		flushed <- ends(func(ctx context.Context) error { return ts.Flush(ctx, "b") })
	}, nil)
	ts.Send("a", 1)
	testkit.Equal(t, "flushed another key", <-flushed, false)
}
