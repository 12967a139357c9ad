// This file tests how handles and values meet the compiler and the runtime.

package broadcast_test

import (
	"context"
	"reflect"
	"runtime"
	"runtime/metrics"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

func TestNilAndZeroHandlesNameTheConstructor(t *testing.T) {
	for constructor, zero := range map[string]reflect.Value{
		"New":       reflect.ValueOf(new(broadcast.Sender[int])),
		"Downgrade": reflect.ValueOf(new(broadcast.WeakSender[int])),
		"NewTopics": reflect.ValueOf(new(broadcast.Topics[int, int])),
		"Subscribe": reflect.ValueOf(new(broadcast.Receiver[int])),
	} {
		for _, handle := range []reflect.Value{zero, reflect.Zero(zero.Type())} {
			for method, call := range handle.Methods() {
				var args []reflect.Value
				for in := range call.Type().Ins() {
					args = append(args, reflect.Zero(in))
				}
				if call.Type().IsVariadic() {
					args = args[:len(args)-1]
				}
				if got := PanicOf(func() { call.Call(args) }); !strings.Contains(got, constructor) {
					t.Errorf("%v.%s: panic %q does not name %s", handle.Type(), method.Name, got, constructor)
				}
			}
		}
	}
}

func TestNilAndZeroInboxesNameTheConstructor(t *testing.T) {
	for _, in := range []*broadcast.Inbox[int, int]{nil, {}} {
		for _, call := range []func(){
			func() { in.Add() },
			func() { in.AddLast() },
			func() { in.AddLast(1) },
			func() { in.Remove(1) },
			func() { in.Match(nil) },
			func() { in.ForwardValues(t.Context(), make(chan int), broadcast.ForwardOptions{}) },
		} {
			panicsWith(t, "Topics.NewInbox", call)
		}
	}
	zero := new(broadcast.Inbox[int, int])
	for _, call := range []func(){
		func() { zero.TryRecv() },
		func() { zero.SetLabel("") },
		func() { zero.Done() },
		func() { zero.AfterDone(func() {}) },
	} {
		panicsWith(t, "Topics.NewInbox", call)
	}
}

func TestNoHandleConvertsToAnother(t *testing.T) {
	type number int
	handles := []reflect.Type{
		reflect.TypeFor[broadcast.Sender[int]](),
		reflect.TypeFor[broadcast.Sender[number]](),
		reflect.TypeFor[broadcast.WeakSender[int]](),
		reflect.TypeFor[broadcast.WeakSender[number]](),
		reflect.TypeFor[broadcast.Receiver[int]](),
		reflect.TypeFor[broadcast.Receiver[number]](),
		reflect.TypeFor[broadcast.Receiver[broadcast.Message[int, int]]](),
		reflect.TypeFor[broadcast.Topics[int, int]](),
		reflect.TypeFor[broadcast.Topics[int, number]](),
		reflect.TypeFor[broadcast.Topics[number, int]](),
		reflect.TypeFor[broadcast.Inbox[int, int]](),
		reflect.TypeFor[broadcast.Inbox[int, number]](),
		reflect.TypeFor[broadcast.Inbox[number, int]](),
	}
	for _, from := range handles {
		for _, to := range handles {
			if from != to && (from.ConvertibleTo(to) || reflect.PointerTo(from).ConvertibleTo(reflect.PointerTo(to))) {
				t.Errorf("%v converts to %v", from, to)
			}
		}
	}
}

// finalize runs the collector, and waits for the finalizers and cleanups that it has queued.
func finalize() {
	counts := []metrics.Sample{{Name: "/gc/finalizers/queued:finalizers"}, {Name: "/gc/finalizers/executed:finalizers"}}
	for range 2 {
		collect()
		for metrics.Read(counts); counts[1].Value.Uint64() < counts[0].Value.Uint64(); metrics.Read(counts) {
			runtime.Gosched()
		}
	}
}

// A watcher records that the collector has found a handle unreachable.
type watcher struct {
	cleanup bool // rather than a finalizer
	fired   atomic.Bool
}

func watch[H any](w *watcher, handle *H) *H {
	if w.cleanup {
		runtime.AddCleanup(handle, func(w *watcher) { w.fired.Store(true) }, w)
	} else {
		runtime.SetFinalizer(handle, func(*H) { w.fired.Store(true) })
	}
	return handle
}

// The channel and the Topics outlive the handles, which are dropped while open.
func TestFinalizersAndCleanupsRunOnEveryHandle(t *testing.T) {
	tx, rx := broadcast.Channel[int](1)
	ts := broadcast.NewTopics[int, int](1)
	kinds := map[string]func(*watcher){
		"first Sender":        func(w *watcher) { watch(w, broadcast.New[int](1)) },
		"cloned Sender":       func(w *watcher) { watch(w, tx.Clone()) },
		"upgraded Sender":     func(w *watcher) { s, _ := tx.Downgrade().Upgrade(); watch(w, s) },
		"WeakSender":          func(w *watcher) { watch(w, tx.Downgrade()) },
		"first Receiver":      func(w *watcher) { _, rx := broadcast.Channel[int](1); watch(w, rx) },
		"Receiver":            func(w *watcher) { watch(w, tx.Subscribe()) },
		"cloned Receiver":     func(w *watcher) { watch(w, rx.Clone()) },
		"a topic's Receiver":  func(w *watcher) { watch(w, ts.Subscribe(1)) },
		"Topics":              func(w *watcher) { watch(w, broadcast.NewTopics[int, int](1)) },
		"Inbox":               func(w *watcher) { watch(w, inboxFor(ts, 1, 1)) },
		"an Inbox's Receiver": func(w *watcher) { watch(w, inboxFor(ts, 1, 1).Receiver) },
	}
	for _, cleanup := range []bool{false, true} {
		watchers := map[string]*watcher{}
		for name, drop := range kinds {
			watchers[name] = &watcher{cleanup: cleanup}
			drop(watchers[name])
		}
		finalize()
		for name, w := range watchers {
			if !w.fired.Load() {
				t.Errorf("%s: not collected (cleanup: %v)", name, cleanup)
			}
		}
	}
	runtime.KeepAlive([]any{tx, rx, ts})
}

func TestFinalizerMayCloseItsHandle(t *testing.T) {
	tx := broadcast.New[int](1)
	ts := broadcast.NewTopics[int, int](1)
	runtime.SetFinalizer(tx.Subscribe(), (*broadcast.Receiver[int]).Close)
	runtime.SetFinalizer(tx.Clone(), (*broadcast.Sender[int]).Close)
	runtime.SetFinalizer(tx.Downgrade(), (*broadcast.WeakSender[int]).Close)
	runtime.SetFinalizer(inboxFor(ts, 1, 1), (*broadcast.Inbox[int, int]).Close)
	finalize()
	Equal(t, "receivers, senders, weak senders and keys", []int{tx.ReceiverCount(), tx.StrongCount(), tx.WeakCount(), ts.Len()}, []int{0, 1, 0, 0})
}

// A finalizer that closes its handle would end the call.
func TestHandleInUseIsNotFinalized(t *testing.T) {
	type scene struct {
		ctx context.Context // ends the use
		w   *watcher
		tx  *broadcast.Sender[int]
		ts  *broadcast.Topics[int, int]
	}
	var none broadcast.ForwardOptions
	uses := map[string]func(scene){
		"Recv":      func(s scene) { watch(s.w, s.tx.Subscribe()).Recv(s.ctx) },
		"RecvBatch": func(s scene) { watch(s.w, s.tx.Subscribe()).RecvBatch(s.ctx, make([]int, 2)) },
		"All": func(s scene) {
			for range watch(s.w, s.tx.Subscribe()).All(s.ctx) {
			}
		},
		"SendWait": func(s scene) {
			tx, _ := broadcast.Channel[int](1)
			tx.Send(1)
			watch(s.w, tx).SendWait(s.ctx, 2)
		},
		"Topics.SendWait": func(s scene) {
			ts := broadcast.NewTopics[int, int](1)
			ts.Subscribe(0)
			ts.Send(0, 1)
			watch(s.w, ts).SendWait(s.ctx, 0, 2)
		},
		"Consume": func(s scene) { watch(s.w, s.tx.Subscribe()).Consume(s.ctx, func(int) {}, nil) },
		"Chan":    func(s scene) { watch(s.w, s.tx.Subscribe()).Chan(s.ctx, nil) },
		"Forward": func(s scene) { watch(s.w, s.tx.Subscribe()).Forward(s.ctx, make(chan int), none) },
		"ForwardValues, the Receiver": func(s scene) {
			in := inboxFor(s.ts, 1, 0)
			watch(s.w, in.Receiver)
			in.ForwardValues(s.ctx, make(chan int), none)
		},
		"Inbox.Recv, the Receiver": func(s scene) {
			in := inboxFor(s.ts, 1, 0)
			watch(s.w, in.Receiver)
			in.Recv(s.ctx)
		},
	}
	for _, cleanup := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			tx, ts, watchers := broadcast.New[int](1), broadcast.NewTopics[int, int](1), map[string]*watcher{}
			for name, use := range uses {
				watchers[name] = &watcher{cleanup: cleanup}
				go use(scene{ctx, watchers[name], tx, ts})
			}
			expect := func(fired bool, problem string) {
				synctest.Wait()
				finalize()
				for name, w := range watchers {
					if w.fired.Load() != fired {
						t.Errorf("%s: %s (cleanup: %v)", name, problem, cleanup)
					}
				}
			}
			expect(false, "collected while in use")
			cancel()
			expect(true, "kept after its use")
			runtime.KeepAlive([]any{tx, ts})
		})
	}
}

// CI runs this with inlining off as well, which changes what escapes.
func TestValuesSurviveAMovingStack(t *testing.T) {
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

func TestValueSurvivesASizeFunctionThatMovesTheStack(t *testing.T) {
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
func TestValuesSurviveAtEveryDepthOfTheStack(t *testing.T) {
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
