package verify

import (
	"slices"
	"testing"
	"testing/synctest"

	"pgregory.net/rapid"

	"github.com/broadcast/broadcast/internal/testing/spec"
)

// topicKinds has each call often enough that topics come and go, and rings fill,
// before the Topics closes.
var topicKinds = slices.Concat(
	[]spec.Kind{spec.CloseSender, spec.CloseAll, spec.Cancel, spec.CancelProducer},
	slices.Repeat([]spec.Kind{
		spec.SubscribeAt, spec.SubscribeLast, spec.Resubscribe, spec.CloneReceiver, spec.Unsubscribe, spec.CloseWithError,
		spec.RecvBatch, spec.SkipToLast, spec.Position, spec.Len, spec.IsClosed, spec.Ready, spec.AfterLag, spec.StopLag,
		spec.Consume, spec.Return, spec.Forward, spec.ForwardValues, spec.Match, spec.WhileSubscribed,
		spec.Finish, spec.CloseWithError, spec.Totals, spec.Receivers, spec.SetLabel, spec.Done, spec.AfterDone, spec.StopDone,
	}, 4),
	slices.Repeat([]spec.Kind{
		spec.Send, spec.Send, spec.Send, spec.Send, spec.SendWait, spec.SendWait, spec.Subscribe, spec.NewInbox, spec.Resume,
		spec.TryRecv, spec.TryRecv, spec.TryRecv, spec.Take, spec.CloseReceiver, spec.CloseReceiver,
		spec.Add, spec.Add, spec.Remove, spec.Flush, spec.EndCall, spec.Sleep, spec.TrySend, spec.AddLast,
	}, 8))

type topicsDriver interface {
	Do(spec.Op) string
	Keys() (keys []int, n int)
	Stop()
}

func TestTopicsMatchSpec(t *testing.T) { check(t, topicsMatchSpec) }

func FuzzTopicsMatchSpec(f *testing.F) { fuzz(f, topicsMatchSpec) }

func topicsMatchSpec(t *rapid.T) { rapid.SyncTest(t, runTopicsProgram) }

func runTopicsProgram(t *rapid.T) {
	fresh := drawChannel(t, 0)
	model := spec.NewTopics(fresh, rapid.IntRange(0, spec.MaxKeys-1).Draw(t, "max idle topics"))
	var driver topicsDriver = spec.NewTopicsDriver[int](model)
	if rapid.Bool().Draw(t, "pointers") {
		driver = spec.NewTopicsDriver[*int](model)
	}
	defer driver.Stop()
	do := func(op spec.Op) string {
		want := model.Apply(op)
		if want != spec.Blocked {
			if got := driver.Do(op); got != want {
				t.Fatalf("%v = %q, want %q", op, got, want)
			}
		}
		return want
	}

	receivers, value, pick := 0, 0, picker(t, topicKinds)
	t.Repeat(map[string]func(*rapid.T){"call": func(t *rapid.T) {
		op := spec.Op{Kind: pick(t), New: receivers, Key: rapid.IntRange(0, spec.MaxKeys-1).Draw(t, "key")}
		if op.Kind.On() == 'r' && receivers == 0 || op.Kind.Makes() != 0 && receivers == spec.MaxHandles {
			return
		}
		switch op.Kind {
		case spec.WhileSubscribed, spec.EndCall, spec.CancelProducer:
			op.H = rapid.IntRange(0, spec.MaxProducers-1).Draw(t, "producer")
		}
		if op.Kind.On() == 'r' {
			op.H = receivers - 1 - rapid.IntRange(0, receivers-1).Draw(t, "handle") // mostly a recent one
			if op.Key > 0 {
				op.Key = model.KeyOf(op.H)
			}
		}
		value += 800
		drawArguments(t, &op, fresh.Cap, value)
		result := do(op)
		for result == spec.Blocked && op.H > 0 { // try a handle that allows the call
			op.H--
			result = do(op)
		}
		if result == spec.Blocked {
			return
		}
		t.Log(op)
		if result != spec.Refused && op.Kind.Makes() != 0 {
			receivers++
		}
		synctest.Wait()

		keys, n := driver.Keys()
		if err := model.Reconcile(keys); err != nil || n != len(keys) {
			t.Fatalf("after %v: Len is %d, Keys %v: %v", op, n, keys, err)
		}
		for key := range spec.MaxKeys {
			do(spec.Op{Kind: spec.Stats, Key: key})
		}
		for h := range receivers {
			do(spec.Op{Kind: spec.Callbacks, H: h})
		}
		for h := range spec.MaxProducers {
			do(spec.Op{Kind: spec.Calls, H: h})
		}
	}})
	do(spec.Op{Kind: spec.Totals})
	do(spec.Op{Kind: spec.Receivers})
}
