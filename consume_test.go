package broadcast_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

func TestConsumeEnds(t *testing.T) {
	type env struct {
		tx     *broadcast.Sender[int]
		rx     *broadcast.Receiver[int]
		cancel func()
	}
	for name, c := range map[string]struct {
		act          func(env)
		inside, want string
	}{
		"cancel":      {func(e env) { e.cancel() }, "[1]", "context canceled"},
		"Close":       {func(e env) { e.rx.Close() }, "[1]", "closed"},
		"Unsubscribe": {func(e env) { e.rx.Unsubscribe() }, "[1 2]", "closed"},
		"drained":     {func(e env) { e.tx.Close() }, "[1 2]", "closed"},
		"cause":       {func(e env) { e.tx.CloseWithError(io.EOF) }, "[1 2]", "broadcast: closed: EOF"},
	} {
		for _, inside := range []bool{true, false} {
			synctest.Test(t, func(t *testing.T) {
				tx, rx := broadcast.Channel[int](4)
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				var got []int
				done := rx.Consume(ctx, func(v int) {
					if got = append(got, v); inside {
						c.act(env{tx, rx, cancel})
					}
				}, nil)
				tx.SendBatch([]int{1, 2})
				want := c.inside
				if synctest.Wait(); !inside {
					Equal(t, name+": before", []any{Fired(done), rx.Err()}, []any{false, nil})
					c.act(env{tx, rx, cancel})
					want = "[1 2]"
				}
				<-done
				Equal(t, name, []any{fmt.Sprint(got), Outcome(0, rx.Err()), tx.ReceiverCount()}, []any{want, c.want, 0})
			})
		}
	}
}

func TestConsumeIsAsAfterRecv(t *testing.T) {
	tx, rx := broadcast.Channel[int](2)
	Send(t, tx, 1, 2, 3)
	var got []string
	<-rx.Consume(t.Context(), func(v int) {
		got = append(got, fmt.Sprint(v, " at ", rx.Position(), " of ", rx.Len()))
		if v == 2 {
			got = append(got, Outcome(tx.TrySend(4)), Outcome(tx.TrySend(5)), fmt.Sprint("skipped ", rx.SkipToLast(1)))
			tx.Close()
		}
	}, func(missed uint64) { got = append(got, fmt.Sprint("lagged ", missed, " at ", rx.Position())) })
	Equal(t, "calls", got, []string{"lagged 1 at 1", "2 at 2 of 1", "1", "full", "skipped 1", "4 at 4 of 0"})
}

func TestOnLagMayActOnItsReceiver(t *testing.T) {
	for want, act := range map[string]func(*broadcast.Receiver[int], func()){
		"[5]":       func(rx *broadcast.Receiver[int], _ func()) { rx.SkipToLast(1) },
		"[2 3 4 5]": func(rx *broadcast.Receiver[int], _ func()) { rx.Unsubscribe() },
		"[] closed": func(rx *broadcast.Receiver[int], _ func()) { rx.Close() },
		"[] cancel": func(_ *broadcast.Receiver[int], cancel func()) { cancel() },
	} {
		tx, rx := broadcast.Channel[int](4)
		Send(t, tx, 1, 2, 3, 4, 5)
		tx.Close()
		ctx, cancel := context.WithCancel(t.Context())
		var got []int
		<-rx.Consume(ctx, func(v int) { got = append(got, v) }, func(uint64) { act(rx, cancel) })
		cancel()
		Equal(t, want, fmt.Sprint(got), want[:strings.Index(want, "]")+1])
	}
}

// Each onLag lasts long enough for the oldest message to be overwritten.
func TestSlowOnLagStarvesNobody(t *testing.T) {
	for _, name := range []string{"Consume", "Chan", "skipping"} {
		synctest.Test(t, func(t *testing.T) {
			tx, rx := broadcast.Channel[int](1024)
			tx.SendBatch(make([]int, 1025))
			go func() {
				defer tx.Close()
				for range 3000 {
					time.Sleep(time.Millisecond)
					tx.Send(0)
				}
			}()
			var received, gaps, missed atomic.Uint64
			onLag := func(n uint64) {
				if gaps.Add(1); name == "skipping" {
					n += rx.SkipToLast(1023)
					time.Sleep(3 * time.Millisecond)
				}
				missed.Add(n)
				time.Sleep(1500 * time.Microsecond)
			}
			if name == "Chan" {
				for range rx.Chan(t.Context(), onLag) {
					received.Add(1)
				}
			} else {
				<-rx.Consume(t.Context(), func(int) { received.Add(1) }, onLag)
			}
			Equal(t, name+": received plus missed", received.Load()+missed.Load(), 4025)
			if received.Load() < gaps.Load()+1022 { // one for each gap; the last of those begins the final 1,023
				t.Errorf("%s: %d messages, the last ring among them, for %d gaps", name, received.Load(), gaps.Load())
			}
		})
	}
}

func TestBlockedConsumersHoldUpNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const consumers, every = 1000, 7
		tx, release := broadcast.New[int](4), make(chan struct{})
		var calls atomic.Int64
		idle := runtime.NumGoroutine()
		for i := range consumers {
			tx.Subscribe().Consume(t.Context(), func(int) {
				if i%every == 0 {
					<-release
				}
				calls.Add(1)
			}, nil)
		}
		const blocked = (consumers + every - 1) / every
		for round := range int64(3) {
			Send(t, tx, 1)
			synctest.Wait()
			Equal(t, "calls", calls.Load(), (round+1)*(consumers-blocked))
			atMost(t, "goroutines", runtime.NumGoroutine()-idle, blocked+10)
		}
		close(release)
		Equal(t, "Flush", tx.Flush(t.Context()), nil)
		Equal(t, "calls at the end", calls.Load(), 3*consumers)
	})
}

// The first consumer computes until the second has been called.
func TestBusyConsumerHoldsUpNobody(t *testing.T) {
	tx := broadcast.New[int](1)
	var called atomic.Bool
	busy := tx.Subscribe().Consume(t.Context(), func(int) {
		for !called.Load() {
			runtime.Gosched()
		}
	}, nil)
	other := tx.Subscribe().Consume(t.Context(), func(int) { called.Store(true) }, nil)
	Equal(t, "Send", Outcome(tx.Send(1)), "2")
	tx.Close()
	<-busy
	<-other
}

func TestGoexitEndsOneConsumer(t *testing.T) {
	tx, rx := broadcast.Channel[int](2)
	exited := rx.Consume(t.Context(), func(int) { runtime.Goexit() }, nil)
	sum := 0
	done := tx.Subscribe().Consume(t.Context(), func(v int) { sum += v }, nil)
	Send(t, tx, 1)
	<-exited
	Equal(t, "Send", Outcome(tx.Send(2)), "1")
	tx.Close()
	<-done
	Equal(t, "sum, closed", []any{sum, errors.Is(rx.Err(), broadcast.ErrClosed)}, []any{3, true})
}

func TestPanicInAConsumerCrashes(t *testing.T) {
	if os.Getenv("BROADCAST_TEST_PANIC") != "" {
		tx, rx := broadcast.Channel[int](1)
		Send(t, tx, 1)
		<-rx.Consume(t.Context(), func(int) { panic("from the callback") }, nil)
		os.Exit(0)
	}
	cmd := exec.Command(os.Args[0], "-test.run=^TestPanicInAConsumerCrashes$")
	cmd.Env = append(os.Environ(), "BROADCAST_TEST_PANIC=1")
	out, err := cmd.CombinedOutput()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
		t.Skip("cannot start the test binary:", err) // as under an emulator
	}
	if err == nil || !strings.Contains(string(out), "panic: from the callback") || !strings.Contains(string(out), "consume_test.go") {
		t.Errorf("exit: %v\n%s", err, out)
	}
}

func TestTakingOverTwicePanics(t *testing.T) {
	_, rx := broadcast.Channel[int](1)
	Equal(t, "nil", PanicOf(func() { rx.Consume(t.Context(), nil, nil) }), "broadcast: Consume with a nil function")
	done := rx.Consume(t.Context(), func(int) {}, nil)
	const want = "broadcast: the Receiver has already been taken over by Consume or Chan"
	Equal(t, "Consume", PanicOf(func() { rx.Consume(t.Context(), func(int) {}, nil) }), want)
	Equal(t, "Chan", PanicOf(func() { rx.Chan(t.Context(), nil) }), want)
	rx.Close()
	<-done
	_, open := <-rx.Chan(t.Context(), nil)
	Equal(t, "Chan on a closed receiver is open", open, false)
}

