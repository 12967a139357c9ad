package broadcast_test

import (
	"context"
	"maps"
	"runtime"
	"runtime/metrics"
	"slices"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

type blob [64]byte

// collect runs the collector, and waits for the cleanups that it has queued. They
// run in no order, so one of our own would not show that the others have.
func collect() {
	runtime.GC()
	counts := []metrics.Sample{{Name: "/gc/cleanups/queued:cleanups"}, {Name: "/gc/cleanups/executed:cleanups"}}
	for metrics.Read(counts); counts[1].Value.Uint64() < counts[0].Value.Uint64(); metrics.Read(counts) {
		runtime.Gosched()
	}
}

// survivors returns the indexes of the values that outlive a few collections.
func survivors[T any](values []weak.Pointer[T]) (alive []int) {
	for range 8 {
		collect()
	}
	for i, v := range values {
		if v.Value() != nil {
			alive = append(alive, i)
		}
	}
	return alive
}

func blobs(n int) (strong []*blob, watched []weak.Pointer[blob]) {
	for i := range n {
		strong = append(strong, new(blob))
		watched = append(watched, weak.Make(strong[i]))
	}
	return strong, watched
}

func TestReadValuesAreReleased(t *testing.T) {
	for _, batch := range []bool{false, true} {
		tx, fast := broadcast.Channel[*blob](4)
		slow := tx.Subscribe()
		for round := range 2 { // the second round starts from a swept ring
			vs, watched := blobs(6)
			if batch {
				tx.SendBatch(vs)
			} else {
				Send(t, tx, vs...)
			}
			clear(vs)
			Drain(fast)
			Equal(t, "after overwriting", survivors(watched), []int{2, 3, 4, 5})
			slow.TryRecv() // the lag
			slow.TryRecv()
			Equal(t, "after one read", survivors(watched), []int{3, 4, 5})
			if round == 0 {
				Drain(slow)
			} else {
				slow.Close()
			}
			Equal(t, "at the end", survivors(watched), nil)
		}
		runtime.KeepAlive(tx)
		runtime.KeepAlive(slow)
	}
}

func TestPointersAreFoundInsideValues(t *testing.T) {
	type nested struct {
		_     int
		inner [2]struct{ p *blob }
	}
	released(t, func(b *blob) (n nested) { n.inner[1].p = b; return n })
	released(t, func(b *blob) []byte { return b[:] })
	released(t, func(b *blob) any { return b })
	released(t, func(b *blob) func() byte { return func() byte { return b[0] } })
}

func released[T any](t *testing.T, wrap func(*blob) T) {
	tx, rx := broadcast.Channel[T](4)
	vs, watched := blobs(2)
	Send(t, tx, wrap(vs[0]), wrap(vs[1]))
	clear(vs)
	rx.TryRecv()
	Equal(t, "survivors", survivors(watched), []int{1})
	runtime.KeepAlive(rx)
}

func TestHistoryKeepsReadValues(t *testing.T) {
	tx, rx := broadcast.Channel[*blob](2, broadcast.WithHistory())
	vs, watched := blobs(3)
	Send(t, tx, vs...)
	clear(vs)
	Drain(rx)
	Equal(t, "survivors", survivors(watched), []int{1, 2})
	runtime.KeepAlive(tx)
}

func TestAbandonedChannelIsCollected(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	vs, watched := blobs(1)
	func() {
		tx, rx := broadcast.Channel[*blob](2)
		for range 100 { // enough for some to sleep, and so to hook ctx
			go tx.Send(nil)
			rx.Recv(ctx)
		}
		Send(t, tx, vs[0])
	}()
	clear(vs)
	Equal(t, "survivors", survivors(watched), nil)
}

func TestForgottenHandlesStayOpen(t *testing.T) {
	tx := broadcast.New[int](1)
	tx.Subscribe()
	tx.Clone()
	tx.Downgrade()
	collect()
	collect()
	Equal(t, "counts", []int{tx.ReceiverCount(), tx.StrongCount(), tx.WeakCount()}, []int{1, 2, 1})
}

// sleeper returns a new receiver that has slept under each of ctxs in turn. The
// second sleep under one context hooks it.
func sleeper(tx *broadcast.Sender[int], ctxs ...context.Context) *broadcast.Receiver[int] {
	rx := tx.Subscribe()
	for _, ctx := range ctxs {
		result := recv(ctx, rx)
		tx.Send(1)
		result()
	}
	return rx
}

func TestMemoryDoesNotGrowWithHistory(t *testing.T) {
	type env struct {
		ctx context.Context
		tx  *broadcast.Sender[int]
		rx  *broadcast.Receiver[int]
	}
	for name, step := range map[string]func(env){
		"sends":           func(e env) { e.tx.Send(1) },
		"abandoned Ready": func(e env) { e.rx.Ready() },
		"Ready and send":  func(e env) { e.rx.Ready(); e.tx.Send(1); e.rx.TryRecv() },
		"closed handles":  func(e env) { e.tx.Clone().Close(); e.tx.Downgrade().Close(); e.rx.Clone().Close() },
		"closed waiters":  func(e env) { rx := e.tx.Subscribe(); rx.Ready(); rx.Close() },
		"consumers":       func(e env) { rx := e.tx.Subscribe(); rx.Consume(e.ctx, func(int) {}, nil); rx.Close() },
		"unsubscribed":    func(e env) { rx := e.tx.Subscribe(); e.tx.Send(1); rx.Unsubscribe() },
		"stopped watches": func(e env) { e.rx.AfterLag(func() {})() },
		"closed watchers": func(e env) { rx := e.tx.Subscribe(); rx.AfterLag(func() {}); rx.Close() },
		"cancelled senders and flushes": func(e env) {
			e.tx.SendBatch([]int{1, 2, 3, 4})
			ctx, cancel := context.WithCancel(e.ctx)
			go e.tx.SendWait(ctx, 1)
			go e.tx.Flush(ctx)
			synctest.Wait()
			cancel()
			synctest.Wait()
		},
		"rounds past a blocked consumer": func(e env) {
			if e.tx.ReceiverCount() == 1 {
				e.tx.Subscribe().Consume(e.ctx, func(int) { <-e.ctx.Done() }, nil)
				e.tx.Subscribe().Consume(e.ctx, func(int) {}, nil)
			}
			e.tx.Send(1)
			synctest.Wait()
		},
		"calls on a closed receiver": func(e env) {
			e.rx.Close()
			e.rx.Ready()
			e.rx.Recv(e.ctx)
			e.rx.Clone().Ready()
		},
		"calls on a closed channel": func(e env) {
			e.tx.Close()
			e.rx.Ready()
			e.rx.Recv(e.ctx)
			e.tx.SendWait(e.ctx, 1)
			e.tx.NoReceivers()
		},
		"cancelled waits": func(e env) {
			ctx, cancel := context.WithCancel(e.ctx)
			result := recv(ctx, e.rx)
			cancel()
			result()
		},
		"hooked, then closed":       func(e env) { sleeper(e.tx, e.ctx, e.ctx).Close() },
		"hooked, then unsubscribed": func(e env) { sleeper(e.tx, e.ctx, e.ctx).Unsubscribe() },
		"hooked, then another context": func(e env) {
			other, cancel := context.WithCancel(e.ctx)
			defer cancel()
			sleeper(e.tx, e.ctx, e.ctx, other).Close()
		},
		"hooked, then drained and dropped": func(e env) {
			tx := broadcast.New[int](1)
			rx := sleeper(tx, e.ctx, e.ctx)
			tx.Close()
			rx.Recv(e.ctx)
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			tx, rx := broadcast.Channel[int](4)
			const steps = 10_000
			before := LiveHeap()
			for range steps {
				step(env{t.Context(), tx, rx})
			}
			if grew := LiveHeap() - before; grew > 8*steps { // the smallest node is 16 bytes
				t.Errorf("%s: the heap grew by %d bytes in %d steps", name, grew, steps)
			}
			runtime.KeepAlive(rx)
		})
	}
}

