package broadcast_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"runtime/metrics"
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
	created := []metrics.Sample{{Name: "/sched/goroutines-created:goroutines"}}
	metrics.Read(created)
	before := created[0].Value.Uint64()
	for range rounds {
		Send(t, tx, 1)
		tx.Flush(t.Context())
	}
	metrics.Read(created)
	// The collector and the scheduler park workers too, a few in each round.
	atMost(t, "workers in a round", (created[0].Value.Uint64()-before)/rounds, uint64(100*runtime.GOMAXPROCS(0)))
}