func TestChan(t *testing.T) {
	for _, withLag := range []bool{true, false} {
		tx, rx := broadcast.Channel[int](2)
		Send(t, tx, 1, 2, 3)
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
		Equal(t, "values", got, []int{2, 3})
		Equal(t, "lag reported", missed == 1, withLag)
		Equal(t, "receivers", tx.ReceiverCount(), 0)
	}
}

func TestChanEndsWithItsContext(t *testing.T) {
	for pending := range 3 {
		synctest.Test(t, func(t *testing.T) {
			tx, rx := broadcast.Channel[int](2)
			ctx, cancel := context.WithCancel(t.Context())
			c := rx.Chan(ctx, nil)
			Send(t, tx, make([]int, pending)...)
			synctest.Wait()
			cancel()
			synctest.Wait()
			_, open := <-c
			Equal(t, "open, receivers", []any{open, tx.ReceiverCount()}, []any{false, 0})
		})
	}
}

func TestChanAfterACancelledChanIsClosed(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // so that the first has yet to notice
	_, rx := broadcast.Channel[int](1)
	ctx, cancel := context.WithCancel(t.Context())
	first := rx.Chan(ctx, nil)
	cancel()
	for _, c := range []<-chan int{rx.Chan(t.Context(), nil), first} {
		_, open := <-c
		Equal(t, "open", open, false)
	}
}

func TestChanEndsWithItsReceiver(t *testing.T) {
	for pending := range 3 {
		synctest.Test(t, func(t *testing.T) {
			tx, rx := broadcast.Channel[int](2)
			c := rx.Chan(context.Background(), nil)
			Send(t, tx, make([]int, pending)...)
			synctest.Wait()
			rx.Close()
			synctest.Wait()
			Equal(t, "Err, with nobody reading", Outcome(0, rx.Err()), "closed")
			_, open := <-c
			Equal(t, "open", open, false)
		})
	}
}

func TestPositionAfterChanIsTheFirstNotHandedOn(t *testing.T) {
	for _, ending := range []string{"cancel", "Close", "Unsubscribe, then cancel"} {
		for _, forward := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				tx, rx := broadcast.Channel[int](4, broadcast.WithHistory())
				Send(t, tx, 0, 1, 2, 3)
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				if forward {
					rx.Forward(ctx, make(chan int, 1), broadcast.ForwardOptions{})
				} else {
					<-rx.Chan(ctx, nil)
				}
				synctest.Wait() // message 1 is on offer
				switch ending {
				case "Close":
					rx.Close()
				case "Unsubscribe, then cancel":
					rx.Unsubscribe()
				}
				cancel()
				synctest.Wait()
				resumed, _ := tx.SubscribeAt(rx.Position())
				Equal(t, ending, Drain(resumed), "1, 2, 3, empty")
			})
		}
	}
}

func TestFlushSeesPastWhatOnLagSkipped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](2)
		Send(t, tx, 0, 1, 2)
		flushed := Begin(func() (string, error) { return "flushed", tx.Flush(t.Context()) })
		Send(t, tx, 3)
		rx.Consume(t.Context(), func(int) { <-t.Context().Done() }, func(uint64) { rx.SkipToLast(1) })
		Equal(t, "while message 3 is being delivered", flushed(), "flushed")
	})
}

// A callback that parks looks like one that blocks, and so starts a worker. The engine
// must not park it.
func TestCallbacksThatDoNotBlockNeedFewWorkers(t *testing.T) {
	const rounds = 5
	consumers := Scaled(100_000)
	tx := broadcast.New[int](8)
	for range consumers {
		tx.Subscribe().Consume(context.Background(), func(int) {}, nil)
	}
	started := goroutinesStarted(func() {
		for range rounds {
			Send(t, tx, 1)
			tx.Flush(t.Context())
		}
	})
	// The collector and the scheduler park workers too, a few in each round.
	atMost(t, "workers in a round", started/rounds, uint64(100*runtime.GOMAXPROCS(0)))
}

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

func TestOnlyCloseEndsAReceiverThatIsNotTakenOver(t *testing.T) {
	for _, early := range []bool{false, true} {
		tx, rx := broadcast.Channel[int](1)
		if early {
			rx.Done()
		}
		tx.Close()
		Drain(rx)
		rx.Unsubscribe()
		unsubscribed := rx.Clone()
		if early {
			Equal(t, "before Close", Fired(rx.Done()), false)
		}
		rx.Close()
		rx.Close()
		Equal(t, "the receiver, a later clone and an earlier one",
			[]bool{Fired(rx.Done()), Fired(rx.Clone().Done()), Fired(unsubscribed.Done())}, []bool{true, true, false})
	}
}

