package broadcast_test

import (
	"context"
	"fmt"
	"io"
	"math"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"golang.org/x/sync/errgroup"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

func TestRecvBatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](4)
		batch := func(size int) func() string {
			return Begin(func() ([]int, error) {
				buf := make([]int, size)
				n, err := rx.RecvBatch(t.Context(), buf)
				if n != 0 && err != nil {
					t.Errorf("both %d messages and %v", n, err)
				}
				return buf[:n], err
			})
		}
		Equal(t, "empty buffer", batch(0)(), "[]")
		result := batch(8)
		Equal(t, "no message", result(), "blocked")
		tx.SendBatch([]int{1, 2, 3})
		Equal(t, "one wake-up", result(), "[1 2 3]")
		Send(t, tx, 4, 5, 6, 7, 8)
		tx.Close()
		for _, want := range []string{"lagged 1", "[5 6 7]", "[8]", "closed"} {
			Equal(t, "RecvBatch", batch(3)(), want)
		}
	})
}

func TestReceiverClone(t *testing.T) {
	tx, rx := broadcast.Channel[*int](2)
	v := new(1)
	Send(t, tx, nil, v)
	rx.TryRecv()
	clone := rx.Clone()
	Equal(t, "Position", clone.Position(), 1)
	rx.TryRecv()
	rx.Close()
	Equal(t, "Len", tx.Len(), 1)
	if got, err := clone.TryRecv(); got != v || err != nil {
		t.Errorf("the clone got %v, %v", got, err)
	}
	Send(t, tx, nil, nil, nil)
	Equal(t, "clone of a lagged receiver", Drain(clone.Clone()), "lagged 1, <nil>, <nil>, empty")
}

func TestReady(t *testing.T) {
	for name, act := range map[string]func(*broadcast.Sender[int], *broadcast.Receiver[int]){
		"send":           func(tx *broadcast.Sender[int], _ *broadcast.Receiver[int]) { tx.Send(2) },
		"close sender":   func(tx *broadcast.Sender[int], _ *broadcast.Receiver[int]) { tx.Close() },
		"close receiver": func(_ *broadcast.Sender[int], rx *broadcast.Receiver[int]) { rx.Close() },
	} {
		tx, rx := broadcast.Channel[int](1)
		rx.Ready()
		Send(t, tx, 1)
		Equal(t, "with a message", Fired(rx.Ready()), true)
		rx.TryRecv()

		abandoned, ready := rx.Ready(), rx.Ready()
		for range 10 {
			other := tx.Subscribe()
			other.Ready()
			other.Close()
		}
		Equal(t, name+": before", Fired(ready), false)
		act(tx, rx)
		Equal(t, name, []bool{Fired(abandoned), Fired(ready), Fired(rx.Ready())}, []bool{true, true, true})
	}
}

func TestAll(t *testing.T) {
	for cause, want := range map[error][]string{
		nil:                               {"lagged 1", "2", "3"},
		io.EOF:                            {"lagged 1", "2", "3", "broadcast: closed: EOF"},
		&broadcast.LaggedError{Missed: 9}: {"lagged 1", "2", "3", "broadcast: closed: broadcast: receiver lagged by 9"},
	} {
		tx, rx := broadcast.Channel[int](2)
		Send(t, tx, 1, 2, 3)
		tx.CloseWithError(cause)
		var got []string
		for v, err := range rx.All(t.Context()) {
			got = append(got, Outcome(v, err))
		}
		Equal(t, "yielded", got, want)
	}
}

func TestAllStopsAndResumes(t *testing.T) {
	tx, rx := broadcast.Channel[int](4)
	Send(t, tx, 0, 1, 2, 3, 4)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var got []string
	for range 2 {
		for v, err := range rx.All(ctx) {
			got = append(got, Outcome(v, err))
			break
		}
	}
	for v, err := range rx.All(ctx) {
		got = append(got, Outcome(v, err))
		cancel()
	}
	Equal(t, "yielded", got, []string{"lagged 1", "1", "2", "context canceled"})
	Equal(t, "left", Drain(rx), "3, 4, empty")
}

