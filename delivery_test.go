// This file tests who delivers a message to a chan or an inbox, and in what order.

package broadcast_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"runtime/metrics"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// goroutinesStarted counts those that the process starts during f. The runtime may start a few of
// its own.
func goroutinesStarted(f func()) uint64 {
	created := []metrics.Sample{{Name: "/sched/goroutines-created:goroutines"}}
	metrics.Read(created)
	before := created[0].Value.Uint64()
	f()
	metrics.Read(created)
	return created[0].Value.Uint64() - before
}

// A hub forwards each message to some chans.
type hub[T any] struct {
	ctx     context.Context
	opts    broadcast.ForwardOptions
	sends   []func(T) (int, error) // each way to send
	flush   func() error
	outputs []chan T
}

func (h *hub[T]) output() chan T {
	h.outputs = append(h.outputs, make(chan T, 1))
	return h.outputs[len(h.outputs)-1]
}

func (h *hub[T]) channel(opt broadcast.Option) *broadcast.Sender[T] {
	tx := broadcast.New[T](4, opt)
	h.flush = func() error { return tx.Flush(h.ctx) }
	h.sends = []func(T) (int, error){
		tx.Send,
		tx.TrySend,
		func(v T) (int, error) { return tx.SendWait(h.ctx, v) },
		func(v T) (int, error) { return tx.SendBatch([]T{v}) },
	}
	return tx
}

func (h *hub[T]) topics(opt broadcast.Option) *broadcast.Topics[int, T] {
	ts := broadcast.NewTopics[int, T](4, opt)
	h.flush = func() error { return ts.Flush(h.ctx, 0) }
	h.sends = []func(T) (int, error){
		func(v T) (int, error) { return ts.Send(0, v) },
		func(v T) (int, error) { return ts.TrySend(0, v) },
		func(v T) (int, error) { return ts.SendWait(h.ctx, 0, v) },
	}
	return ts
}

// forward forwards n receivers.
func (h *hub[T]) forward(n int, subscribe func() *broadcast.Receiver[T]) {
	for range n {
		subscribe().Forward(h.ctx, h.output(), h.opts)
	}
}

// thinOut forwards a crowd of receivers, and closes all but 16 that lie far apart.
func (h *hub[T]) thinOut(subscribe func() *broadcast.Receiver[T]) {
	const gap = 70
	var crowd []*broadcast.Receiver[T]
	for i := range 16 * gap {
		if i%gap == 0 {
			h.forward(1, subscribe)
			continue
		}
		crowd = append(crowd, subscribe())
		crowd[len(crowd)-1].Forward(h.ctx, make(chan T, 1), h.opts)
	}
	h.sends[0](*new(T))
	for _, ch := range h.outputs {
		<-ch
	}
	h.flush()
	for _, rx := range crowd {
		rx.Close()
	}
}

// hubs returns the arrangements in which a sender hands over.
func hubs[T any]() map[string]func(*hub[T], broadcast.Option) {
	topic := func(h *hub[T], opt broadcast.Option) func() *broadcast.Receiver[T] {
		ts := h.topics(opt)
		return func() *broadcast.Receiver[T] { return ts.Subscribe(0) }
	}
	return map[string]func(*hub[T], broadcast.Option){
		"channel of 1":          func(h *hub[T], opt broadcast.Option) { h.forward(1, h.channel(opt).Subscribe) },
		"channel of 16":         func(h *hub[T], opt broadcast.Option) { h.forward(16, h.channel(opt).Subscribe) },
		"channel that had many": func(h *hub[T], opt broadcast.Option) { h.thinOut(h.channel(opt).Subscribe) },
		"topic of 1":            func(h *hub[T], opt broadcast.Option) { h.forward(1, topic(h, opt)) },
		"topic of 16":           func(h *hub[T], opt broadcast.Option) { h.forward(16, topic(h, opt)) },
		"topic that had many":   func(h *hub[T], opt broadcast.Option) { h.thinOut(topic(h, opt)) },
		"40 inboxes and a topic": func(h *hub[T], opt broadcast.Option) {
			ts := h.topics(opt)
			ts.Subscribe(0).Forward(h.ctx, h.output(), h.opts)
			for range 40 {
				inboxFor(ts, 4, 0).ForwardValues(h.ctx, h.output(), h.opts)
			}
		},
		"inbox with a Match": func(h *hub[T], opt broadcast.Option) {
			in := h.topics(opt).NewInbox(4)
			in.Match(everything)
			in.ForwardValues(h.ctx, h.output(), h.opts)
		},
		"inbox that had many": func(h *hub[T], opt broadcast.Option) {
			in := inboxFor(h.topics(opt), 4, 0)
			in.ForwardValues(h.ctx, h.output(), h.opts)
			for range 100 {
				in.Clone().Close()
			}
		},
	}
}

