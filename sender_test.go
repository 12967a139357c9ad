package broadcast_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

func TestTrySend(t *testing.T) {
	tx, fast := broadcast.Channel[int](2)
	slow := tx.Subscribe()
	try := func(v int, want string) {
		t.Helper()
		Equal(t, "TrySend", Outcome(tx.TrySend(v)), want)
	}
	try(1, "2")
	try(2, "2")
	Drain(fast)
	try(-1, "full")
	slow.TryRecv()
	try(3, "2")
	try(-1, "full")
	Send(t, tx, 4)
	Equal(t, "lag", Outcome(slow.TryRecv()), "lagged 1")
	Drain(fast)
	try(-1, "full") // the lag made no room: slow has yet to read 3
	slow.Close()
	try(5, "1")
}

// Each case puts a receiver behind the bound that a sender has cached.
func TestTrySendSeesAReceiverThatJoinsBehind(t *testing.T) {
	for name, join := range map[string]func(*broadcast.Sender[int]) *broadcast.Receiver[int]{
		"SubscribeLast": func(tx *broadcast.Sender[int]) *broadcast.Receiver[int] { return tx.SubscribeLast(4) },
		"SubscribeAt":   func(tx *broadcast.Sender[int]) *broadcast.Receiver[int] { r, _ := tx.SubscribeAt(1); return r },
	} {
		tx := broadcast.New[int](4, broadcast.WithHistory())
		for v := range 5 {
			tx.TrySend(v)
		}
		rx := join(tx)
		Equal(t, name, Outcome(tx.TrySend(-1)), "full")
		Equal(t, name, Drain(rx), "1, 2, 3, 4, empty")
	}
}

func TestTrySendFillsALargeRingExactly(t *testing.T) {
	tx, _ := broadcast.Channel[int](1 << 17) // more room than the cached bound can count
	n := 0
	for Outcome(tx.TrySend(n)) == "1" {
		n++
	}
	Equal(t, "sends", n, 1<<17)
}

func TestSendWaitEnds(t *testing.T) {
	type env struct {
		tx, other *broadcast.Sender[int]
		slow      *broadcast.Receiver[int]
		cancel    func()
	}
	for name, c := range map[string]struct {
		act        func(env)
		want, seen string
	}{
		"receive":       {func(e env) { e.slow.TryRecv() }, "2", "3, empty"},
		"batch":         {func(e env) { e.slow.RecvBatch(context.Background(), make([]int, 9)) }, "2", "3, empty"},
		"slow closes":   {func(e env) { e.slow.Close() }, "1", "3, empty"},
		"cancel":        {func(e env) { e.cancel() }, "context canceled", "empty"},
		"sender closes": {func(e env) { e.tx.Close() }, "closed", "empty"},
		"channel ends":  {func(e env) { e.other.CloseWithError(nil) }, "closed", "closed"},
	} {
		synctest.Test(t, func(t *testing.T) {
			tx, fast := broadcast.Channel[int](2)
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			e := env{tx, tx.Clone(), tx.Subscribe(), cancel}
			Send(t, tx, 1, 2)
			result := Begin(func() (int, error) { return tx.SendWait(ctx, 3) })
			Drain(fast)
			tx.Clone().Close()
			tx.Subscribe().Close()
			Equal(t, name+": before", result(), "blocked")
			c.act(e)
			Equal(t, name, result(), c.want)
			Equal(t, name+": seen", Drain(fast), c.seen)
		})
	}
}

func TestSendWaitWaitsForEachSlowReceiver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, a := broadcast.Channel[int](1)
		Send(t, tx, 1)
		result := Begin(func() (int, error) { return tx.SendWait(t.Context(), 2) })
		b := a.Clone()
		c := b.Clone()
		for _, rx := range []*broadcast.Receiver[int]{b, a, c} {
			Equal(t, "SendWait", result(), "blocked")
			Equal(t, "message", Outcome(rx.TryRecv()), "1")
		}
		Equal(t, "SendWait", result(), "3")

		result = Begin(func() (int, error) { return tx.SendWait(t.Context(), 3) })
		a.Close()
		b.Close()
		c.Close()
		Equal(t, "after the last closes", result(), "no-receivers")
	})
}

