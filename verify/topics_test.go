package verify

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/spec"
)

func TestTopicsMatchSpec(t *testing.T) {
	kinds := []spec.Kind{
		spec.Send, spec.Send, spec.SendWait, spec.Subscribe, spec.SubscribeLast, spec.SubscribeAt, spec.CloseWithError,
		spec.TryRecv, spec.TryRecv, spec.Position, spec.CloneReceiver, spec.Resubscribe, spec.CloseReceiver, spec.CloseReceiver, spec.Unsubscribe,
	}
	check(t, func(t *rapid.T) {
		history := rapid.Bool().Draw(t, "history")
		fresh := spec.New(2, history, 0)
		model, driver := spec.NewTopics(fresh), spec.NewDriver[int](fresh)
		ts := broadcast.NewTopics[int, int](2, map[bool]broadcast.Option{true: broadcast.WithHistory()}[history])
		var keys []int // of each receiver
		var channels []*spec.State

		t.Repeat(map[string]func(*rapid.T){"call": func(t *rapid.T) {
			if rapid.IntRange(0, 99).Draw(t, "close") == 50 {
				model.Close()
				ts.Close()
			}
			op := spec.Op{Kind: pick(t, kinds), New: len(keys), Arg: rapid.IntRange(0, 5).Draw(t, "arg")}
			key := rapid.IntRange(0, 1).Draw(t, "key")
			if op.Kind.On() == 'r' && len(keys) == 0 || op.Kind.Makes() != 0 && len(keys) == spec.MaxHandles {
				return
			} else if op.Kind.On() == 'r' {
				op.H = rapid.IntRange(0, len(keys)-1).Draw(t, "handle")
				key = keys[op.H]
			}

			var want, got string
			var channel *spec.State
			switch {
			case op.Kind == spec.Resubscribe:
				want, channel = model.Do(key, spec.Op{Kind: spec.Subscribe, New: op.New})
			case op.Kind.On() == 'r':
				want, channel = channels[op.H].Apply(op), channels[op.H]
			default:
				want, channel = model.Do(key, op)
			}
			if want == spec.Blocked {
				return
			}
			if got = driver.DoOnTopic(ts, key, op); got != want {
				t.Fatalf("key %d: %v = %q, want %q", key, op, got, want)
			}
			if op.Kind.Makes() != 0 && want != spec.Refused {
				keys, channels = append(keys, key), append(channels, channel)
			}
			if got, want := fmt.Sprint(ts.Len(), slices.Sorted(ts.Keys())), fmt.Sprint(len(model.Keys()), model.Keys()); got != want {
				t.Fatalf("after %v: Len and Keys are %s, want %s", op, got, want)
			}
		}})
	})
}
