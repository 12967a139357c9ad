package broadcast_test

import (
	"context"
	"runtime"
	"runtime/debug"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"
	"weak"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// allocated returns the objects and bytes that the process allocates during f.
func allocated(f func()) (objects, bytes uint64) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.Mallocs - before.Mallocs, after.TotalAlloc - before.TotalAlloc
}

func atMost[N int | int64 | uint64](t *testing.T, what string, got, limit N) {
	t.Helper()
	if t.Logf("%s: %d", what, got); got > limit {
		t.Errorf("%s: %d, want at most %d", what, got, limit)
	}
}

func TestIdleChannelsDoNoWork(t *testing.T) {
	const channels, cycles = 2000, 5
	vs, watched := blobs(channels)
	receivers := make([]*broadcast.Receiver[*blob], channels)
	for i := range receivers {
		tx, rx := broadcast.Channel[*blob](4)
		Send(t, tx, nil, vs[i])
		rx.TryRecv()
		receivers[i] = rx
	}
	clear(vs)
	Equal(t, "unread values", len(survivors(watched)), channels)
	objects, _ := allocated(func() {
		for range cycles {
			collect()
		}
	})
	atMost(t, "objects allocated while idle", objects, 20*cycles) // collect's own
	for _, rx := range receivers {
		rx.TryRecv()
	}
	Equal(t, "values once read", survivors(watched), nil)
	runtime.KeepAlive(receivers)
}

// One collection frees what the channel has let go of. What it releases only
// after a collection is still alive then.
func TestReadValuesGoWithoutACollection(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	for _, c := range []struct {
		name                   string
		receivers, burst, gone int
	}{
		{"in step", 1, 1, 0},
		{"a backlog", 1, 1000, 0},
		{"many receivers", 50, 10, 0},
		{"most receivers have left", 2, 1, 500},
	} {
		tx := broadcast.New[*blob](1024)
		var receivers []*broadcast.Receiver[*blob]
		for range c.receivers + c.gone {
			receivers = append(receivers, tx.Subscribe())
		}
		Send(t, tx, nil)
		for i, rx := range receivers {
			if rx.TryRecv(); i < c.gone {
				rx.Close()
			}
		}
		vs, watched := blobs(max(400, c.burst))
		for i := 0; i < len(vs); i += c.burst {
			Send(t, tx, vs[i:i+c.burst]...)
			for _, rx := range receivers[c.gone:] {
				rx.RecvBatch(t.Context(), make([]*blob, c.burst))
			}
		}
		clear(vs)
		runtime.GC()
		atMost(t, c.name+": read values held", alive(watched), 17+c.receivers)
		runtime.KeepAlive(receivers)
	}
}

func alive[T any](values []weak.Pointer[T]) (n int) {
	for _, v := range values {
		if v.Value() != nil {
			n++
		}
	}
	return n
}

// footprint returns the live bytes of one of many things that build makes.
func footprint[V any](t *testing.T, count int, build func(*testing.T) V) (bytes int64) {
	synctest.Test(t, func(t *testing.T) {
		things := make([]V, count)
		build(t) // for what the first one shares with the rest
		before := LiveHeap()
		for i := range things {
			things[i] = build(t)
		}
		bytes = (LiveHeap() - before) / int64(count)
		runtime.KeepAlive(things)
	})
	return bytes
}

type handles[T any] struct {
	tx *broadcast.Sender[T]
	rx *broadcast.Receiver[T]
}

// slept returns a channel whose one receiver has slept for each of n messages.
func slept[T any](ctx context.Context, capacity, n int, opts ...broadcast.Option) handles[T] {
	tx, rx := broadcast.Channel[T](capacity, opts...)
	go func() {
		for range n {
			rx.Recv(ctx)
		}
	}()
	for range n {
		synctest.Wait()
		var v T
		tx.Send(v)
	}
	synctest.Wait()
	return handles[T]{tx, rx}
}

func smallChannel[T any](t *testing.T) int64 {
	return footprint(t, 500, func(t *testing.T) handles[T] { return slept[T](t.Context(), 1, 3) })
}

