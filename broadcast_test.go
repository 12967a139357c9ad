package broadcast_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/broadcast/broadcast"
)

// recv begins a Recv in the current bubble.
func recv[T any](ctx context.Context, rx *broadcast.Receiver[T]) (result func() string) {
	return begin(func() (T, error) { return rx.Recv(ctx) })
}

func TestCapacity(t *testing.T) {
	for asked, want := range map[int]int{1: 1, 2: 2, 3: 4, 1000: 1024, 1024: 1024, 1025: 2048} {
		equal(t, fmt.Sprint("Cap for ", asked), broadcast.New[int](asked, nil).Cap(), want)
	}
	if !testing.Short() {
		equal(t, "largest Cap", broadcast.New[struct{}](broadcast.MaxCapacity).Cap(), 1<<24)
	}
	for _, bad := range []int{0, -1, broadcast.MaxCapacity + 1, math.MaxInt, math.MinInt} {
		want := fmt.Sprintf("broadcast: capacity %d is outside the range 1..16777216", bad)
		equal(t, "New", panicOf(func() { broadcast.New[int](bad) }), want)
		equal(t, "Channel", panicOf(func() { broadcast.Channel[int](bad) }), want)
	}
}

func TestSendNeedsAReceiver(t *testing.T) {
	tx := broadcast.New[int](4)
	equal(t, "none yet", outcome(tx.Send(1)), "no-receivers")
	a := tx.Subscribe()
	equal(t, "one", outcome(tx.Send(2)), "1")
	b := tx.Subscribe()
	equal(t, "two", outcome(tx.Send(3)), "2")
	equal(t, "a", drain(a), "2, 3, empty")
	equal(t, "b", drain(b), "3, empty")
	a.Close()
	b.Close()
	equal(t, "none left", outcome(tx.Send(4)), "no-receivers")
	equal(t, "sent", tx.Stats().Sent, 2)
}

func TestLag(t *testing.T) {
	tx, rx := broadcast.Channel[int](2)
	other := tx.Subscribe()
	send(t, tx, 1, 2, 3, 4, 5)
	equal(t, "lens", []int{rx.Len(), tx.Len()}, []int{5, 2})
	equal(t, "results", drain(rx), "lagged 3, 4, 5, empty")
	equal(t, "lens after one has read", []int{rx.Len(), tx.Len()}, []int{0, 2})

	_, err := other.Recv(t.Context())
	lag, ok := errors.AsType[*broadcast.LaggedError](fmt.Errorf("wrapped: %w", err))
	if !ok || lag.Missed != 3 || !errors.Is(err, broadcast.ErrLagged) || errors.Is(err, broadcast.ErrClosed) {
		t.Errorf("err = %#v", err)
	}
	equal(t, "text", err.Error(), "broadcast: receiver lagged by 3")
	other.Close()
	equal(t, "Stats", tx.Stats(), broadcast.Stats{Sent: 5, Missed: 6, Receivers: 1, Cap: 2})
}

func TestAnyValue(t *testing.T) {
	roundTrip(t, struct{}{}, struct{}{})
	roundTrip(t, nil, new(7))
	roundTrip[any](t, nil, "text", 0)
	roundTrip(t, byte(0), 1)
	roundTrip(t, [500]int{499: 1}, [500]int{})
}

func roundTrip[T any](t *testing.T, vs ...T) {
	tx, rx := broadcast.Channel[T](4)
	send(t, tx, vs...)
	for _, want := range vs {
		got, err := rx.Recv(t.Context())
		equal(t, "error", err, nil)
		equal(t, "value", got, want)
	}
}

func TestSendWakesEverySleeper(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx := broadcast.New[int](1)
		receivers := make([]*broadcast.Receiver[int], 300) // more than a sender wakes in one go
		for i := range receivers {
			receivers[i] = tx.Subscribe()
		}
		for _, want := range []string{"0", "1", "2", "closed"} {
			var results []func() string
			for _, rx := range receivers {
				results = append(results, recv(t.Context(), rx))
			}
			equal(t, "before", results[0](), "blocked")
			if want == "closed" {
				tx.Close()
			} else {
				send(t, tx, int(tx.Stats().Sent))
			}
			for _, result := range results {
				equal(t, "after", result(), want)
			}
		}
	})
}

