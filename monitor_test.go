package broadcast_test

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// A monitored is a Sender or a Topics.
type monitored interface {
	Totals() broadcast.Totals
	Receivers() iter.Seq[broadcast.ReceiverInfo]
}

// listed returns "label backlog lost" for each receiver, sorted.
func listed(m monitored) (lines []string) {
	for r := range m.Receivers() {
		lines = append(lines, fmt.Sprint(cmp.Or(r.Label, "-"), " ", r.Backlog, " ", r.Lost))
	}
	slices.Sort(lines)
	return lines
}

func labelled[R interface{ SetLabel(string) }](label string, rx R) R {
	rx.SetLabel(label)
	return rx
}

func TestTotalsShowAStalledReceiver(t *testing.T) {
	ts := broadcast.NewTopics[string, int](16)
	stalled, healthy := labelled("stalled", ts.Subscribe("a")), labelled("healthy", ts.Subscribe("a"))
	for v := range 10_016 {
		ts.Send("a", v)
		healthy.TryRecv()
	}
	Equal(t, "Totals", ts.Totals(), broadcast.Totals{Sent: 10_016, Lost: 10_000, Receivers: 2, MaxBacklog: 10_016})
	Equal(t, "Receivers", listed(ts), []string{"healthy 0 0", "stalled 10016 10000"})
	Equal(t, "its lag", Outcome(stalled.TryRecv()), "lagged 10000")
	Equal(t, "once it has been told", listed(ts), []string{"healthy 0 0", "stalled 16 10000"})
	Equal(t, "its next message", Outcome(stalled.TryRecv()), "10000")
}

func TestTotalsShowAnInbox(t *testing.T) {
	ts := broadcast.NewTopics[string, int](1)
	labelled("roomy", inboxFor(ts, 1024, "a"))
	labelled("small", ts.NewInbox(8)).Match(everything)
	for v := range 1000 {
		ts.Send("a", v)
	}
	Equal(t, "Totals", ts.Totals(), broadcast.Totals{Sent: 1000, Lost: 992, Receivers: 2, MaxBacklog: 1000})
	Equal(t, "Receivers", listed(ts), []string{"roomy 1000 0", "small 1000 992"})
}

// A stalledReceiver has 10 messages unread, of which 6 are overwritten.
type stalledReceiver struct {
	monitored
	send func()
	rx   interface {
		Close()
		Unsubscribe()
		SkipToLast(int) uint64
	}
	drain      func()
	closeClone func()
}

func stall[T any](m monitored, rx *broadcast.Receiver[T], send func()) stalledReceiver {
	for range 10 {
		send()
	}
	return stalledReceiver{m, send, rx, func() { Drain(rx) }, func() { c := rx.Clone(); Drain(c); c.Close() }}
}

func TestLossIsCountedOnceHoweverItComesToLight(t *testing.T) {
	channel := func(capacity int, opts ...broadcast.Option) stalledReceiver {
		tx, rx := broadcast.Channel[int](capacity, opts...)
		return stall(tx, rx, func() { tx.Send(1) })
	}
	sources := map[string]func() stalledReceiver{
		"channel": func() stalledReceiver { return channel(4) },
		"history": func() stalledReceiver { return channel(4, broadcast.WithHistory()) },
		"bytes":   func() stalledReceiver { return channel(64, withBytes(4)) },
		"topic": func() stalledReceiver {
			ts := broadcast.NewTopics[int, int](4)
			return stall(ts, ts.Subscribe(0), func() { ts.Send(0, 1) })
		},
		"closed topic": func() stalledReceiver {
			ts := broadcast.NewTopics[int, int](4)
			defer ts.CloseTopic(0, nil)
			return stall(ts, ts.Subscribe(0), func() { ts.Send(0, 1) })
		},
		"inbox": func() stalledReceiver {
			ts := broadcast.NewTopics[int, int](1)
			return stall(ts, inboxFor(ts, 4, 0).Receiver, func() { ts.Send(0, 1) })
		},
	}
	steps := map[string]func(stalledReceiver){
		"Totals":      func(s stalledReceiver) { s.Totals() },
		"read":        func(s stalledReceiver) { s.drain() },
		"skip":        func(s stalledReceiver) { s.rx.SkipToLast(1) },
		"Clone":       func(s stalledReceiver) { s.closeClone() },
		"Unsubscribe": func(s stalledReceiver) { s.rx.Unsubscribe(); s.send() },
		"Close":       func(s stalledReceiver) { s.rx.Close(); s.send() },
	}
	for source, build := range sources {
		for a, first := range steps {
			for b, second := range steps {
				for c, third := range steps {
					s := build()
					first(s)
					second(s)
					third(s)
					if lost := s.Totals().Lost; lost != 6 {
						t.Errorf("%s, after %s, %s and %s: Lost is %d, want 6", source, a, b, c, lost)
					}
				}
			}
		}
	}
}

func TestWhatIsNotLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx := broadcast.New[int](4, withAge)
		Send(t, tx, 1, 2, 3, 4, 5, 6)
		late, _ := tx.SubscribeAt(0)
		Equal(t, "gone before it subscribed", listed(tx), []string{"- 6 0"})
		Send(t, tx, 7)
		Equal(t, "and one more afterwards", listed(tx), []string{"- 7 1"})
		Equal(t, "all are lag", Outcome(late.TryRecv()), "lagged 3")
		Equal(t, "skipped", late.SkipToLast(2), 2)
		elapse(3 * age)
		aged, _ := tx.SubscribeAt(5)
		Equal(t, "too old for a new receiver", listed(tx), []string{"- 2 0", "- 2 1"})
		late.Close()
		Equal(t, "its lag", Drain(aged), "lagged 2, empty")
		aged.Close()
		Send(t, tx, 8, 9, 10, 11, 12)
		Equal(t, "Totals", tx.Totals(), broadcast.Totals{Sent: 12, Lost: 1})
	})
}

func TestLostCountsWhatAForwardDrops(t *testing.T) {
	for _, onLag := range []func(uint64){nil, func(uint64) {}} {
		synctest.Test(t, func(t *testing.T) {
			opts := broadcast.ForwardOptions{DropWhenFull: true, OnLag: onLag}
			ts := broadcast.NewTopics[int, int](8)
			labelled("topic", ts.Subscribe(0)).Forward(t.Context(), make(chan int, 1), opts)
			labelled("inbox", inboxFor(ts, 8, 0)).ForwardValues(t.Context(), make(chan int, 2), opts)
			sendEach(ts, 1, 0, 0, 0, 0, 0)
			synctest.Wait()
			Equal(t, "Receivers", listed(ts), []string{"inbox 0 3", "topic 0 4"})
			ts.Close()
			synctest.Wait()
			Equal(t, "Totals", ts.Totals(), broadcast.Totals{Sent: 5, Lost: 7})
		})
	}
}

// The message that a Chan holds is safe from being overwritten, so closing discards it unharmed.
func TestMessageThatAChanHoldsIsNotLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tx, rx := broadcast.Channel[int](2)
		rx.Chan(t.Context(), nil)
		Send(t, tx, 1, 2, 3)
		synctest.Wait()
		for range 2 {
			Equal(t, "Lost", tx.Totals().Lost, 0)
			rx.Close()
			<-rx.Done()
		}
		Equal(t, "Lost", tx.Totals().Lost, 0)
	})
}

func TestSentCountsAcceptedMessagesOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](1)
		sent := func(what string, want uint64) { t.Helper(); Equal(t, what, ts.Totals().Sent, want) }
		ts.Send("a", 1)
		sent("to nobody", 0)
		rx, in, matching := ts.Subscribe("a"), inboxFor(ts, 2, "a", "b"), ts.NewInbox(8)
		matching.Match(everything)
		ts.Send("a", 1)
		sent("to a topic and two inboxes", 1)
		sendEach(ts, 1, "b", "c")
		sent("to inboxes alone", 3)
		ts.TrySend("a", 1)
		sent("refused by the topic", 3)
		ts.TrySend("b", 1)
		sent("refused by one inbox of two", 4)
		matching.Close()
		ts.TrySend("b", 1)
		sent("refused by the only inbox", 4)

		ctx, cancel := context.WithCancel(t.Context())
		waiting := []func() string{sendWait(ctx, ts, "b", 1), sendWait(t.Context(), ts, "b", 1), sendWait(t.Context(), ts, "a", 1)}
		sent("waiting", 4)
		cancel()
		for range 3 {
			rx.SkipToLast(0)
			in.SkipToLast(0)
			synctest.Wait()
		}
		Equal(t, "SendWait", []string{waiting[0](), waiting[1](), waiting[2]()}, []string{"0 context canceled", "1 sent", "2 sent"})
		sent("after the waits", 6)
		rx.Close()
		in.Close()
		ts.Close()
		ts.Send("a", 1)
		Equal(t, "at the end", ts.Totals(), broadcast.Totals{Sent: 6})
	})

	tx := broadcast.New[int](2, WithOrigin(100))
	tx.Send(1)
	tx.Subscribe()
	tx.SendBatch([]int{1, 2, 3})
	tx.TrySend(4)
	Equal(t, "a channel", tx.Totals(), broadcast.Totals{Sent: 3, Lost: 1, Receivers: 1, MaxBacklog: 3})
}