func TestSenderHandsOver(t *testing.T) {
	t.Run("int", func(t *testing.T) { handsOver(t, func(i int) int { return i }) })
	t.Run("pointer", func(t *testing.T) { handsOver(t, func(i int) *int { return &i }) })
}

func handsOver[T comparable](t *testing.T, value func(int) T) {
	for name, build := range hubs[T]() {
		for setting, c := range map[string]struct {
			opt  broadcast.Option
			opts broadcast.ForwardOptions
		}{
			"plain": {},
			"lossy": {opts: broadcast.ForwardOptions{DropWhenFull: true, OnLag: func(uint64) { t.Error("OnLag was called") }}},
			"age":   {opt: withAge},
			"bytes": {opt: broadcast.WithMaxBytes(2, func(T) int { return 1 })},
		} {
			t.Run(name+"/"+setting, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					h := &hub[T]{ctx: t.Context(), opts: c.opts}
					build(h, c.opt)
					started := goroutinesStarted(func() {
						for i := range 400 {
							v := value(i)
							if n, err := h.sends[i%len(h.sends)](v); n != len(h.outputs) || err != nil {
								t.Fatalf("send %d: %d, %v", i, n, err)
							}
							for j, ch := range h.outputs {
								if len(ch) != 1 || <-ch != v {
									t.Fatalf("message %d is not in chan %d when the send returns", i, j)
								}
							}
						}
					})
					atMost(t, "goroutines started by 400 sends", started, 10)
				})
			})
		}
	}
}

// Each round leaves a message to a worker, which is still going idle when the chan has the message.
func TestSenderHandsOverAfterAFlush(t *testing.T) {
	for name, build := range hubs[int]() {
		synctest.Test(t, func(t *testing.T) {
			h := &hub[int]{ctx: t.Context()}
			build(h, nil)
			take := func(want int) {
				for _, ch := range h.outputs {
					if got := <-ch; got != want {
						t.Fatalf("%s: got %d, want %d", name, got, want)
					}
				}
			}
			for round := range 200 {
				h.sends[0](1)
				if i := slices.IndexFunc(h.outputs, func(ch chan int) bool { return len(ch) == 0 }); i >= 0 {
					t.Fatalf("%s, round %d: chan %d is empty when the send returns", name, round, i)
				}
				h.sends[0](2)
				take(1)
				take(2)
				Equal(t, "Flush", h.flush(), nil)
			}
		})
	}
}

func TestSenderHandsOverToTheReaderOfAChan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](4)
		ts := broadcast.NewTopics[int, int](4)
		values, messages := rx.Chan(t.Context(), nil), inboxFor(ts, 4, 0).Chan(t.Context(), nil)
		sum := 0
		go func() {
			for v := range values {
				sum += v + (<-messages).Value
			}
		}()
		started := goroutinesStarted(func() {
			for range 400 {
				synctest.Wait()
				tx.Send(1)
				synctest.Wait()
				ts.Send(0, 2)
			}
		})
		synctest.Wait()
		Equal(t, "sum", sum, 1200)
		atMost(t, "goroutines started by 800 sends", started, 10)
	})
}

func TestAddLastHandsOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](1, broadcast.WithHistory())
		ts.Send(0, 7)
		in, ch := ts.NewInbox(1), make(chan int, 1)
		in.ForwardValues(t.Context(), ch, broadcast.ForwardOptions{})
		in.AddLast(0)
		Equal(t, "in the chan", len(ch), 1)
	})
}

