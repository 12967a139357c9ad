package broadcast_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// recv begins a Recv in the current bubble.
func recv[T any](ctx context.Context, rx *broadcast.Receiver[T]) (result func() string) {
	return Begin(func() (T, error) { return rx.Recv(ctx) })
}

func TestCapacity(t *testing.T) {
	for asked, want := range map[int]int{1: 1, 2: 2, 3: 4, 1000: 1024, 1024: 1024, 1025: 2048} {
		Equal(t, fmt.Sprint("Cap for ", asked), broadcast.New[int](asked, nil).Cap(), want)
	}
	if !testing.Short() {
		Equal(t, "largest Cap", broadcast.New[struct{}](broadcast.MaxCapacity).Cap(), 1<<24)
	}
	for _, bad := range []int{0, -1, broadcast.MaxCapacity + 1, math.MaxInt, math.MinInt} {
		want := fmt.Sprintf("broadcast: capacity %d is outside the range 1..16777216", bad)
		Equal(t, "New", PanicOf(func() { broadcast.New[int](bad) }), want)
		Equal(t, "Channel", PanicOf(func() { broadcast.Channel[int](bad) }), want)
	}
}

func TestSendNeedsAReceiver(t *testing.T) {
	tx := broadcast.New[int](4)
	Equal(t, "none yet", Outcome(tx.Send(1)), "no-receivers")
	a := tx.Subscribe()
	Equal(t, "one", Outcome(tx.Send(2)), "1")
	b := tx.Subscribe()
	Equal(t, "two", Outcome(tx.Send(3)), "2")
	Equal(t, "a", Drain(a), "2, 3, empty")
	Equal(t, "b", Drain(b), "3, empty")
	a.Close()
	b.Close()
	Equal(t, "none left", Outcome(tx.Send(4)), "no-receivers")
	Equal(t, "sent", tx.Stats().Sent, 2)
}

func TestLag(t *testing.T) {
	tx, rx := broadcast.Channel[int](2)
	other := tx.Subscribe()
	Send(t, tx, 1, 2, 3, 4, 5)
	Equal(t, "lens", []int{rx.Len(), tx.Len()}, []int{5, 2})
	Equal(t, "results", Drain(rx), "lagged 3, 4, 5, empty")
	Equal(t, "lens after one has read", []int{rx.Len(), tx.Len()}, []int{0, 2})

	_, err := other.Recv(t.Context())
	lag, ok := errors.AsType[*broadcast.LaggedError](fmt.Errorf("wrapped: %w", err))
	if !ok || lag.Missed != 3 || !errors.Is(err, broadcast.ErrLagged) || errors.Is(err, broadcast.ErrClosed) {
		t.Errorf("err = %#v", err)
	}
	Equal(t, "text", err.Error(), "broadcast: receiver lagged by 3")
	other.Close()
	Equal(t, "Stats", tx.Stats(), broadcast.Stats{Sent: 5, Missed: 6, Receivers: 1, Cap: 2})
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
	Send(t, tx, vs...)
	for _, want := range vs {
		got, err := rx.Recv(t.Context())
		Equal(t, "error", err, nil)
		Equal(t, "value", got, want)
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
			Equal(t, "before", results[0](), "blocked")
			if want == "closed" {
				tx.Close()
			} else {
				Send(t, tx, int(tx.Stats().Sent))
			}
			for _, result := range results {
				Equal(t, "after", result(), want)
			}
		}
	})
}

func TestLastSenderCloses(t *testing.T) {
	tx, rx := broadcast.Channel[int](2)
	clone, weak := tx.Clone(), tx.Downgrade()
	Send(t, tx, 1)
	tx.Close()
	tx.Close()
	Equal(t, "with one left", []any{rx.IsClosed(), rx.SenderStrongCount()}, []any{false, 1})
	Send(t, clone, 2)
	clone.Close()
	Equal(t, "with none", []any{rx.IsClosed(), weak.StrongCount(), weak.WeakCount()}, []any{true, 0, 1})
	Equal(t, "a full ring drains", Drain(rx), "1, 2, closed")
	Equal(t, "late subscriber", Drain(tx.Subscribe()), "closed")
	if s, ok := weak.Upgrade(); ok || s != nil {
		t.Error("Upgrade revived the channel")
	}
}

func TestClosedHandles(t *testing.T) {
	live, rx := broadcast.Channel[int](4)
	tx, weak := live.Clone(), live.Downgrade()
	Send(t, live, 1)
	for range 2 {
		tx.Close()
		weak.Close()
		rx.Close()
	}
	tx.CloseWithError(errors.New("ignored"))
	for _, s := range []*broadcast.Sender[int]{tx, tx.Clone()} {
		Equal(t, "Send", Outcome(s.Send(1)), "closed")
		Equal(t, "TrySend", Outcome(s.TrySend(1)), "closed")
		Equal(t, "SendWait", Outcome(s.SendWait(t.Context(), 1)), "closed")
		Equal(t, "SendBatch", Outcome(s.SendBatch([]int{1})), "closed")
		s.Close()
	}
	for _, w := range []*broadcast.WeakSender[int]{weak, weak.Clone(), tx.Downgrade()} {
		_, ok := w.Upgrade()
		Equal(t, "Upgrade", ok, false)
		w.Close()
	}
	for _, r := range []*broadcast.Receiver[int]{rx, rx.Clone()} {
		Equal(t, "TryRecv", Drain(r), "closed")
		Equal(t, "Recv", Outcome(r.Recv(t.Context())), "closed")
		Equal(t, "RecvBatch", Outcome(r.RecvBatch(t.Context(), make([]int, 2))), "closed")
		Equal(t, "queries", []any{r.Len(), r.IsClosed(), Fired(r.Ready())}, []any{0, true, true})
		r.Close()
	}
	Equal(t, "counts", []int{live.StrongCount(), live.WeakCount(), live.ReceiverCount(), live.Len()}, []int{1, 0, 0, 0})

	a, b := tx.Subscribe(), rx.Resubscribe()
	Send(t, live, 2)
	Equal(t, "new receivers", []string{Drain(a), Drain(b)}, []string{"2, empty", "2, empty"})
}