func TestClosedReceiversAreNotKeptByOthers(t *testing.T) {
	for _, woken := range []string{"never", "before closing", "after closing"} {
		synctest.Test(t, func(t *testing.T) {
			tx := broadcast.New[int](1)
			receivers := make([]*broadcast.Receiver[int], 10_000)
			before := LiveHeap()
			for i := range receivers {
				receivers[i] = tx.Subscribe()
				receivers[i].Ready()
			}
			open, closed := receivers[len(receivers)-1], receivers[len(receivers)-2]
			if woken == "before closing" {
				Send(t, tx, 1)
				synctest.Wait()
			}
			for i, rx := range receivers[:len(receivers)-1] {
				if rx.Close(); woken == "after closing" && i == len(receivers)/3 {
					Send(t, tx, 1)
					synctest.Wait()
				}
			}
			clear(receivers)
			if kept := LiveHeap() - before; kept > 8*int64(len(receivers)) {
				t.Errorf("woken %s: two handles keep %d bytes", woken, kept)
			}
			runtime.KeepAlive([]any{open, closed, receivers})
		})
	}
}

// The search for the slowest receiver passes a crowd and waits at a stalled one.
func TestClosedReceiversAreNotKeptByAStalledOne(t *testing.T) {
	const n = 20_000
	tx, stalled := broadcast.Channel[*int](4)
	before := LiveHeap()
	crowd := make([]*broadcast.Receiver[*int], n)
	for i := range crowd {
		crowd[i] = tx.Subscribe()
	}
	tx.SendBatch(make([]*int, 2*n))
	last := tx.Subscribe()
	tx.Send(nil)
	last.SkipToLast(0)
	for _, rx := range crowd {
		rx.SkipToLast(1)
	}
	for _, rx := range slices.Backward(crowd) {
		rx.Close()
	}
	last.Close()
	if grown := LiveHeap() - before; grown > 4*n {
		t.Errorf("%d bytes are held for one receiver", grown)
	}
	runtime.KeepAlive(stalled)
}