func TestWorkersForwardForALargeChannel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := &hub[int]{ctx: t.Context()}
		h.forward(1000, h.channel(nil).Subscribe)
		for i := range 8 {
			h.sends[i%len(h.sends)](i)
			Equal(t, "Flush", h.flush(), nil)
			for j, ch := range h.outputs {
				if len(ch) != 1 || <-ch != i {
					t.Fatalf("message %d is not in chan %d after a Flush", i, j)
				}
			}
		}
	})
}

// forwarded runs f on an inbox whose chan of 3 has been handed three messages, and is full.
func forwarded(t *testing.T, f func(t *testing.T, ts *broadcast.Topics[int, int], in *broadcast.Inbox[int, int], ch chan int)) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](1)
		in, ch := inboxFor(ts, 2, 0), make(chan int, 3)
		in.ForwardValues(t.Context(), ch, broadcast.ForwardOptions{Close: true})
		for v := range 3 {
			ts.Send(0, v)
		}
		f(t, ts, in, ch)
	})
}

func TestPositionAndLenAfterAHandOver(t *testing.T) {
	forwarded(t, func(t *testing.T, ts *broadcast.Topics[int, int], in *broadcast.Inbox[int, int], ch chan int) {
		state := func() string {
			synctest.Wait()
			return fmt.Sprint(in.Position(), in.Bookmark().Position, in.Len())
		}
		Equal(t, "handed over", state(), "3 3 0")
		Equal(t, "Totals", ts.Totals(), broadcast.Totals{Sent: 3, Receivers: 1})
		sendEach(ts, 3, 0, 0)
		Equal(t, "one held and one in the ring", state(), "4 4 1")
		Equal(t, "chan", drainChan(ch), "0, 1, 2, 3, 3, empty")
		sendEach(ts, 4, 0, 0, 0)
		Equal(t, "handed over again", state(), "8 8 0")
		ts.Send(0, 5)
		in.Close()
		Equal(t, "closed, with one not handed on", state(), "8 8 0")
		Equal(t, "chan", drainChan(ch), "4, 4, 4, closed")
	})
}

func TestFlushAfterAHandOver(t *testing.T) {
	forwarded(t, func(t *testing.T, ts *broadcast.Topics[int, int], _ *broadcast.Inbox[int, int], ch chan int) {
		Equal(t, "all is in the chan", flushKeys(t, ts, 0)(), "flushed")
		ts.Send(0, 3)
		flush := flushKeys(t, ts, 0)
		Equal(t, "one does not fit", flush(), "blocked")
		<-ch
		Equal(t, "it fits", flush(), "flushed")
	})
}

func TestUnsubscribeAfterAHandOver(t *testing.T) {
	for pending, want := range []string{"0, 1, 2, closed", "0, 1, 2, 3, closed", "0, 1, 2, 3, 4, closed"} {
		forwarded(t, func(t *testing.T, ts *broadcast.Topics[int, int], in *broadcast.Inbox[int, int], ch chan int) {
			for i := range pending {
				ts.Send(0, 3+i)
			}
			in.Unsubscribe()
			Equal(t, "a later send", sendEach(ts, 9, 0), "no-receivers")
			Equal(t, "chan", drainChan(ch), want)
			Equal(t, "Position", in.Position(), uint64(3+pending))
		})
	}
}

func TestSecondReceiverAfterAHandOver(t *testing.T) {
	for _, resubscribe := range []bool{false, true} {
		forwarded(t, func(t *testing.T, ts *broadcast.Topics[int, int], in *broadcast.Inbox[int, int], ch chan int) {
			drainChan(ch)
			another := in.Clone
			if resubscribe {
				another = in.Resubscribe
			}
			second := another()
			Equal(t, "its position", second.Position(), 3)
			ts.Send(0, 3)
			Equal(t, "in the chan, and unread by the second", []int{len(ch), second.Len()}, []int{1, 1})
			Equal(t, "the second", Drain(second), "{0 3}, empty")
			Equal(t, "positions", []uint64{in.Position(), second.Position()}, []uint64{4, 4})
		})
	}
}

