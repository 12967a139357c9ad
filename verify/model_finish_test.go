//go:build broadcast_modelcheck

package verify

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/testing/explore"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

var errOver = errors.New("over")

const finished = "broadcast: closed: over"

func TestModelFinish(t *testing.T) {
	history := broadcast.WithHistory()
	finish := func(ts *topics) func() { return func() { ts.Finish("k", errOver) } }
	late := func(ts *topics) string {
		rx := ts.SubscribeLast("k", 2)
		defer rx.Close()
		return Drain(rx)
	}
	for name, before := range map[string]func(*topics){"noTopic": func(*topics) {}, "topic": func(ts *topics) { ts.Subscribe("k") }} {
		// The log and the inbox have the message exactly if the send succeeded.
		searchTopics(t, "Send/"+name, func(ts *topics) {
			before(ts)
			in := inboxOf(ts, "k")
			var err error
			explore.Parallel(finish(ts), func() { _, err = ts.Send("k", 1) })
			oneOf(fmt.Sprint(Outcome(0, err), " ", late(ts), " ", values(in)), "0 1, "+finished+" [1]", "closed "+finished+" []")
		}, history)
		searchTopics(t, "Subscribe/"+name, func(ts *topics) {
			before(ts)
			explore.Parallel(finish(ts), func() {
				rx := ts.Subscribe("k")
				expect("received", Outcome(rx.Recv(context.Background())), finished)
				rx.Close()
			})
			expect("a late viewer", late(ts), finished)
		}, history)
	}
	searchTopics(t, "lastViewerLeaves", func(ts *topics) {
		explore.Parallel(finish(ts), ts.Subscribe("k").Close)
		expect("a late viewer", late(ts), finished)
	}, history)
	searchTopics(t, "waitingSendWait", func(ts *topics) {
		ts.Subscribe("k")
		ts.Send("k", 1)
		ts.Send("k", 2)
		explore.Parallel(finish(ts), func() { expect("SendWait", Outcome(ts.SendWait(context.Background(), "k", 3)), "closed") })
	}, history)
	searchTopics(t, "CloseWithError", func(ts *topics) {
		rx := ts.Subscribe("k")
		explore.Parallel(finish(ts), func() { ts.CloseWithError(errors.New("all")) })
		oneOf(Drain(rx)+"; "+late(ts), finished+"; "+finished, "broadcast: closed: all; broadcast: closed: all")
	}, history)
	searchTopics(t, "expiry", func(ts *topics) {
		ts.Send("k", 1)
		pass(age / 2)
		explore.Parallel(expire, finish(ts))
		explore.Settle()
		expect("Send", Outcome(ts.Send("k", 2)), "closed") // whether or not the first topic had gone
		pass(3 * age)
		expect("topics and timers left", []int{ts.Len(), explore.Timers()}, "[0 0]")
	}, broadcast.WithMaxAge(age))
	searchTopics(t, "eviction", func(ts *topics) {
		ts.Send("k", 1)
		explore.Parallel(finish(ts), func() { ts.Send("new", 1) })
		oneOf(fmt.Sprint(slices.Sorted(ts.Keys()), late(ts)), "[k]1, "+finished, "[k]"+finished, "[new]empty")
	}, history, broadcast.WithMaxIdleTopics(1))
	searchTopics(t, "producer", func(ts *topics) {
		p := produce(context.Background(), ts, untilDone)
		explore.Parallel(finish(ts), func() { ts.Subscribe("k") })
		p.settle("false")
		p.stop(ts)
	}, history)
}