func TestLastSenderCloses(t *testing.T) {
	tx, rx := broadcast.Channel[int](2)
	clone, weak := tx.Clone(), tx.Downgrade()
	send(t, tx, 1)
	tx.Close()
	tx.Close()
	equal(t, "with one left", []any{rx.IsClosed(), rx.SenderStrongCount()}, []any{false, 1})
	send(t, clone, 2)
	clone.Close()
	equal(t, "with none", []any{rx.IsClosed(), weak.StrongCount(), weak.WeakCount()}, []any{true, 0, 1})
	equal(t, "a full ring drains", drain(rx), "1, 2, closed")
	equal(t, "late subscriber", drain(tx.Subscribe()), "closed")
	if s, ok := weak.Upgrade(); ok || s != nil {
		t.Error("Upgrade revived the channel")
	}
}

func TestClosedHandles(t *testing.T) {
	live, rx := broadcast.Channel[int](4)
	tx, weak := live.Clone(), live.Downgrade()
	send(t, live, 1)
	for range 2 {
		tx.Close()
		weak.Close()
		rx.Close()
	}
	tx.CloseWithError(errors.New("ignored"))
	for _, s := range []*broadcast.Sender[int]{tx, tx.Clone()} {
		equal(t, "Send", outcome(s.Send(1)), "closed")
		equal(t, "TrySend", outcome(s.TrySend(1)), "closed")
		equal(t, "SendWait", outcome(s.SendWait(t.Context(), 1)), "closed")
		equal(t, "SendBatch", outcome(s.SendBatch([]int{1})), "closed")
		s.Close()
	}
	for _, w := range []*broadcast.WeakSender[int]{weak, weak.Clone(), tx.Downgrade()} {
		_, ok := w.Upgrade()
		equal(t, "Upgrade", ok, false)
		w.Close()
	}
	for _, r := range []*broadcast.Receiver[int]{rx, rx.Clone()} {
		equal(t, "TryRecv", drain(r), "closed")
		equal(t, "Recv", outcome(r.Recv(t.Context())), "closed")
		equal(t, "RecvBatch", outcome(r.RecvBatch(t.Context(), make([]int, 2))), "closed")
		equal(t, "queries", []any{r.Len(), r.IsClosed(), fired(r.Ready())}, []any{0, true, true})
		r.Close()
	}
	equal(t, "counts", []int{live.StrongCount(), live.WeakCount(), live.ReceiverCount(), live.Len()}, []int{1, 0, 0, 0})

	a, b := tx.Subscribe(), rx.Resubscribe()
	send(t, live, 2)
	equal(t, "new receivers", []string{drain(a), drain(b)}, []string{"2, empty", "2, empty"})
}

func TestNilAndZeroHandlesNameTheConstructor(t *testing.T) {
	for constructor, zero := range map[string]reflect.Value{
		"New":       reflect.ValueOf(new(broadcast.Sender[int])),
		"Downgrade": reflect.ValueOf(new(broadcast.WeakSender[int])),
		"Subscribe": reflect.ValueOf(new(broadcast.Receiver[int])),
	} {
		for _, handle := range []reflect.Value{zero, reflect.Zero(zero.Type())} {
			for method, call := range handle.Methods() {
				var args []reflect.Value
				for in := range call.Type().Ins() {
					args = append(args, reflect.Zero(in))
				}
				if got := panicOf(func() { call.Call(args) }); !strings.Contains(got, constructor) {
					t.Errorf("%v.%s: panic %q does not name %s", handle.Type(), method.Name, got, constructor)
				}
			}
		}
	}
}

func TestSameChannel(t *testing.T) {
	tx, rx := broadcast.Channel[int](1)
	otherTx, otherRx := broadcast.Channel[int](1)
	equal(t, "SameChannel",
		[]bool{tx.SameChannel(tx.Clone()), tx.SameChannel(otherTx), rx.SameChannel(tx.Subscribe()), rx.SameChannel(otherRx)},
		[]bool{true, false, true, false})
}

func TestNoReceivers(t *testing.T) {
	tx := broadcast.New[int](1)
	equal(t, "at first", fired(tx.NoReceivers()), true)
	for range 2 {
		a, b := tx.Subscribe(), tx.Subscribe()
		c := tx.NoReceivers()
		a.Close()
		equal(t, "with one left", fired(c), false)
		b.Close()
		equal(t, "with none", []bool{fired(c), fired(tx.NoReceivers())}, []bool{true, true})
	}
}