func TestNothingIsHandedOverAfterTheEnd(t *testing.T) {
	for name, build := range hubs[int]() {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			h := &hub[int]{ctx: ctx}
			build(h, nil)
			cancel()
			h.sends[0](1)
			for _, ch := range h.outputs {
				Equal(t, name, drainChan(ch), "empty")
			}
		})
	}
}

// A callback on the sender's goroutine would keep the send from returning.
func TestCallbacksNeverRunOnTheSender(t *testing.T) {
	for name, build := range hubs[int]() {
		synctest.Test(t, func(t *testing.T) {
			var calls atomic.Int64
			h := &hub[int]{ctx: t.Context(), opts: broadcast.ForwardOptions{DropWhenFull: true, OnLag: func(uint64) {
				calls.Add(1)
				<-t.Context().Done()
			}}}
			build(h, nil)
			h.sends[0](1)
			Equal(t, name, Begin(func() (int, error) { return h.sends[0](2) })(), fmt.Sprint(len(h.outputs)))
			Equal(t, name+": calls of OnLag", int(calls.Load()), len(h.outputs))
		})
	}
	synctest.Test(t, func(t *testing.T) {
		var calls atomic.Int64
		block := func() { calls.Add(1); <-t.Context().Done() }
		tx, rx := broadcast.Channel[int](1)
		rx.Forward(t.Context(), make(chan int, 8), broadcast.ForwardOptions{OnLag: func(uint64) { block() }})
		Equal(t, "a batch that laps the ring", Begin(func() (int, error) { return tx.SendBatch([]int{1, 2, 3}) })(), "1")

		ts := broadcast.NewTopics[int, int](1)
		ts.Subscribe(0).Consume(t.Context(), func(int) { block() }, nil)
		inboxFor(ts, 1, 0).Consume(t.Context(), func(broadcast.Message[int, int]) { block() }, nil)
		Equal(t, "to consumers", sendWait(t.Context(), ts, 0, 1)(), "2 sent")
		Equal(t, "calls", calls.Load(), 3)
	})
}

func TestChanClosedTooEarlyCrashes(t *testing.T) {
	const variable = "BROADCAST_TEST_CLOSED_CHAN"
	if name, lossy, isChild := strings.Cut(os.Getenv(variable), "/"); isChild {
		h := &hub[int]{ctx: t.Context(), opts: broadcast.ForwardOptions{DropWhenFull: lossy == "true"}}
		hubs[int]()[name](h, nil)
		close(h.outputs[0])
		PanicOf(func() { h.sends[0](1) }) // as an HTTP server would recover
		h.flush()
		os.Exit(0)
	}
	for _, name := range []string{"channel of 1", "topic of 16", "inbox with a Match", "inbox that had many"} {
		for _, lossy := range []bool{false, true} {
			cmd := exec.Command(os.Args[0], "-test.run=^TestChanClosedTooEarlyCrashes$", "-test.timeout=1m")
			cmd.Env = append(os.Environ(), fmt.Sprint(variable, "=", name, "/", lossy))
			out, err := cmd.CombinedOutput()
			if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
				t.Skip("cannot start the test binary:", err) // as under an emulator
			}
			if err == nil || !strings.Contains(string(out), "panic: send on closed channel") {
				t.Errorf("%s, lossy %v: exit: %v\n%s", name, lossy, err, out)
			}
		}
	}
}

func TestHandOverLeavesTheSendersOwnPanicAlone(t *testing.T) {
	for name, build := range hubs[int]() {
		synctest.Test(t, func(t *testing.T) {
			h := &hub[int]{ctx: t.Context()}
			build(h, nil)
			Equal(t, name, PanicOf(func() {
				defer h.sends[0](2) // which does not fit
				defer h.sends[0](1)
				panic("the sender's own")
			}), "the sender's own")
		})
	}
}

// There are too many receivers for a hand-over, so only waiting for the workers avoids a loss.
func TestLossyForwardLosesNothingThatFitsAfterADrop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const sent = 500
		tx := broadcast.New[int](1)
		chans := make([]chan int, 20)
		for i := range chans {
			chans[i] = make(chan int, sent)
			tx.Subscribe().Forward(t.Context(), chans[i], broadcast.ForwardOptions{DropWhenFull: true, OnLag: func(uint64) {}})
		}
		send := func(n int) {
			for v := range n {
				tx.SendWait(t.Context(), v)
			}
			synctest.Wait()
		}
		send(sent + 1)
		Equal(t, "dropped", tx.Stats().Missed, uint64(len(chans)))
		for _, ch := range chans {
			for range sent {
				<-ch
			}
		}
		send(sent)
		Equal(t, "dropped once there is room again", tx.Stats().Missed, uint64(len(chans)))
	})
}

