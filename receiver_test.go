package broadcast_test

import (
	"context"
	"fmt"
	"io"
	"testing"
	"testing/synctest"

	"golang.org/x/sync/errgroup"

	"github.com/broadcast/broadcast"
)

func TestRecvBatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](4)
		batch := func(size int) func() string {
			return begin(func() ([]int, error) {
				buf := make([]int, size)
				n, err := rx.RecvBatch(t.Context(), buf)
				if n != 0 && err != nil {
					t.Errorf("both %d messages and %v", n, err)
				}
				return buf[:n], err
			})
		}
		equal(t, "empty buffer", batch(0)(), "[]")
		result := batch(8)
		equal(t, "no message", result(), "blocked")
		tx.SendBatch([]int{1, 2, 3})
		equal(t, "one wake-up", result(), "[1 2 3]")
		send(t, tx, 4, 5, 6, 7, 8)
		tx.Close()
		for _, want := range []string{"lagged 1", "[5 6 7]", "[8]", "closed"} {
			equal(t, "RecvBatch", batch(3)(), want)
		}
	})
}

func TestReceiverClone(t *testing.T) {
	tx, rx := broadcast.Channel[*int](2)
	v := new(1)
	send(t, tx, nil, v)
	rx.TryRecv()
	clone := rx.Clone()
	equal(t, "Position", clone.Position(), 1)
	rx.TryRecv()
	rx.Close()
	equal(t, "Len", tx.Len(), 1)
	if got, err := clone.TryRecv(); got != v || err != nil {
		t.Errorf("the clone got %v, %v", got, err)
	}
	send(t, tx, nil, nil, nil)
	equal(t, "clone of a lagged receiver", drain(clone.Clone()), "lagged 1, <nil>, <nil>, empty")
}

func TestReady(t *testing.T) {
	for name, act := range map[string]func(*broadcast.Sender[int], *broadcast.Receiver[int]){
		"send":           func(tx *broadcast.Sender[int], _ *broadcast.Receiver[int]) { tx.Send(2) },
		"close sender":   func(tx *broadcast.Sender[int], _ *broadcast.Receiver[int]) { tx.Close() },
		"close receiver": func(_ *broadcast.Sender[int], rx *broadcast.Receiver[int]) { rx.Close() },
	} {
		tx, rx := broadcast.Channel[int](1)
		rx.Ready()
		send(t, tx, 1)
		equal(t, "with a message", fired(rx.Ready()), true)
		rx.TryRecv()

		abandoned, ready := rx.Ready(), rx.Ready()
		for range 10 {
			other := tx.Subscribe()
			other.Ready()
			other.Close()
		}
		equal(t, name+": before", fired(ready), false)
		act(tx, rx)
		equal(t, name, []bool{fired(abandoned), fired(ready), fired(rx.Ready())}, []bool{true, true, true})
	}
}

func TestAll(t *testing.T) {
	for cause, want := range map[error][]string{
		nil:                               {"lagged 1", "2", "3"},
		io.EOF:                            {"lagged 1", "2", "3", "broadcast: closed: EOF"},
		&broadcast.LaggedError{Missed: 9}: {"lagged 1", "2", "3", "broadcast: closed: broadcast: receiver lagged by 9"},
	} {
		tx, rx := broadcast.Channel[int](2)
		send(t, tx, 1, 2, 3)
		tx.CloseWithError(cause)
		var got []string
		for v, err := range rx.All(t.Context()) {
			got = append(got, outcome(v, err))
		}
		equal(t, "yielded", got, want)
	}
}

func TestAllStopsAndResumes(t *testing.T) {
	tx, rx := broadcast.Channel[int](4)
	send(t, tx, 0, 1, 2, 3, 4)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var got []string
	for range 2 {
		for v, err := range rx.All(ctx) {
			got = append(got, outcome(v, err))
			break
		}
	}
	for v, err := range rx.All(ctx) {
		got = append(got, outcome(v, err))
		cancel()
	}
	equal(t, "yielded", got, []string{"lagged 1", "1", "2", "context canceled"})
	equal(t, "left", drain(rx), "3, 4, empty")
}

func TestChan(t *testing.T) {
	for _, withLag := range []bool{true, false} {
		tx, rx := broadcast.Channel[int](2)
		send(t, tx, 1, 2, 3)
		tx.CloseWithError(io.EOF)
		var missed uint64
		var onLag func(uint64)
		if withLag {
			onLag = func(n uint64) { missed += n }
		}
		var got []int
		for v := range rx.Chan(t.Context(), onLag) {
			got = append(got, v)
		}
		equal(t, "values", got, []int{2, 3})
		equal(t, "lag reported", missed == 1, withLag)
		equal(t, "receivers", tx.ReceiverCount(), 0)
	}
}

func TestChanEndsWithItsContext(t *testing.T) {
	for pending := range 3 {
		synctest.Test(t, func(t *testing.T) {
			tx, rx := broadcast.Channel[int](2)
			ctx, cancel := context.WithCancel(t.Context())
			c := rx.Chan(ctx, nil)
			send(t, tx, make([]int, pending)...)
			synctest.Wait()
			cancel()
			synctest.Wait()
			_, open := <-c
			equal(t, "open, receivers", []any{open, tx.ReceiverCount()}, []any{false, 0})
		})
	}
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