func TestModelDone(t *testing.T) {
	for name, end := range map[string]func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int], cancel func()){
		"drain":  func(tx *broadcast.Sender[int], _ *broadcast.Receiver[int], _ func()) { tx.Close() },
		"Close":  func(_ *broadcast.Sender[int], rx *broadcast.Receiver[int], _ func()) { rx.Close() },
		"cancel": func(_ *broadcast.Sender[int], _ *broadcast.Receiver[int], cancel func()) { cancel() },
	} {
		search(t, name, func() {
			ctx, cancel := cancellable()
			tx, rx := broadcast.Channel[int](1)
			p, told := consumeOn(ctx, rx, nil), make(chan struct{})
			tx.Send(1)
			rx.AfterDone(func() {
				p.touch(explore.Read)
				expect("in a call, Done, Err", []bool{p.inside, sched.Poll(rx.Done()), rx.Err() != nil}, "[false true true]")
				sched.Close(told)
			})
			end(tx, rx, cancel)
			sched.Wait(told)
		})
	}
	search(t, "takeover", func() {
		_, rx := broadcast.Channel[int](1)
		explore.Parallel(rx.Close, func() {
			sched.Wait(rx.Consume(context.Background(), func(int) {}, nil))
			expect("Err", Outcome(0, rx.Err()), "closed")
		})
	})
	search(t, "stop", func() {
		_, rx := broadcast.Channel[int](1)
		ran, stopped := make(chan struct{}), false
		explore.Parallel(rx.Close, func() { rx.Close(); expect("Done", sched.Poll(rx.Done()), "true") },
			func() { stopped = rx.AfterDone(func() { sched.Close(ran) })() })
		explore.Settle()
		oneOf(fmt.Sprint(stopped, sched.Poll(ran)), "true false", "false true")
	})
}

func TestModelTotals(t *testing.T) {
	// The receiver of k has lost one of three messages, which nobody has counted yet.
	for name, change := range map[string]func(*topics, *broadcast.Receiver[int]){
		"lapse":       func(_ *topics, rx *broadcast.Receiver[int]) { rx.Close() },
		"Unsubscribe": func(_ *topics, rx *broadcast.Receiver[int]) { rx.Unsubscribe(); rx.TryRecv() },
		"CloseTopic":  func(ts *topics, _ *broadcast.Receiver[int]) { ts.CloseTopic("k", nil) },
		"receive":     func(_ *topics, rx *broadcast.Receiver[int]) { rx.TryRecv(); rx.TryRecv() },
		"skip":        func(_ *topics, rx *broadcast.Receiver[int]) { rx.SkipToLast(0) },
	} {
		searchTopics(t, name, func(ts *topics) {
			rx := ts.Subscribe("k")
			for v := range 3 {
				ts.Send("k", v)
			}
			var during broadcast.Totals
			explore.Parallel(func() { change(ts, rx) }, func() { during = ts.Totals() })
			after := ts.Totals()
			expect("sent meanwhile, sent and lost", []uint64{during.Sent, after.Sent, after.Lost}, "[3 3 1]")
			if during.Lost > 1 || name == "CloseTopic" && during.Receivers != 1 {
				explore.Failf("meanwhile: %+v", during)
			}
		})
	}
	searchTopics(t, "routeEnds", func(ts *topics) {
		in := inboxOf(ts, "k")
		ts.Send("k", 1)
		explore.Parallel(in.Close, func() { expect("sent", ts.Totals().Sent, "1") })
	})
	// The message is either received or lost, whoever looks meanwhile.
	for name, opt := range map[string]broadcast.Option{"count": nil, "bytes": withMaxSum(1)} {
		search(t, "overwrite/"+name, func() {
			tx, rx := broadcast.Channel[int](map[string]int{"count": 1, "bytes": 4}[name], opt)
			tx.Send(1)
			var got string
			explore.Parallel(func() { tx.Send(2); tx.Totals() }, func() { got = Outcome(rx.TryRecv()) })
			oneOf(fmt.Sprint(got, ", lost ", tx.Totals().Lost), "1, lost 0", "lagged 1, lost 1")
		})
	}
	search(t, "setAside", func() {
		tx, rx := broadcast.Channel[int](1)
		tx.SendBatch([]int{1, 2})
		p := consumeOn(context.Background(), rx, nil)
		tx.Send(3)
		tx.Totals()
		tx.Close()
		oneOf(fmt.Sprint(p.wait(), ", lost ", tx.Totals().Lost),
			"[lagged 1 2 3] closed, lost 1", "[lagged 2 3] closed, lost 2")
	})
}
