package broadcast_test

import (
	"context"
	"errors"
	"io"
	"math"
	"testing"
	"testing/synctest"

	"github.com/broadcast/broadcast"
)

func TestTrySend(t *testing.T) {
	tx, fast := broadcast.Channel[int](2)
	slow := tx.Subscribe()
	try := func(v int, want string) {
		t.Helper()
		equal(t, "TrySend", outcome(tx.TrySend(v)), want)
	}
	try(1, "2")
	try(2, "2")
	drain(fast)
	try(-1, "full")
	slow.TryRecv()
	try(3, "2")
	try(-1, "full")
	send(t, tx, 4)
	equal(t, "lag", outcome(slow.TryRecv()), "lagged 1")
	drain(fast)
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
		equal(t, name, outcome(tx.TrySend(-1)), "full")
		equal(t, name, drain(rx), "1, 2, 3, 4, empty")
	}
}

func TestTrySendFillsALargeRingExactly(t *testing.T) {
	tx, _ := broadcast.Channel[int](1 << 17) // more room than the cached bound can count
	n := 0
	for outcome(tx.TrySend(n)) == "1" {
		n++
	}
	equal(t, "sends", n, 1<<17)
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
			send(t, tx, 1, 2)
			result := begin(func() (int, error) { return tx.SendWait(ctx, 3) })
			drain(fast)
			tx.Clone().Close()
			tx.Subscribe().Close()
			equal(t, name+": before", result(), "blocked")
			c.act(e)
			equal(t, name, result(), c.want)
			equal(t, name+": seen", drain(fast), c.seen)
		})
	}
}

func TestSendWaitWaitsForEachSlowReceiver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, a := broadcast.Channel[int](1)
		send(t, tx, 1)
		result := begin(func() (int, error) { return tx.SendWait(t.Context(), 2) })
		b := a.Clone()
		c := b.Clone()
		for _, rx := range []*broadcast.Receiver[int]{b, a, c} {
			equal(t, "SendWait", result(), "blocked")
			equal(t, "message", outcome(rx.TryRecv()), "1")
		}
		equal(t, "SendWait", result(), "3")

		result = begin(func() (int, error) { return tx.SendWait(t.Context(), 3) })
		a.Close()
		b.Close()
		c.Close()
		equal(t, "after the last closes", result(), "no-receivers")
	})
}

func TestSendBatch(t *testing.T) {
	tx := broadcast.New[int](4)
	equal(t, "no receiver", outcome(tx.SendBatch([]int{1})), "no-receivers")
	rx := tx.Subscribe()
	ready := rx.Ready()
	equal(t, "empty batch", outcome(tx.SendBatch(nil)), "1")
	equal(t, "Ready after an empty batch", fired(ready), false)

	vs := []int{1, 2, 3}
	equal(t, "batch", outcome(tx.SendBatch(vs)), "1")
	clear(vs)
	equal(t, "Ready", fired(ready), true)
	equal(t, "values", drain(rx), "1, 2, 3, empty")
	tx.SendBatch([]int{4, 5, 6, 7, 8, 9, 10, 11, 12})
	equal(t, "more than fit", drain(rx), "lagged 5, 9, 10, 11, 12, empty")
}

func TestHistory(t *testing.T) {
	tx := broadcast.New[int](4, broadcast.WithHistory())
	equal(t, "with no receiver", outcome(tx.Send(0)), "0")
	equal(t, "fewer than asked for", drain(tx.SubscribeLast(3)), "0, empty")
	send(t, tx, 1, 2, 3, 4, 5)
	for n, want := range map[int]string{-1: "empty", 0: "empty", 2: "4, 5, empty", math.MaxInt: "2, 3, 4, 5, empty"} {
		equal(t, "SubscribeLast", drain(tx.SubscribeLast(n)), want)
	}
	tx.Close()
	for p, want := range map[uint64]string{0: "lagged 2, 2, 3, 4, 5, closed", 4: "4, 5, closed", 6: "closed"} {
		rx, err := tx.SubscribeAt(p)
		equal(t, "error", err, nil)
		equal(t, "Position", rx.Position(), p)
		equal(t, "SubscribeAt", drain(rx), want)
	}
	before := tx.ReceiverCount()
	for _, p := range []uint64{7, math.MaxUint64} {
		if rx, err := tx.SubscribeAt(p); rx != nil || err != broadcast.ErrFuturePosition {
			t.Errorf("SubscribeAt(%d) = %v, %v", p, rx, err)
		}
	}
	equal(t, "receivers", tx.ReceiverCount(), before)
}

func TestWithoutHistoryThePastIsLag(t *testing.T) {
	tx, holder := broadcast.Channel[int](4)
	send(t, tx, 0, 1, 2)
	rx, _ := tx.SubscribeAt(1)
	clone := rx.Clone()
	equal(t, "SubscribeLast", drain(tx.SubscribeLast(2)), "empty")
	equal(t, "holder", drain(holder), "0, 1, 2, empty")
	equal(t, "Len and Ready", []any{tx.Len(), rx.Len(), fired(rx.Ready())}, []any{0, 2, true})
	for v := range 4 {
		equal(t, "TrySend", outcome(tx.TrySend(3+v)), "4")
	}
	equal(t, "SubscribeAt", drain(rx), "lagged 2, 3, 4, 5, 6, empty")
	send(t, tx, 7)
	equal(t, "one error for both gaps", drain(clone), "lagged 3, 4, 5, 6, 7, empty")
}

func TestCloseWithError(t *testing.T) {
	tx, rx := broadcast.Channel[int](4)
	other, weak, closed := tx.Clone(), tx.Downgrade(), tx.Subscribe()
	closed.Close()
	send(t, tx, 1)
	tx.CloseWithError(io.ErrUnexpectedEOF)
	_, upgraded := weak.Upgrade()
	equal(t, "at once", []any{other.StrongCount(), outcome(other.Send(2)), upgraded, other.Clone().StrongCount()}, []any{0, "closed", false, 0})
	other.CloseWithError(io.EOF)

	equal(t, "drain", drain(rx), "1, broadcast: closed: unexpected EOF")
	_, err := tx.Subscribe().Recv(t.Context())
	equal(t, "matches", []bool{errors.Is(err, broadcast.ErrClosed), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.EOF)}, []bool{true, true, false})
	equal(t, "a closed receiver", drain(closed), "closed")
}
