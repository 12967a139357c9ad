package broadcast_test

import (
	"context"
	"fmt"
	"io"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// drainChan is Drain for a chan. It lets the bubble come to rest before each receive.
func drainChan[T any](ch <-chan T) string {
	var results []string
	for {
		synctest.Wait()
		select {
		case v, ok := <-ch:
			if !ok {
				return strings.Join(append(results, "closed"), ", ")
			}
			results = append(results, fmt.Sprint(v))
		default:
			return strings.Join(append(results, "empty"), ", ")
		}
	}
}

func TestForwardHasDeliveredByTheEndOfAFlush(t *testing.T) {
	tx, rx := broadcast.Channel[int](2)
	ch := make(chan int, 100)
	done := rx.Forward(t.Context(), ch, broadcast.ForwardOptions{})
	for i := range cap(ch) {
		tx.SendWait(t.Context(), i)
		Equal(t, "Flush", tx.Flush(t.Context()), nil)
		Equal(t, "messages in the chan", len(ch), i+1)
	}
	tx.Close()
	<-done
	for i := range cap(ch) {
		Equal(t, "message", <-ch, i)
	}
}

// An endable is the means of ending a call that waits.
type endable struct {
	tx     *broadcast.Sender[int]
	rx     *broadcast.Receiver[int]
	cancel func()
}

func TestForwardEnds(t *testing.T) {
	for name, c := range map[string]struct {
		end       func(endable)
		atOnce    bool
		rest, err string
		position  uint64
	}{
		"cancel":         {func(s endable) { s.cancel() }, true, "1", "context canceled", 1},
		"Receiver.Close": {func(s endable) { s.rx.Close() }, true, "1", "closed", 1},
		"Unsubscribe":    {func(s endable) { s.rx.Unsubscribe(); s.tx.Send(4) }, false, "1, 2, 3", "closed", 3},
		"Sender.Close":   {func(s endable) { s.tx.Close() }, false, "1, 2, 3", "closed", 3},
		"CloseWithError": {func(s endable) { s.tx.CloseWithError(io.EOF) }, false, "1, 2, 3", "broadcast: closed: EOF", 3},
	} {
		for closes, last := range map[bool]string{false: ", empty", true: ", closed"} {
			synctest.Test(t, func(t *testing.T) {
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				tx, rx := broadcast.Channel[int](4)
				ch := make(chan int, 1)
				done := rx.Forward(ctx, ch, broadcast.ForwardOptions{Close: closes})
				Send(t, tx, 1, 2, 3)
				synctest.Wait()
				Equal(t, "Err before the end", rx.Err(), nil)
				c.end(endable{tx, rx, cancel})
				synctest.Wait()
				Equal(t, name+": done while the chan is full", Fired(done), c.atOnce)
				Equal(t, name, drainChan(ch), c.rest+last)
				Equal(t, name+": done, Err, Position and receivers", []any{Fired(done), Outcome(0, rx.Err()), rx.Position(), tx.ReceiverCount()},
					[]any{true, c.err, c.position, 0})
			})
		}
	}
}

func TestForwardOfAReceiverThatHasEnded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](1)
		other := rx.Clone()
		Send(t, tx, 1)
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		rx.Close()
		for rx, ctx := range map[*broadcast.Receiver[int]]context.Context{rx: t.Context(), other: ctx} {
			ch := make(chan int, 1)
			<-rx.Forward(ctx, ch, broadcast.ForwardOptions{Close: true})
			Equal(t, "chan", drainChan(ch), "closed")
		}
	})
}

func TestForwardReportsAGapBeforeTheMessageAfterIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](2)
		ch := make(chan int, 1)
		rx.Forward(t.Context(), ch, broadcast.ForwardOptions{OnLag: func(missed uint64) { ch <- -int(missed) }})
		Send(t, tx, 1, 2)
		synctest.Wait()
		Send(t, tx, 3, 4, 5, 6, 7)
		Equal(t, "chan", drainChan(ch), "1, 2, -3, 6, 7, empty")
		Equal(t, "Missed", tx.Stats().Missed, 3)
	})
}