func TestSendBatch(t *testing.T) {
	tx := broadcast.New[int](4)
	Equal(t, "no receiver", Outcome(tx.SendBatch([]int{1})), "no-receivers")
	rx := tx.Subscribe()
	ready := rx.Ready()
	Equal(t, "empty batch", Outcome(tx.SendBatch(nil)), "1")
	Equal(t, "Ready after an empty batch", Fired(ready), false)

	vs := []int{1, 2, 3}
	Equal(t, "batch", Outcome(tx.SendBatch(vs)), "1")
	clear(vs)
	Equal(t, "Ready", Fired(ready), true)
	Equal(t, "values", Drain(rx), "1, 2, 3, empty")
	tx.SendBatch([]int{4, 5, 6, 7, 8, 9, 10, 11, 12})
	Equal(t, "more than fit", Drain(rx), "lagged 5, 9, 10, 11, 12, empty")
}

func TestHistory(t *testing.T) {
	tx := broadcast.New[int](4, broadcast.WithHistory())
	Equal(t, "with no receiver", Outcome(tx.Send(0)), "0")
	Equal(t, "fewer than asked for", Drain(tx.SubscribeLast(3)), "0, empty")
	Send(t, tx, 1, 2, 3, 4, 5)
	for n, want := range map[int]string{-1: "empty", 0: "empty", 2: "4, 5, empty", math.MaxInt: "2, 3, 4, 5, empty"} {
		Equal(t, "SubscribeLast", Drain(tx.SubscribeLast(n)), want)
	}
	tx.Close()
	for p, want := range map[uint64]string{0: "lagged 2, 2, 3, 4, 5, closed", 4: "4, 5, closed", 6: "closed"} {
		rx, err := tx.SubscribeAt(p)
		Equal(t, "error", err, nil)
		Equal(t, "Position", rx.Position(), p)
		Equal(t, "SubscribeAt", Drain(rx), want)
	}
	before := tx.ReceiverCount()
	for _, p := range []uint64{7, math.MaxUint64} {
		if rx, err := tx.SubscribeAt(p); rx != nil || err != broadcast.ErrFuturePosition {
			t.Errorf("SubscribeAt(%d) = %v, %v", p, rx, err)
		}
	}
	Equal(t, "receivers", tx.ReceiverCount(), before)
}

func TestWithoutHistoryThePastIsLag(t *testing.T) {
	tx, holder := broadcast.Channel[int](4)
	Send(t, tx, 0, 1, 2)
	rx, _ := tx.SubscribeAt(1)
	clone := rx.Clone()
	Equal(t, "SubscribeLast", Drain(tx.SubscribeLast(2)), "empty")
	Equal(t, "holder", Drain(holder), "0, 1, 2, empty")
	Equal(t, "Len and Ready", []any{tx.Len(), rx.Len(), Fired(rx.Ready())}, []any{0, 2, true})
	for v := range 4 {
		Equal(t, "TrySend", Outcome(tx.TrySend(3+v)), "4")
	}
	Equal(t, "SubscribeAt", Drain(rx), "lagged 2, 3, 4, 5, 6, empty")
	Send(t, tx, 7)
	Equal(t, "one error for both gaps", Drain(clone), "lagged 3, 4, 5, 6, 7, empty")
}