func TestTotalsDoNotFallWhenATopicGoes(t *testing.T) {
	type topics = *broadcast.Topics[int, int]
	history := broadcast.WithHistory()
	for name, c := range map[string]struct {
		opts   []broadcast.Option
		remove func(topics)
	}{
		"lapse":      {nil, func(topics) {}},
		"CloseTopic": {[]broadcast.Option{history}, func(ts topics) { ts.CloseTopic(0, nil) }},
		"expiry":     {[]broadcast.Option{withAge}, func(topics) { elapse(3 * age) }},
		"Finish":     {[]broadcast.Option{withAge}, func(ts topics) { ts.Finish(0, nil); elapse(3 * age) }},
		"eviction":   {[]broadcast.Option{history, broadcast.WithMaxIdleTopics(1)}, func(ts topics) { ts.Finish(1, nil) }},
	} {
		synctest.Test(t, func(t *testing.T) {
			ts := broadcast.NewTopics[int, int](2, c.opts...)
			for life := range uint64(3) {
				rx := ts.Subscribe(0)
				sendEach(ts, 1, 0, 0, 0, 0, 0)
				rx.Close()
				ts.CloseTopic(1, nil)
				c.remove(ts)
				Equal(t, name+": Stats.Sent", ts.Stats(0).Sent, 0)
				Equal(t, name, ts.Totals(), broadcast.Totals{Sent: 5 * (life + 1), Lost: 3 * (life + 1)})
			}
		})
	}
}

// Each reader knows what it has lost, so the collector must arrive at the same sum.
func TestTotalsBesideTraffic(t *testing.T) {
	ts := broadcast.NewTopics[int, int](2)
	var sent, lost atomic.Uint64
	var readers, senders, collectors sync.WaitGroup
	read := func(recv func() error, leave func()) {
		for i := 0; ; i++ {
			switch err := recv(); err := err.(type) {
			case nil:
			case *broadcast.LaggedError:
				lost.Add(err.Missed)
			default:
				return
			}
			if i == 5 {
				leave()
			}
		}
	}
	ctx, stop := context.WithCancel(t.Context())
	for key := range 4 {
		readers.Go(func() {
			for ctx.Err() == nil {
				rx := ts.Subscribe(key % 3)
				read(func() error { _, err := rx.Recv(t.Context()); return err }, rx.Unsubscribe)
				in := inboxFor(ts, 2, key%3)
				read(func() error { _, err := in.Recv(t.Context()); return err }, in.Unsubscribe)
			}
		})
		ts.Subscribe(3).Consume(t.Context(), func(int) {}, func(n uint64) { lost.Add(n) })
		senders.Go(func() {
			for i := range Scaled(20_000) {
				if _, err := ts.Send(i/4%4, i); err == nil {
					sent.Add(1)
				}
				if i%16 == 0 {
					runtime.Gosched()
				}
				if i%1000 == 0 {
					ts.CloseTopic(0, nil)
				}
			}
		})
	}
	for range 2 {
		collectors.Go(func() {
			for last := ts.Totals(); ctx.Err() == nil; runtime.Gosched() {
				now := ts.Totals()
				if now.Sent < last.Sent || now.Lost < last.Lost {
					t.Errorf("%+v came after %+v", now, last)
					return
				}
				last = now
			}
		})
	}
	senders.Wait()
	stop()
	ts.Close()
	readers.Wait()
	collectors.Wait()
	ts.Flush(t.Context())
	got := ts.Totals()
	Equal(t, "Sent and Lost", []uint64{got.Sent, got.Lost}, []uint64{sent.Load(), lost.Load()})
}

func TestReceiversYieldsEachOpenOneOnce(t *testing.T) {
	ts := broadcast.NewTopics[int, int](4, broadcast.WithHistory())
	in := labelled("inbox", inboxFor(ts, 4, 0, 1, 2))
	in.Match(everything)
	open := []any{
		labelled("clone", in.Clone()),
		labelled("empty inbox", ts.NewInbox(1)),
		labelled("topic", ts.Subscribe(0)),
		labelled("closed topic", ts.Subscribe(1)),
		labelled("finished topic", ts.Subscribe(2)),
	}
	labelled("closed", ts.Subscribe(0)).Close()
	unsubscribed := labelled("unsubscribed", ts.Subscribe(0))
	sendEach(ts, 1, 0, 1, 1)
	unsubscribed.Unsubscribe()
	ts.CloseTopic(1, nil)
	ts.Finish(2, nil)
	open = append(open, labelled("next life", ts.Subscribe(1)), unsubscribed.Clone())
	want := []string{"clone 3 0", "closed topic 2 0", "empty inbox 0 0", "finished topic 0 0", "inbox 3 0", "next life 0 0", "topic 1 0"}
	for range 2 {
		runtime.GC()
		Equal(t, "Receivers", listed(ts), want)
		Equal(t, "Totals", ts.Totals(), broadcast.Totals{Sent: 3, Receivers: len(want), MaxBacklog: 3})
		ts.Close()
	}
	runtime.KeepAlive(open)
}