func TestDoneIsTheEndOfATakeover(t *testing.T) {
	type receiver = *broadcast.Receiver[int]
	for by, takeOver := range map[string]func(context.Context, receiver) (ended func() bool){
		"Consume": func(ctx context.Context, rx receiver) func() bool {
			done := rx.Consume(ctx, func(int) {}, nil)
			return func() bool { return done == rx.Done() }
		},
		"Chan": func(ctx context.Context, rx receiver) func() bool {
			ch := rx.Chan(ctx, nil)
			return func() bool { _, open := <-ch; return !open }
		},
		"Forward": func(ctx context.Context, rx receiver) func() bool {
			done := rx.Forward(ctx, make(chan int), broadcast.ForwardOptions{})
			return func() bool { return done == rx.Done() }
		},
	} {
		for how := range 4 {
			synctest.Test(t, func(t *testing.T) {
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				tx, rx := broadcast.Channel[int](1)
				done, atTheEnd := rx.Done(), make(chan error, 1)
				rx.AfterDone(func() { atTheEnd <- rx.Err() })
				ended := takeOver(ctx, rx)
				synctest.Wait()
				Equal(t, by+": before the end", Fired(done) || len(atTheEnd) > 0, false)
				[]func(){cancel, tx.Close, rx.Close, rx.Unsubscribe}[how]()
				<-done
				Equal(t, by+": closed, ended, and with a reason", []bool{rx.IsClosed(), ended(), rx.Err() != nil, <-atTheEnd != nil}, []bool{true, true, true, true})
			})
		}
	}
}

func TestDoneWaitsForACallUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](1)
		release := make(chan struct{})
		rx.Consume(t.Context(), func(int) { <-release }, nil)
		Send(t, tx, 1)
		synctest.Wait()
		rx.Close()
		after := make(chan struct{})
		rx.AfterDone(func() { close(after) })
		synctest.Wait()
		Equal(t, "during the call", []bool{Fired(rx.Done()), Fired(after)}, []bool{false, false})
		close(release)
		synctest.Wait()
		Equal(t, "after the call", []bool{Fired(rx.Done()), Fired(after)}, []bool{true, true})
	})
}

func TestAfterDone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, rx := broadcast.Channel[int](1)
		var calls atomic.Int64
		call := func() { calls.Add(1); <-t.Context().Done() } // so each needs a goroutine of its own
		var stops []func() bool
		atMost(t, "goroutines while waiting", goroutinesStarted(func() {
			for range 100 {
				stops = append(stops, rx.AfterDone(call))
			}
		}), 10)
		Equal(t, "stop, twice", []bool{stops[0](), stops[0]()}, []bool{true, false})
		rx.Close()
		rx.Close()
		Equal(t, "stop after the end", []bool{stops[1](), rx.AfterDone(call)()}, []bool{false, false})
		synctest.Wait()
		Equal(t, "calls", calls.Load(), 100)
		panicsWith(t, "AfterDone with a nil function", func() { rx.AfterDone(nil) })
	})
}

func TestAfterDoneRunsUnlessStopSaysOtherwise(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const rounds = 2000
		tx := broadcast.New[int](1)
		var outcomes atomic.Int64
		for round := range rounds {
			rx := tx.Subscribe()
			if round%2 == 0 {
				rx.Consume(t.Context(), func(int) {}, nil)
			}
			go rx.Close()
			go func() {
				stop := rx.AfterDone(func() {
					if outcomes.Add(1); !Fired(rx.Done()) {
						t.Error("f ran before Done was closed")
					}
				})
				if round%4 < 2 && stop() {
					outcomes.Add(1)
				}
			}()
		}
		synctest.Wait()
		Equal(t, "calls and successful stops", outcomes.Load(), rounds)
	})
}

func TestStoppedAfterDoneKeepsNothing(t *testing.T) {
	_, rx := broadcast.Channel[int](1)
	rx.AfterDone(func() {})
	before := LiveHeap()
	for range 20_000 {
		rx.AfterDone(func() {})()
	}
	atMost(t, "bytes kept", LiveHeap()-before, 32<<10)
	runtime.KeepAlive(rx)
}
