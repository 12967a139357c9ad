//go:build !broadcast_modelcheck

package verify

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
)

// These tests run what docs/migrating.md says in prose, beyond its examples.

func TestMigratingAdvice(t *testing.T) {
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
		for sent := uint64(0); sent != tx.Stats().Sent; {
			sent = tx.Stats().Sent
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