func TestReceiversOfManyClosedTopics(t *testing.T) {
	ts := broadcast.NewTopics[int, int](1)
	var open []*broadcast.Receiver[int]
	for i := range 300 {
		rx := ts.Subscribe(0)
		if ts.CloseTopic(0, nil); i%3 == 0 {
			open = append(open, rx.Clone())
		}
		rx.Close()
	}
	Equal(t, "open", ts.Totals().Receivers, len(open))
	for _, rx := range open {
		rx.Close()
	}
	Equal(t, "closed", ts.Totals().Receivers, 0)
}

func TestLoopOverReceiversMayCallAnything(t *testing.T) {
	tx, ts := broadcast.New[int](1, withBytes(8)), broadcast.NewTopics[int, int](1, withBytes(8))
	closers := map[string]func(){}
	for i := range 50 {
		closers[fmt.Sprint("channel ", i)] = labelled(fmt.Sprint("channel ", i), tx.Subscribe()).Close
		closers[fmt.Sprint("topic ", i)] = labelled(fmt.Sprint("topic ", i), ts.Subscribe(i%5)).Close
		closers[fmt.Sprint("inbox ", i)] = labelled(fmt.Sprint("inbox ", i), inboxFor(ts, 1, i%5)).Close
	}
	for _, m := range []monitored{tx, ts} {
		for range m.Receivers() {
			break
		}
		for r := range m.Receivers() {
			if closers[r.Label] == nil {
				t.Fatalf("%q came twice", r.Label)
			}
			closers[r.Label]()
			delete(closers, r.Label)
			tx.Send(1)
			tx.Subscribe().Close()
			sendEach(ts, 1, 0, 1, 2, 3, 4)
			ts.CloseTopic(len(closers)%5, nil)
			inboxFor(ts, 1, 0).Close()
			m.Totals()
		}
	}
	Equal(t, "not yielded", len(closers), 0)
}

func TestLabelsAreNotInherited(t *testing.T) {
	tx, rx := broadcast.Channel[int](1)
	Equal(t, "at first", listed(tx), []string{"- 0 0"})
	var setters sync.WaitGroup
	for range 4 {
		setters.Go(func() { rx.SetLabel("old"); listed(tx) })
	}
	setters.Wait()
	rx.SetLabel("new")
	rx.Clone()
	rx.Resubscribe()
	Equal(t, "afterwards", listed(tx), []string{"- 0 0", "- 0 0", "new 0 0"})
}

// here returns the place of its call, whatever else that line does.
func here(...any) string {
	_, _, line, _ := runtime.Caller(1)
	return fmt.Sprint("monitor_test.go:", line)
}

func TestCallerLabels(t *testing.T) {
	check := func(m monitored, want ...string) {
		t.Helper()
		var got []string
		for r := range m.Receivers() {
			got = append(got, r.Label)
		}
		Equal(t, "labels", slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want)))
	}
	opts := []broadcast.Option{broadcast.WithCallerLabels(), broadcast.WithHistory()}
	var tx *broadcast.Sender[int]
	var rx *broadcast.Receiver[int]
	first := func() string { tx, rx = broadcast.Channel[int](1, opts...); return here() }()
	subscribe := tx.Subscribe
	check(tx, first,
		here(tx.Subscribe()),
		here(subscribe()),
		here(tx.SubscribeLast(1)),
		here(tx.SubscribeAt(0)),
		here(tx.Resume(rx.Bookmark())),
		here(rx.Clone()),
		here(rx.Resubscribe()),
	)

	ts := broadcast.NewTopics[int, int](1, opts...)
	rx, first = ts.Subscribe(0), here()
	in, second := ts.NewInbox(1), here()
	in.SetLabel("replaced " + second)
	check(ts, first, "replaced "+second,
		here(ts.Subscribe(0)),
		here(ts.SubscribeLast(1, 1)),
		here(ts.SubscribeAt(2, 0)),
		here(ts.Resume(0, rx.Bookmark())),
		here(rx.Clone()),
		here(rx.Resubscribe()),
		here(ts.NewInbox(1)),
		here(in.Clone()),
		here(in.Resubscribe()),
	)
}

func TestForgottenReceiversCanBeTraced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[int, int](1, broadcast.WithCallerLabels())
		var want []string
		for range 10 {
			want = append(want, here(ts.Subscribe(0))+" 1 0")
		}
		ts.Send(0, 1)
		Equal(t, "SendWait", sendWait(t.Context(), ts, 0, 2)(), "blocked")
		runtime.GC()
		Equal(t, "Receivers", listed(ts), want)
	})
}