func TestSmallChannelIsSmall(t *testing.T) {
	atMost(t, "bytes of a channel of int", smallChannel[int](t), 1250)
	atMost(t, "bytes of a channel of [6]string", smallChannel[[6]string](t), 1500)
}

// The formula is that of docs/performance.md.
func TestFullRingIsNoLargerForSleeping(t *testing.T) {
	fullRing[int](t)
	fullRing[[6]string](t)
}

func fullRing[T any](t *testing.T) {
	const capacity = 4096
	var v T
	perSlot := int64(unsafe.Sizeof(v)) + map[string]int64{"lockfree": 24, "lockbased": 40}[broadcast.Implementation]
	bytes := footprint(t, 4, func(t *testing.T) handles[T] {
		return slept[T](t.Context(), capacity, capacity, broadcast.WithHistory())
	})
	atMost(t, "bytes of a full ring", bytes, capacity*perSlot*9/8) // size classes round up by an eighth at most
}

func visitBytes[T any]() uint64 {
	const visits = 200
	tx := broadcast.New[T](1)
	_, bytes := allocated(func() {
		for range visits {
			rx := tx.Subscribe()
			rx.Ready()
			rx.Clone().Unsubscribe()
			rx.Close()
		}
	})
	return bytes / visits
}

func TestOnlyAMessageCostsTheSizeOfT(t *testing.T) {
	atMost(t, "bytes to subscribe, wait and close", visitBytes[[32 << 10]byte](), visitBytes[int]()*21/20)
}

func TestIdleConsumerIsSmall(t *testing.T) {
	tx := broadcast.New[int](1)
	f, goroutines := func(int) {}, 0
	atMost(t, "bytes of a consumer", footprint(t, 5000, func(t *testing.T) *broadcast.Receiver[int] {
		rx := tx.Subscribe()
		rx.Consume(t.Context(), f, nil)
		goroutines = max(goroutines, runtime.NumGoroutine())
		return rx
	}), 650)
	atMost(t, "goroutines", goroutines, 20)
}

// A call with a context of its own costs the same whatever came before it.
func TestContextsCostNoMoreThanASelect(t *testing.T) {
	const calls = 2000
	measure := func(before int, uses int) (objects uint64) {
		synctest.Test(t, func(t *testing.T) {
			tx, rx := broadcast.Channel[int](1)
			next := make(chan context.Context)
			defer close(next)
			go func() {
				for ctx := range next {
					rx.Recv(ctx)
				}
			}()
			use := func(n int) {
				ctx, cancel := context.WithTimeout(context.Background(), time.Hour)
				for range n {
					next <- ctx
					synctest.Wait()
					tx.Send(1)
					synctest.Wait()
				}
				cancel()
				synctest.Wait()
			}
			use(before)
			objects, _ = allocated(func() {
				for range calls {
					use(uses)
				}
			})
			if broadcast.Implementation == "lockfree" {
				objects -= uint64(calls * uses) // the messages
			}
		})
		return objects
	}
	plain := measure(0, 1)
	atMost(t, "objects after a context was hooked", measure(3, 1), plain+calls/10)
	atMost(t, "objects with three calls to a context", measure(0, 3), plain+calls/10)
}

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
	}), byEngine(9, 6)) // one is the Receiver itself
}

// Values and keys stay on the caller's stack. An allocation here may mean that a closure
// of slot.go has been stored, or passed through an interface.
func TestOnlyACellIsAllocated(t *testing.T) {
	ctx, cell := t.Context(), byEngine(1, 0)
	tx, rx := broadcast.Channel[string](4)
	ts := broadcast.NewTopics[string, string](4)
	topic := ts.Subscribe("topic")
	withInboxes := broadcast.NewTopics[string, string](4)
	closed := broadcast.New[string](4)
	closed.Close()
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
		"refused":     {0, func() { closed.Send("v") }},
		"TrySend":     {cell, func() { ts.TrySend("topic", "v"); topic.TryRecv() }},
		"Flush":       {0, func() { tx.Flush(ctx); withInboxes.Flush(ctx, "added", "none"); ts.Flush(ctx) }},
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
		}), 660)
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