func TestDropWhenFullDropsTheNewest(t *testing.T) {
	for _, reports := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			tx, rx := broadcast.Channel[int](8)
			ch, missed, opts := make(chan int, 2), uint64(0), broadcast.ForwardOptions{DropWhenFull: true, Close: true}
			if reports {
				opts.OnLag = func(n uint64) { missed += n }
			}
			rx.Forward(t.Context(), ch, opts)
			Send(t, tx, 1, 2, 3, 4, 5)
			Equal(t, "Flush", tx.Flush(t.Context()), nil)
			Equal(t, "Missed", tx.Stats().Missed, 3)
			if synctest.Wait(); reports {
				Equal(t, "reported, with no later message", missed, 3)
			}
			<-ch
			Send(t, tx, 6, 7)
			tx.Close()
			Equal(t, "chan", drainChan(ch), "2, 6, closed")
		})
	}
}

func TestLossyAndLosslessShareAChannel(t *testing.T) {
	const sent = 200
	for _, limit := range []broadcast.Option{nil, broadcast.WithMaxBytes(1, func(int) int { return 1 })} {
		synctest.Test(t, func(t *testing.T) {
			tx := broadcast.New[int](2, limit)
			lossless, roomy, small, stuck := make(chan int), make(chan int, sent), make(chan int, 3), make(chan int)
			release, missed := make(chan struct{}), uint64(0)
			tx.Subscribe().Forward(t.Context(), lossless, broadcast.ForwardOptions{Close: true})
			tx.Subscribe().Forward(t.Context(), roomy, broadcast.ForwardOptions{DropWhenFull: true})
			tx.Subscribe().Forward(t.Context(), small, broadcast.ForwardOptions{DropWhenFull: true})
			done := tx.Subscribe().Forward(t.Context(), stuck, broadcast.ForwardOptions{DropWhenFull: true, OnLag: func(n uint64) {
				<-release
				missed += n
			}})
			go func() {
				defer tx.Close()
				for i := range sent {
					tx.SendWait(t.Context(), i)
				}
			}()
			for i := range sent {
				Equal(t, "lossless", <-lossless, i)
			}
			Equal(t, "a small chan", drainChan(small), "0, 1, 2, empty")
			Equal(t, "a chan with room", len(roomy), sent)
			close(release)
			<-done
			Equal(t, "missed behind a blocked OnLag, and in all", []uint64{missed, tx.Stats().Missed}, []uint64{sent, 2*sent - 3})
		})
	}
}

func TestFullSharedChanAtShutdown(t *testing.T) {
	for _, reads := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			ts, shared := broadcast.NewTopics[int, int](4), make(chan int, 1)
			var dones []<-chan struct{}
			for key := range 3 {
				dones = append(dones, ts.Subscribe(key).Forward(ctx, shared, broadcast.ForwardOptions{}))
			}
			sendEach(ts, 7, 0, 1, 2, 0, 1, 2)
			synctest.Wait()
			ts.Close()
			flushed := flushKeys(t, ts)
			Equal(t, "no lock is held", []any{sendEach(ts, 8, 0), Drain(ts.Subscribe(3)), ts.Stats(0).Receivers, flushed()},
				[]any{"closed", "closed", 1, "blocked"})
			if reads {
				Equal(t, "chan", drainChan(shared), "7, 7, 7, 7, 7, 7, empty")
			} else {
				cancel()
			}
			for _, done := range dones {
				<-done
			}
			close(shared) // a later send would panic
			Equal(t, "Flush", flushed(), "flushed")
		})
	}
}