// Whatever ends a Forward, its chan has a prefix of the messages, and Position is where that ends.
func TestHandOverRacesWithTheEnd(t *testing.T) {
	for round := range Scaled(3000) {
		ctx, cancel := context.WithCancel(t.Context())
		ts := broadcast.NewTopics[int, int](8)
		rx, in := ts.Subscribe(0), inboxFor(ts, 8, 0)
		chans := []chan int{make(chan int, 1+round%5), make(chan int, 1+round%5)}
		rx.Forward(ctx, chans[0], broadcast.ForwardOptions{Close: true})
		in.ForwardValues(ctx, chans[1], broadcast.ForwardOptions{Close: true})
		var running sync.WaitGroup
		running.Go(func() {
			for v := range 6 {
				ts.Send(0, v)
			}
		})
		running.Go([]func(){
			cancel,
			ts.Close,
			func() { in.Close(); rx.Close() },
			func() { in.Unsubscribe(); rx.Unsubscribe() },
		}[round%4])
		for i, position := range []func() uint64{rx.Position, in.Position} {
			next := 0
			for v := range chans[i] {
				if v != next {
					t.Fatalf("round %d, chan %d: got %d, want %d", round, i, v, next)
				}
				next++
			}
			if position() != uint64(next) {
				t.Fatalf("round %d, chan %d: Position is %d after %d messages", round, i, position(), next)
			}
		}
		running.Wait()
		cancel()
	}
}

func TestKeyHasOneOrder(t *testing.T) {
	const senders, each = 4, 4000
	for _, c := range []struct {
		name         string
		wait, routed bool
		capacity     int
	}{
		{"Send", false, true, senders * each},
		{"Send to Match functions alone", false, false, senders * each},
		{"SendWait", true, true, 2},
		{"SendWait to Match functions alone", true, false, 2},
	} {
		ts := broadcast.NewTopics[int, int](c.capacity)
		orders := make([][]int, 5)
		var readers, writers sync.WaitGroup
		ts.Subscribe(0).Consume(t.Context(), func(v int) { orders[0] = append(orders[0], v) }, nil)
		for i := 1; i < len(orders); i++ {
			in, ch := ts.NewInbox(c.capacity), make(chan int, i-1)
			if c.routed && i > 1 {
				in.Add(0)
			} else {
				in.Match(everything)
			}
			in.ForwardValues(t.Context(), ch, broadcast.ForwardOptions{Close: true})
			readers.Go(func() {
				for v := range ch {
					orders[i] = append(orders[i], v)
				}
			})
		}
		if !c.routed { // the key gains and loses an inbox, and so changes its lock
			writers.Go(func() {
				for range each / 4 {
					inboxFor(ts, c.capacity, 0).Close()
				}
			})
		}
		for s := range senders {
			writers.Go(func() {
				for i := range each {
					if c.wait {
						ts.SendWait(t.Context(), 0, s*each+i)
					} else {
						ts.Send(0, s*each+i)
					}
				}
			})
		}
		writers.Wait()
		ts.Flush(t.Context())
		ts.Close()
		readers.Wait()
		Equal(t, c.name+": messages", len(orders[0]), senders*each)
		for i, order := range orders {
			if !slices.Equal(order, orders[0]) {
				t.Errorf("%s: inbox %d and the topic disagree", c.name, i)
			}
		}
	}
}