func TestUnsubscribedValuesAreReleased(t *testing.T) {
	tx, rx := broadcast.Channel[*blob](4)
	for range 10 { // so that nothing is pruned
		defer tx.Subscribe().Close()
	}
	vs, watched := blobs(3)
	Send(t, tx, vs...)
	clear(vs)
	rx.Unsubscribe()
	Send(t, tx, nil, nil, nil, nil)
	rx.TryRecv()
	Equal(t, "after one read", survivors(watched), []int{1, 2})
	runtime.KeepAlive(rx)
	Equal(t, "once it is dropped", survivors(watched), nil)
}

func TestEndedInboxIsNotKeptByItsTopics(t *testing.T) {
	type inbox = *broadcast.Inbox[int, int]
	const capacity = 1 << 15
	for name, end := range map[string]func(inbox){
		"Close":            func(in inbox) { in.Close() },
		"Unsubscribe":      func(in inbox) { in.Unsubscribe() },
		"Match(nil) first": func(in inbox) { in.Match(nil); in.Close() },
		"Consume":          func(in inbox) { <-in.Consume(t.Context(), func(broadcast.Message[int, int]) { in.Close() }, nil) },
	} {
		ts := broadcast.NewTopics[int, int](1)
		ts.NewInbox(1).Match(func(int, int) bool { return false })
		before := LiveHeap()
		func() {
			in, captured := inboxFor(ts, capacity, 1), make([]byte, 1<<20)
			in.Match(func(key, _ int) bool { return captured[key] == 0 })
			for v := range capacity {
				ts.Send(0, v)
			}
			end(in)
		}()
		collect()
		atMost(t, name+": bytes kept", LiveHeap()-before, 64<<10)
		runtime.KeepAlive(ts)
	}
}

func TestTimerDoesNotKeepWhatHasBeenDropped(t *testing.T) {
	hour := broadcast.WithMaxAge(time.Hour)
	uses := map[string]func(*blob){
		"closed Topics": func(v *blob) { ts := broadcast.NewTopics[int, *blob](1, hour); ts.Send(0, v); ts.Close() },
		"open Topics":   func(v *blob) { broadcast.NewTopics[int, *blob](1, hour).Send(0, v) },
		"key":           func(v *blob) { broadcast.NewTopics[*blob, int](1, hour).Subscribe(v).Close() },
		"closed Sender": func(v *blob) { tx := broadcast.New[*blob](1, hour); tx.Send(v); tx.Close() },
		"open Sender":   func(v *blob) { broadcast.New[*blob](1, hour).Send(v) },
	}
	names := slices.Sorted(maps.Keys(uses))
	vs, watched := blobs(len(names))
	for i, name := range names {
		uses[name](vs[i])
	}
	clear(vs)
	for _, i := range survivors(watched) {
		t.Errorf("a dropped %s is kept", names[i])
	}
}

// The runtime keeps its goroutines for ever, so a first crowd pays for those.
func TestMemoryFallsAfterACrowdOfKeys(t *testing.T) {
	const keys = 30_000
	crowd := func(t *testing.T, viaInbox bool) (kept int64) {
		ts := broadcast.NewTopics[int, int](1)
		defer ts.Close()
		ts.WhileSubscribed(t.Context(), func(ctx context.Context, _ int) { <-ctx.Done() })
		in, receivers := ts.NewInbox(1), make([]*broadcast.Receiver[int], keys)
		before := LiveHeap()
		for key := range keys {
			if viaInbox {
				in.Add(key)
			} else {
				receivers[key] = ts.Subscribe(key)
			}
		}
		synctest.Wait()
		for key, rx := range receivers {
			if in.Remove(key); rx != nil {
				rx.Close()
			}
		}
		clear(receivers)
		synctest.Wait()
		defer runtime.KeepAlive([]any{in, receivers})
		return LiveHeap() - before
	}
	synctest.Test(t, func(t *testing.T) {
		crowd(t, false)
		atMost(t, "bytes kept after topics", crowd(t, false), 512<<10)
		atMost(t, "bytes kept after the keys of an inbox", crowd(t, true), 512<<10)
	})
}

func TestMemoryFallsAfterACrowdOfClosedTopics(t *testing.T) {
	ts, receivers := broadcast.NewTopics[int, int](1), make([]*broadcast.Receiver[int], 30_000)
	before := LiveHeap()
	for key := range receivers {
		receivers[key] = ts.Subscribe(key)
		ts.CloseTopic(key, nil)
	}
	for _, rx := range receivers {
		rx.Close()
	}
	clear(receivers)
	atMost(t, "bytes kept", LiveHeap()-before, 64<<10)
	runtime.KeepAlive([]any{ts, receivers})
}