func TestOnLagMayEndItsForward(t *testing.T) {
	for name, end := range map[string]func(*broadcast.Receiver[int]){
		"Close":  (*broadcast.Receiver[int]).Close,
		"Goexit": func(*broadcast.Receiver[int]) { runtime.Goexit() },
	} {
		synctest.Test(t, func(t *testing.T) {
			tx, rx := broadcast.Channel[int](4)
			ch := make(chan int, 1)
			done := rx.Forward(t.Context(), ch, broadcast.ForwardOptions{DropWhenFull: true, Close: true, OnLag: func(uint64) { end(rx) }})
			tx.SendBatch([]int{1, 2, 3})
			<-done
			Equal(t, name, []any{drainChan(ch), tx.Stats().Missed, tx.ReceiverCount()}, []any{"1, closed", uint64(1), 0})
		})
	}
}

func TestForwardOfAnInbox(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts, ch := broadcast.NewTopics[string, int](1), make(chan broadcast.Message[string, int], 4)
		in := inboxFor(ts, 4, "a")
		in.Forward(t.Context(), ch, broadcast.ForwardOptions{Close: true})
		in.Add("b")
		sendEach(ts, 1, "b", "c", "a")
		Equal(t, "Flush, and messages in the chan", []any{ts.Flush(t.Context(), "b"), len(ch)}, []any{nil, 2})
		ts.Close()
		Equal(t, "chan", drainChan(ch), "{b 1}, {a 1}, closed")
		haveKeys(t, ts)
	})
}

func TestForwardValues(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts, lossless, lossy, missed := broadcast.NewTopics[byte, string](1), make(chan string), make(chan string, 1), uint64(0)
		in := inboxFor(ts, 4, 'a', 'b')
		panicsWith(t, "nil chan", func() { in.ForwardValues(t.Context(), nil, broadcast.ForwardOptions{}) })
		done := in.ForwardValues(t.Context(), lossless, broadcast.ForwardOptions{Close: true})
		inboxFor(ts, 4, 'a', 'b').ForwardValues(t.Context(), lossy, broadcast.ForwardOptions{DropWhenFull: true, OnLag: func(n uint64) { missed += n }})
		ts.Send('b', "first")
		ts.Send('a', "second")
		ts.Close()
		Equal(t, "chans", []string{drainChan(lossless), drainChan(lossy)}, []string{"first, second, closed", "first, empty"})
		Equal(t, "done, and missed", []any{Fired(done), missed}, []any{true, uint64(1)})
	})
}

func TestForwardPanics(t *testing.T) {
	tx, rx := broadcast.Channel[int](1)
	ch, opts := make(chan int, 1), broadcast.ForwardOptions{Close: true}
	panicsWith(t, "nil chan", func() { rx.Forward(t.Context(), nil, opts) })
	done := rx.Forward(t.Context(), ch, opts)
	panicsWith(t, "taken over by Forward", func() { rx.Forward(t.Context(), ch, opts) })
	panicsWith(t, "taken over by Forward", func() { rx.Consume(t.Context(), func(int) {}, nil) })
	Send(t, tx, 1)
	tx.Close()
	<-done
	Equal(t, "the first Forward", <-ch, 1)
}

func TestForwardKeepsNoValue(t *testing.T) {
	tx, rx := broadcast.Channel[*blob](4)
	ch := make(chan *blob, 1)
	rx.Forward(t.Context(), ch, broadcast.ForwardOptions{DropWhenFull: true})
	vs, watched := blobs(3)
	Send(t, tx, vs...)
	clear(vs)
	tx.Flush(t.Context())
	Equal(t, "survivors", survivors(watched), []int{0})
	runtime.KeepAlive([]any{tx, ch})
}

func TestIdleForwardIsSmall(t *testing.T) {
	tx := broadcast.New[string](16)
	var ch chan string
	idleCost(t, "Forward", func(ctx context.Context, i int) any {
		if i == 0 {
			ch = make(chan string)
		}
		return tx.Subscribe().Forward(ctx, ch, broadcast.ForwardOptions{})
	})
}