func TestDoneContextWins(t *testing.T) {
	tx, rx := broadcast.Channel[int](4)
	send(t, tx, 1)
	ctx, cancel := context.WithCancelCause(t.Context())
	cancel(errors.New("the cause is not the error"))
	equal(t, "Recv", outcome(rx.Recv(ctx)), "context canceled")
	equal(t, "RecvBatch", outcome(rx.RecvBatch(ctx, make([]int, 1))), "context canceled")
	equal(t, "SendWait", outcome(tx.SendWait(ctx, 2)), "context canceled")
	equal(t, "nothing consumed or sent", drain(rx), "1, empty")
}

// foreign is a context that package context cannot hook into.
type foreign struct{ context.Context }

func (foreign) Value(any) any { return nil }

// A receiver sleeps in one way at first and in another once it has seen the
// same context twice, so each ending is tried after several sleeps.
func TestEndingASleep(t *testing.T) {
	for sleeps := range 4 {
		for _, wrap := range []bool{false, true} {
			for _, ending := range []string{"cancel", "close receiver", "close sender"} {
				synctest.Test(t, func(t *testing.T) {
					tx, rx := broadcast.Channel[int](1)
					ctx, cancel := context.WithCancel(t.Context())
					defer cancel()
					if wrap {
						ctx = foreign{ctx}
					}
					for range sleeps {
						result := recv(ctx, rx)
						send(t, tx, 1)
						equal(t, "message", result(), "1")
					}
					result := recv(ctx, rx)
					equal(t, "before", result(), "blocked")
					switch ending {
					case "cancel":
						cancel()
						equal(t, ending, result(), "context canceled")
						result = recv(context.Background(), rx)
						send(t, tx, 2)
						equal(t, "next message", result(), "2")
						return
					case "close receiver":
						rx.Close()
					case "close sender":
						tx.Close()
					}
					equal(t, ending, result(), "closed")
				})
			}
		}
	}
}

func TestOldContextDoesNotEndANewSleep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](1)
		old, cancel := context.WithCancel(t.Context())
		for range 3 {
			result := recv(old, rx)
			send(t, tx, 1)
			equal(t, "message", result(), "1")
		}
		result := recv(t.Context(), rx)
		cancel()
		equal(t, "after the old context ends", result(), "blocked")
		send(t, tx, 2)
		equal(t, "message", result(), "2")
	})
}

// A bubble does not end while it has a goroutine, and touching its channels
// from outside is fatal. So this fails if an open, idle receiver owns a
// goroutine, or if its context still wakes it.
func TestIdleReceiverLeavesNothingBehind(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	ctx.Done() // made outside the bubble
	for _, ctx := range []context.Context{ctx, foreign{ctx}} {
		synctest.Test(t, func(t *testing.T) {
			tx, rx := broadcast.Channel[int](1)
			for range 3 {
				// Not synctest.Wait: a sleep that watches an outside channel is not durable.
				go tx.Send(1)
				equal(t, "message", outcome(rx.Recv(ctx)), "1")
			}
		})
	}
}

func TestPositionsCrossPowersOfTwo(t *testing.T) {
	for _, edge := range []uint64{1 << 16, 1 << 31, 1 << 32, 1 << 53} {
		for back := range uint64(12) {
			origin := edge - back
			tx, rx := broadcast.Channel[int](4, broadcast.WithOrigin(origin), broadcast.WithHistory())
			slow := tx.Subscribe()
			send(t, tx, 0, 1, 2)
			equal(t, "history", drain(tx.SubscribeLast(9)), "0, 1, 2, empty")
			equal(t, "in step", drain(rx), "0, 1, 2, empty")
			tx.SendBatch([]int{3, 4, 5})
			equal(t, "batch", drain(rx), "3, 4, 5, empty")
			equal(t, "TrySend", outcome(tx.TrySend(-1)), "full")
			send(t, tx, 6, 7, 8, 9)
			equal(t, "Len", []int{slow.Len(), tx.Len()}, []int{10, 4})
			equal(t, "lagged", drain(slow), "lagged 6, 6, 7, 8, 9, empty")
			equal(t, "Position", slow.Position(), origin+10)
			first, _ := tx.SubscribeAt(0)
			equal(t, "from 0", drain(first), fmt.Sprintf("lagged %d, 6, 7, 8, 9, empty", origin+6))
		}
	}
}