func TestCloseWithError(t *testing.T) {
	tx, rx := broadcast.Channel[int](4)
	other, weak, closed := tx.Clone(), tx.Downgrade(), tx.Subscribe()
	closed.Close()
	Send(t, tx, 1)
	tx.CloseWithError(io.ErrUnexpectedEOF)
	_, upgraded := weak.Upgrade()
	Equal(t, "at once", []any{other.StrongCount(), Outcome(other.Send(2)), upgraded, other.Clone().StrongCount()}, []any{0, "closed", false, 0})
	other.CloseWithError(io.EOF)

	Equal(t, "drain", Drain(rx), "1, broadcast: closed: unexpected EOF")
	_, err := tx.Subscribe().Recv(t.Context())
	Equal(t, "matches", []bool{errors.Is(err, broadcast.ErrClosed), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.EOF)}, []bool{true, true, false})
	Equal(t, "a closed receiver", Drain(closed), "closed")
}

func TestWaitingSendersAreServedInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](1)
		Send(t, tx, 0)
		var results []func() string
		var cancels []func()
		for v := 1; v <= 5; v++ {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			results, cancels = append(results, Begin(func() (int, error) { return tx.SendWait(ctx, v) })), append(cancels, cancel)
		}
		cancels[0]() // the front
		cancels[2]()
		for _, v := range []int{0, 2, 4} {
			Equal(t, "message", Outcome(rx.Recv(t.Context())), fmt.Sprint(v))
			Equal(t, "TrySend behind a waiting sender", Outcome(tx.TrySend(-1)), "full")
		}
		Equal(t, "the last", Outcome(rx.Recv(t.Context())), "5")
		for i, want := range []string{"context canceled", "1", "context canceled", "1", "1"} {
			Equal(t, "SendWait", results[i](), want)
		}
		Equal(t, "TrySend once they are served", Outcome(tx.TrySend(6)), "1")
	})
}

func TestFlush(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, reader := broadcast.Channel[int](2)
		lagger, leaver, forwarded := tx.Subscribe(), tx.Subscribe(), tx.Subscribe().Chan(t.Context(), nil)
		Send(t, tx, 1)
		flush := Begin(func() (string, error) { return "flushed", tx.Flush(t.Context()) })
		reader.TryRecv()
		Send(t, tx, 2, 3) // which the Flush does not wait for
		tx.Close()
		for _, step := range []func(){func() { lagger.TryRecv() }, leaver.Unsubscribe, func() { <-forwarded }} {
			Equal(t, "before", flush(), "blocked")
			step()
		}
		Equal(t, "after", flush(), "flushed")

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		Equal(t, "with a receiver that never reads", Outcome(0, tx.Flush(ctx)), "context deadline exceeded")
	})
}

func TestEveryWayOfMovingEndsAFlush(t *testing.T) {
	type pair struct {
		*broadcast.Sender[int]
		rx *broadcast.Receiver[int]
	}
	for name, move := range map[string]func(pair){
		"receive":     func(p pair) { p.rx.TryRecv(); p.rx.TryRecv() },
		"batch":       func(p pair) { p.rx.RecvBatch(context.Background(), make([]int, 2)) },
		"lag":         func(p pair) { p.SendBatch([]int{3, 4}); p.rx.TryRecv() },
		"skip":        func(p pair) { p.rx.SkipToLast(0) },
		"Close":       func(p pair) { p.rx.Close() },
		"Unsubscribe": func(p pair) { p.rx.Unsubscribe() },
	} {
		synctest.Test(t, func(t *testing.T) {
			tx, rx := broadcast.Channel[int](2)
			Send(t, tx, 1, 2)
			flush := Begin(func() (string, error) { return "flushed", tx.Flush(t.Context()) })
			Equal(t, "before "+name, flush(), "blocked")
			move(pair{tx, rx})
			Equal(t, "after "+name, flush(), "flushed")
		})
	}
}

func TestMaxBacklogShowsAStalledReceiver(t *testing.T) {
	tx, stalled := broadcast.Channel[int](2)
	tx.SendBatch(make([]int, 10_000))
	tx.Subscribe()
	Equal(t, "MaxBacklog, Missed", []uint64{tx.MaxBacklog(), tx.Stats().Missed}, []uint64{10_000, 0})
	stalled.Unsubscribe()
	Equal(t, "without it", tx.MaxBacklog(), 0)
}