func TestSameChannel(t *testing.T) {
	tx, rx := broadcast.Channel[int](1)
	otherTx, otherRx := broadcast.Channel[int](1)
	Equal(t, "SameChannel",
		[]bool{tx.SameChannel(tx.Clone()), tx.SameChannel(otherTx), rx.SameChannel(tx.Subscribe()), rx.SameChannel(otherRx)},
		[]bool{true, false, true, false})
}

func TestNoReceivers(t *testing.T) {
	tx := broadcast.New[int](1)
	Equal(t, "at first", Fired(tx.NoReceivers()), true)
	for range 2 {
		a, b := tx.Subscribe(), tx.Subscribe()
		c := tx.NoReceivers()
		a.Close()
		Equal(t, "with one left", Fired(c), false)
		b.Close()
		Equal(t, "with none", []bool{Fired(c), Fired(tx.NoReceivers())}, []bool{true, true})
	}
}

func TestDoneContextWins(t *testing.T) {
	tx, rx := broadcast.Channel[int](4)
	Send(t, tx, 1)
	ctx, cancel := context.WithCancelCause(t.Context())
	cancel(errors.New("the cause is not the error"))
	Equal(t, "Recv", Outcome(rx.Recv(ctx)), "context canceled")
	Equal(t, "RecvBatch", Outcome(rx.RecvBatch(ctx, make([]int, 1))), "context canceled")
	Equal(t, "SendWait", Outcome(tx.SendWait(ctx, 2)), "context canceled")
	Equal(t, "nothing consumed or sent", Drain(rx), "1, empty")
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
						Send(t, tx, 1)
						Equal(t, "message", result(), "1")
					}
					result := recv(ctx, rx)
					Equal(t, "before", result(), "blocked")
					switch ending {
					case "cancel":
						cancel()
						Equal(t, ending, result(), "context canceled")
						result = recv(context.Background(), rx)
						Send(t, tx, 2)
						Equal(t, "next message", result(), "2")
						return
					case "close receiver":
						rx.Close()
					case "close sender":
						tx.Close()
					}
					Equal(t, ending, result(), "closed")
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
			Send(t, tx, 1)
			Equal(t, "message", result(), "1")
		}
		result := recv(t.Context(), rx)
		cancel()
		Equal(t, "after the old context ends", result(), "blocked")
		Send(t, tx, 2)
		Equal(t, "message", result(), "2")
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
				Equal(t, "message", Outcome(rx.Recv(ctx)), "1")
			}
		})
	}
}

// Touching a bubble's channel from outside it is fatal.
func TestCallsThatHaveEndedLeaveNothingOfTheirBubble(t *testing.T) {
	tx, rx := broadcast.Channel[int](1)
	defer tx.Close()
	for range 2 {
		synctest.Test(t, func(t *testing.T) {
			tx.Send(1)
			sent := Begin(func() (int, error) { return tx.SendWait(t.Context(), 2) })
			Equal(t, "first", Outcome(rx.TryRecv()), "1")
			Equal(t, "SendWait", sent(), "1")
			Equal(t, "second", Outcome(rx.TryRecv()), "2")
		})
	}

	synctest.Test(t, func(t *testing.T) {
		var tx *broadcast.Sender[int]
		tx, rx = broadcast.Channel[int](1)
		tx.Close()
		for range rx.Chan(t.Context(), nil) {
		}
	})
	rx.Close()
}

func TestPositionsCrossPowersOfTwo(t *testing.T) {
	for _, edge := range []uint64{1 << 16, 1 << 31, 1 << 32, 1 << 53} {
		for back := range uint64(12) {
			origin := edge - back
			tx, rx := broadcast.Channel[int](4, WithOrigin(origin), broadcast.WithHistory())
			slow := tx.Subscribe()
			Send(t, tx, 0, 1, 2)
			Equal(t, "history", Drain(tx.SubscribeLast(9)), "0, 1, 2, empty")
			Equal(t, "in step", Drain(rx), "0, 1, 2, empty")
			tx.SendBatch([]int{3, 4, 5})
			Equal(t, "batch", Drain(rx), "3, 4, 5, empty")
			Equal(t, "TrySend", Outcome(tx.TrySend(-1)), "full")
			Send(t, tx, 6, 7, 8, 9)
			Equal(t, "Len", []int{slow.Len(), tx.Len()}, []int{10, 4})
			Equal(t, "lagged", Drain(slow), "lagged 6, 6, 7, 8, 9, empty")
			Equal(t, "Position", slow.Position(), origin+10)
			first, _ := tx.SubscribeAt(0)
			Equal(t, "from 0", Drain(first), fmt.Sprintf("lagged %d, 6, 7, 8, 9, empty", origin+6))
		}
	}
}