func TestOnlyASendOvertakesAWaitingSendWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](8)
		rx, a, b := ts.Subscribe(0), inboxFor(ts, 1, 0), inboxFor(ts, 1, 0)
		ts.Send(0, 0)
		ctx, cancel := context.WithCancel(t.Context())
		first, second, third := sendWait(t.Context(), ts, 0, 1), sendWait(ctx, ts, 0, 2), sendWait(t.Context(), ts, 0, 3)
		cancel()
		Equal(t, "one gives up its turn", []string{first(), second(), third()}, []string{"blocked", "1 context canceled", "blocked"})
		Equal(t, "Send does not wait", sendEach(ts, 4, 0), "3")
		Equal(t, "the topic", Drain(rx), "0, 1, 2, 3, 4, empty")
		for _, want := range []string{"lagged 1", "{0 4}", "{0 1}", "{0 3}"} {
			Equal(t, "the inboxes", []string{recv(t.Context(), a.Receiver)(), recv(t.Context(), b.Receiver)()}, []string{want, want})
		}
		Equal(t, "SendWait", []string{first(), third()}, []string{"3 sent", "3 sent"})
	})
}

func TestClosingEndsEverySendWaitForAnInbox(t *testing.T) {
	for want, end := range map[string]func(*broadcast.Topics[int, int], *broadcast.Inbox[int, int]){
		"0 closed":       func(ts *broadcast.Topics[int, int], _ *broadcast.Inbox[int, int]) { ts.Close() },
		"0 no-receivers": func(_ *broadcast.Topics[int, int], in *broadcast.Inbox[int, int]) { in.Close() },
	} {
		synctest.Test(t, func(t *testing.T) {
			ts := broadcast.NewTopics[int, int](1)
			in := inboxFor(ts, 1, 0, 1)
			ts.Send(0, 0)
			results := []func() string{sendWait(t.Context(), ts, 0, 1), sendWait(t.Context(), ts, 0, 2), sendWait(t.Context(), ts, 1, 3)}
			end(ts, in)
			for _, result := range results {
				Equal(t, "SendWait", result(), want)
			}
		})
	}
}

func TestStalledInboxKeepsAMessageFromNoneThatHasRoom(t *testing.T) {
	for stalled := range 3 {
		for matching := range 8 { // a bit for each inbox
			synctest.Test(t, func(t *testing.T) {
				ts := broadcast.NewTopics[int, int](1)
				capacities, want := []int{128, 128, 128}, []int{100, 100, 100}
				capacities[stalled], want[stalled] = 1, 1
				var inboxes []*broadcast.Inbox[int, int]
				for i, capacity := range capacities {
					inboxes = append(inboxes, ts.NewInbox(capacity))
					if matching>>i&1 == 1 {
						inboxes[i].Match(everything)
					} else {
						inboxes[i].Add(0)
					}
				}
				for v := range 100 {
					ctx, cancel := context.WithTimeout(t.Context(), time.Second)
					n, err := ts.SendWait(ctx, 0, v)
					if cancel(); v > 0 && (n != 2 || err != context.DeadlineExceeded) {
						t.Fatalf("inbox %d is stalled: SendWait gave %d, %v", stalled, n, err)
					}
				}
				Equal(t, "messages", []int{inboxes[0].Len(), inboxes[1].Len(), inboxes[2].Len()}, want)
			})
		}
	}
}

// The reader of one inbox replies on the same key, to an inbox that was full as well when the
// request came. Requests are positive, and replies negative.
func TestSendWaitDoesNotHoldUpAnInboxThatHasFoundRoom(t *testing.T) {
	for _, serverFirst := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			ts := broadcast.NewTopics[int, int](1)
			server, log := ts.NewInbox(1), ts.NewInbox(1)
			if !serverFirst {
				log.Match(everything)
			}
			if server.Match(func(_, v int) bool { return v > 0 }); serverFirst {
				log.Match(everything)
			}
			reply := make(chan struct{})
			server.Consume(t.Context(), func(m broadcast.Message[int, int]) {
				<-reply
				ts.SendWait(t.Context(), 0, -m.Value)
			}, nil)
			ts.Send(0, 1)
			synctest.Wait()
			log.TryRecv()
			ts.Send(0, 2)
			request := sendWait(t.Context(), ts, 0, 3)

			logged := make(chan int, 8)
			log.ForwardValues(t.Context(), logged, broadcast.ForwardOptions{})
			synctest.Wait()
			early := drainChan(logged)
			close(reply)
			Equal(t, "while the server is stalled", early, "2, 3, empty")
			Equal(t, "afterwards", request()+"; "+drainChan(logged), "2 sent; -1, -2, -3, empty")
		})
	}
}