// Clones are independent even when closed, so each may have its own goroutine.
func TestClonesOfAClosedReceiverShareNothing(t *testing.T) {
	_, rx := broadcast.Channel[int](1)
	rx.Close()
	var g errgroup.Group
	for range 4 {
		clone := rx.Clone()
		g.Go(func() error {
			for range 1000 {
				<-clone.Ready()
				if _, err := clone.Recv(t.Context()); err != broadcast.ErrClosed {
					return fmt.Errorf("Recv: %v", err)
				}
			}
			return nil
		})
	}
	if err := g.Wait(); err != nil {
		t.Error(err)
	}
}

func TestUnsubscribe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](2)
		asleep := tx.Subscribe()
		blocked := recv(t.Context(), asleep)
		asleep.Unsubscribe()
		Equal(t, "a blocked Recv", blocked(), "closed")

		other := tx.Subscribe()
		Send(t, tx, 1, 2, 3)
		other.SkipToLast(0)
		rx.Unsubscribe()
		rx.Unsubscribe()
		Equal(t, "TrySend", Outcome(tx.TrySend(4)), "1")
		Send(t, tx, 5, 6, 7)
		tx.CloseWithError(io.EOF)
		clone, discarded := rx.Clone(), rx.Clone()
		discarded.Close()
		Equal(t, "Len", rx.Len(), 3)
		Equal(t, "drained", []string{Drain(rx), Drain(clone), Drain(discarded)}, []string{"lagged 1, 2, 3, closed", "lagged 1, 2, 3, closed", "closed"})
	})
}

func TestSkipToLast(t *testing.T) {
	for n, want := range map[int]string{-1: "6: empty", 0: "6: empty", 1: "5: 6, empty", math.MaxInt: "2: 3, 4, 5, 6, empty"} {
		tx, rx := broadcast.Channel[int](4)
		Send(t, tx, 1, 2, 3, 4, 5, 6)
		skipped := rx.SkipToLast(n)
		Equal(t, "never back", rx.SkipToLast(9), 0)
		Equal(t, "skipped and left", fmt.Sprint(skipped, ": ", Drain(rx)), want)
		Equal(t, "Missed", tx.Stats().Missed, 0)
	}
}

func TestAfterLag(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx := broadcast.New[int](2)
		var fired [6]atomic.Int64
		var receivers [len(fired)]*broadcast.Receiver[int]
		var stops [len(fired)]func() bool
		const stalled, reading, stopped, closed, unsubscribed, late = 0, 1, 2, 3, 4, 5
		watch := func(i int) { stops[i] = receivers[i].AfterLag(func() { fired[i].Add(1) }) }
		counts := func() (ns []int64) {
			synctest.Wait()
			for i := range fired {
				ns = append(ns, fired[i].Load())
			}
			return ns
		}
		for i := range receivers {
			if receivers[i] = tx.Subscribe(); i != late {
				watch(i)
			}
		}
		watch(stalled)
		Send(t, tx, 1, 2)
		Equal(t, "stop", []bool{stops[stopped](), stops[stopped]()}, []bool{true, false})
		receivers[closed].Close()
		receivers[unsubscribed].Unsubscribe()
		Equal(t, "with a full ring", counts(), []int64{0, 0, 0, 0, 0, 0})
		for v := range 10 {
			receivers[reading].TryRecv()
			Send(t, tx, v)
			Equal(t, "once it overflows", counts(), []int64{2, 0, 0, 0, 0, 0})
		}
		watch(late)
		Send(t, tx, 1)
		Equal(t, "stop after the overwrite", stops[reading](), false)
		Equal(t, "at the end", counts(), []int64{2, 1, 0, 0, 0, 1})
		Equal(t, "nil", PanicOf(func() { receivers[0].AfterLag(nil) }), "broadcast: AfterLag with a nil function")
	})
}

// A message may refer to its own channel.
func TestRecursiveMessageType(t *testing.T) {
	type request struct {
		tx *broadcast.Sender[request]
		rx *broadcast.Receiver[request]
	}
	tx, rx := broadcast.Channel[request](1)
	Send(t, tx, request{tx, rx})
	got, _ := rx.TryRecv()
	Equal(t, "same handles", got == request{tx, rx}, true)
}