func TestInboxThatChangesHowItWantsAMessageGetsIt(t *testing.T) {
	type inbox = *broadcast.Inbox[int, int]
	refuse := func(int, int) bool { return false }
	toMatch := func(in inbox) { in.Match(everything); in.Remove(0) }
	toKey := func(in inbox) { in.Add(0); in.Match(refuse) }
	for name, c := range map[string]struct{ start, change func(inbox) }{
		"from a key to a wider Match": {toKey, toMatch},
		"from a key to a first Match": {func(in inbox) { in.Add(0) }, toMatch},
		"from a Match to a key":       {toMatch, toKey},
		"from a Match to another":     {toMatch, toMatch},
		"to a Match and back":         {toKey, func(in inbox) { toMatch(in); toKey(in) }},
		"to a key and back":           {toMatch, func(in inbox) { in.Add(0); in.Match(nil); toMatch(in) }},
	} {
		for _, changerFirst := range []bool{false, true} { // so it is asked before the inbox, or after
			for _, wait := range []bool{false, true} {
				ts := broadcast.NewTopics[int, int](1)
				in, changer := ts.NewInbox(4), ts.NewInbox(1)
				change := func(int, int) bool { c.change(in); return false }
				if changerFirst {
					changer.Match(change)
				}
				if c.start(in); !changerFirst {
					changer.Match(change)
				}
				send := ts.Send
				if wait {
					send = func(key, v int) (int, error) { return ts.SendWait(t.Context(), key, v) }
				}
				if got := Outcome(send(0, 1)) + "; " + Drain(in.Receiver); got != "1; {0 1}, empty" {
					t.Errorf("%s (changer first: %v, SendWait: %v): %s", name, changerFirst, wait, got)
				}
			}
		}
	}
}

func TestInboxThatKeepsChangingMissesNothing(t *testing.T) {
	sent := Scaled(20_000)
	ts := broadcast.NewTopics[int, int](1)
	in := inboxFor(ts, 1, 0)
	var changer sync.WaitGroup
	defer changer.Wait()
	defer in.Close()
	changer.Go(func() {
		for !in.IsClosed() {
			in.Match(everything)
			in.Remove(0)
			in.Add(0)
			in.Match(func(int, int) bool { return false })
		}
	})
	for v := range sent {
		n, err := ts.Send(0, v)
		if m, _ := in.TryRecv(); n != 1 || err != nil || m.Value != v || in.Len() != 0 {
			t.Fatalf("Send(%d) gave %d, %v, and the inbox has %v and %d more", v, n, err, m, in.Len())
		}
	}
}

func TestAddAndThenLookLeavesNoGap(t *testing.T) {
	t.Run("during a Match", func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](4, broadcast.WithHistory())
		in, snapshot := ts.NewInbox(4), ""
		ts.NewInbox(1).Match(func(int, int) bool {
			in.Add(0)
			snapshot = replayed(ts.SubscribeLast(0, 1))
			return false
		})
		ts.Send(0, 1)
		Equal(t, "the snapshot and the inbox", snapshot+"; "+Drain(in.Receiver), "empty; {0 1}, empty")
	})
	t.Run("during a wait for the topic", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			ts := broadcast.NewTopics[int, int](1, broadcast.WithHistory())
			slow := ts.Subscribe(0)
			ts.Send(0, 1)
			result := sendWait(t.Context(), ts, 0, 2)
			in := inboxFor(ts, 4, 0)
			Equal(t, "the snapshot", replayed(ts.SubscribeLast(0, 1)), "1, empty")
			slow.TryRecv()
			Equal(t, "SendWait and the inbox", result()+"; "+Drain(in.Receiver), "2 sent; {0 2}, empty")
		})
	})
	t.Run("beside a sender", func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](1<<10, broadcast.WithHistory())
		ts.Send(0, 0)
		defer count(ts, 1)()
		for range Scaled(2000) {
			in := inboxFor(ts, 1<<10, 0)
			rx := ts.SubscribeLast(0, 1)
			seen, err := rx.TryRecv()
			rx.Close()
			next, err2 := in.Recv(t.Context())
			if in.Close(); err == nil && err2 == nil && next.Value > seen+1 { // an error is a lag
				t.Fatalf("the snapshot has %d, and the inbox begins with %d", seen, next.Value)
			}
		}
	})
}

// count sends from, from+1 and so on to key 0, until stop closes ts.
func count(ts *broadcast.Topics[int, int], from int) (stop func()) {
	var sender sync.WaitGroup
	sender.Go(func() {
		for v := from; ; v++ {
			if _, err := ts.Send(0, v); err == broadcast.ErrClosed {
				return
			}
			if v%8 == 0 {
				runtime.Gosched()
			}
		}
	})
	return func() { ts.Close(); sender.Wait() }
}

func TestInboxesShareWorkers(t *testing.T) {
	const inboxes = 10_000
	for _, blocked := range []int{0, 50} {
		synctest.Test(t, func(t *testing.T) {
			ts := broadcast.NewTopics[int, int](1)
			var calls, peak atomic.Int64
			for i := range inboxes {
				inboxFor(ts, 1, 0).Consume(context.Background(), func(broadcast.Message[int, int]) {
					calls.Add(1)
					if n := int64(runtime.NumGoroutine()); n > peak.Load() {
						peak.Store(n)
					}
					if i%100 == 0 && i/100 < blocked {
						<-t.Context().Done()
					}
				}, nil)
			}
			before := int64(runtime.NumGoroutine())
			t.Log("started", goroutinesStarted(func() {
				ts.Send(0, 1)
				synctest.Wait()
			}))
			Equal(t, "calls", calls.Load(), inboxes)
			// The collector and the scheduler park workers too, which then look blocked.
			atMost(t, "goroutines at once", peak.Load()-before, int64(blocked+100*runtime.GOMAXPROCS(0)))
		})
	}
}

func TestFlushWithNothingToWaitForIsFree(t *testing.T) {
	for _, receivers := range []int{0, 3, 100} {
		synctest.Test(t, func(t *testing.T) {
			ctx := t.Context()
			tx, ts := broadcast.New[int](4), broadcast.NewTopics[int, int](4)
			for range receivers {
				tx.Subscribe().Consume(ctx, func(int) {}, nil)
				ts.Subscribe(0).Forward(ctx, make(chan int), broadcast.ForwardOptions{DropWhenFull: true})
				inboxFor(ts, 4, 0, 1).Consume(ctx, func(broadcast.Message[int, int]) {}, nil)
				ts.NewInbox(4).Match(func(int, int) bool { return false })
			}
			tx.Send(1)
			ts.Send(0, 1)
			synctest.Wait()
			for name, flush := range map[string]func() error{
				"a channel":    func() error { return tx.Flush(ctx) },
				"one key":      func() error { return ts.Flush(ctx, 0) },
				"several keys": func() error { return ts.Flush(ctx, 0, 1, 2) },
				"everything":   func() error { return ts.Flush(ctx) },
			} {
				what := fmt.Sprint(name, " of ", receivers, " receivers")
				Equal(t, what, flush(), nil)
				atMost(t, what+": goroutines", goroutinesStarted(func() {
					atMost(t, what+": allocations", allocations(func() { flush() }), 0)
				}), 10)
			}
		})
	}
}

func TestFlushOfManyKeysVisitsAnInboxOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts, keys := broadcast.NewTopics[int, int](1), make([]int, 200)
		for i := range keys {
			keys[i] = i
		}
		inboxes := make([]*broadcast.Inbox[int, int], 500)
		for i := range inboxes {
			inboxes[i] = inboxFor(ts, 1, keys...)
		}
		ts.Send(0, 1)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		var err error
		_, bytes := allocated(func() { err = ts.Flush(ctx, keys...) })
		Equal(t, "with a message unread", Outcome(0, err), "context deadline exceeded")
		atMost(t, "bytes for each inbox", bytes/uint64(len(inboxes)), 200)
		atMost(t, "allocations once the context has ended", allocations(func() { err = ts.Flush(ctx, keys...) }), 0)
		Equal(t, "with a context that has ended", Outcome(0, err), "context deadline exceeded")
	})
}
