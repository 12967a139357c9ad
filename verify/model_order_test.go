//go:build broadcast_modelcheck

package verify

import (
	"context"
	"fmt"
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/explore"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// values drains an inbox, and lists the values.
func values(in *inbox) (got []int) {
	for {
		m, err := in.TryRecv()
		if err != nil {
			return got
		}
		got = append(got, m.Value)
	}
}

func TestModelAKeyHasOneOrder(t *testing.T) {
	byKey, byMatch := func(in *inbox) { in.Add("k") }, func(in *inbox) { in.Match(anything) }
	for name, wants := range map[string][2]func(*inbox){"keys": {byKey, byKey}, "matches": {byMatch, byMatch}, "both": {byKey, byMatch}} {
		searchTopics(t, name, func(ts *topics) {
			rx, a, b := ts.Subscribe("k"), inboxOf(ts), inboxOf(ts)
			wants[0](a)
			wants[1](b)
			explore.Parallel(func() { ts.Send("k", 1) }, func() { ts.Send("k", 2) })
			oneOf(fmt.Sprint(receive(rx, 2), values(a), values(b)), "[1 2] [1 2] [1 2]", "[2 1] [2 1] [2 1]")
		})
	}
	// The key changes its order lock meanwhile.
	searchTopics(t, "asARouteBegins", func(ts *topics) {
		a, b, c := inboxOf(ts), inboxOf(ts), inboxOf(ts)
		byMatch(a)
		byMatch(b)
		explore.Parallel(func() { ts.Send("k", 1) }, func() { c.Add("k"); ts.Send("k", 2) })
		oneOf(fmt.Sprint(values(a), values(b)), "[1 2] [1 2]", "[2 1] [2 1]")
	})
}

func TestModelSendWaitAmongInboxes(t *testing.T) {
	background := context.Background()
	// stalled is full, and came between two inboxes that have room.
	check := func(name string, model func(ts *topics, stalled *inbox, healthy func() string)) {
		searchTopics(t, name, func(ts *topics) {
			a, stalled, b := inboxOf(ts, "k"), ts.NewInbox(1), inboxOf(ts)
			stalled.Add("k", "own")
			b.Add("k")
			ts.Send("own", 0)
			model(ts, stalled, func() string { return fmt.Sprint(values(a), values(b)) })
		})
	}
	wait := func(ctx context.Context, ts *topics, v int) func() string {
		return start(func() string { return fmt.Sprint(ts.SendWait(ctx, "k", v)) })
	}
	check("roomFirst", func(ts *topics, stalled *inbox, healthy func() string) {
		ctx, cancel := cancellable()
		sent := wait(ctx, ts, 1)
		expect("the inboxes with room", healthy(), "[1] [1]")
		explore.Parallel(cancel, func() { stalled.TryRecv() })
		oneOf(fmt.Sprint(sent(), values(stalled)), "3 <nil>[1]", "2 context canceled[]")
	})
	check("noOvertaking", func(ts *topics, stalled *inbox, healthy func() string) {
		first := wait(background, ts, 1)
		var got []int
		explore.Parallel(func() { ts.SendWait(background, "k", 2) }, func() {
			for range 3 {
				m, _ := stalled.Recv(background)
				got = append(got, m.Value)
			}
		})
		expect("received", fmt.Sprint(first(), got, healthy()), "3 <nil>[0 1 2][1 2] [1 2]")
	})
	check("theMiddleGivesUp", func(ts *topics, stalled *inbox, healthy func() string) {
		ctx, cancel := cancellable()
		first, middle := wait(background, ts, 1), wait(ctx, ts, 2)
		explore.Prelude(func() { healthy() })
		last := wait(background, ts, 3)
		explore.Parallel(func() { cancel(); middle() }, func() { stalled.TryRecv() })
		explore.Prelude(func() {
			first()
			m, _ := stalled.Recv(background)
			last()
			expect("received", fmt.Sprint(m.Value, values(stalled)), "1 [3]")
		})
	})
	// The SendWait waits for the topic, and a Send overtakes it there or does not.
	searchTopics(t, "fullTopic", func(ts *topics) {
		rx := ts.Subscribe("k")
		ts.Send("k", 0)
		ts.Send("k", 0)
		in := inboxOf(ts, "k")
		sent := wait(background, ts, 1)
		explore.Parallel(func() { rx.SkipToLast(0) }, func() { ts.TrySend("k", 2) })
		sent()
		oneOf(fmt.Sprint(Drain(rx), values(in)), "1, empty[1]", "1, 2, empty[1 2]")
	})
}

func TestModelAddAndThenLook(t *testing.T) {
	for name, before := range map[string]func(*topics){"noTopic": func(*topics) {}, "topic": func(ts *topics) { ts.Send("k", 0) }} {
		searchTopics(t, "SubscribeLast/"+name, func(ts *topics) {
			before(ts)
			in := inboxOf(ts)
			var snapshot string
			explore.Parallel(func() { ts.Send("k", 1) }, func() {
				in.Add("k")
				snapshot = Outcome(ts.SubscribeLast("k", 1).TryRecv())
			})
			if got := values(in); snapshot != "1" && len(got) == 0 {
				explore.Failf("the message is neither in the snapshot nor in the inbox")
			}
		}, broadcast.WithHistory())
	}
	for name, opt := range map[string]broadcast.Option{"history": broadcast.WithHistory(), "age": broadcast.WithMaxAge(age)} {
		searchTopics(t, "AddLast/"+name, func(ts *topics) {
			ts.Send("k", 0)
			in := ts.NewInbox(4)
			explore.Parallel(func() { ts.Send("k", 1); ts.Send("k", 2) }, func() { in.AddLast("k") })
			oneOf(fmt.Sprint(values(in), ts.Totals().Sent), "[0 1 2] 3", "[1 2] 3", "[2] 3")
		}, opt)
	}
	searchTopics(t, "AddLast/again", func(ts *topics) {
		in := ts.NewInbox(4)
		in.Add("k")
		ts.Send("k", 0)
		explore.Parallel(func() { ts.Send("k", 1) }, func() { in.AddLast("k") })
		oneOf(fmt.Sprint(values(in)), "[0 0 1]", "[0 1 1]")
	}, broadcast.WithHistory())
}

// The inbox wants the message at every instant, by a key or by a function.
func TestModelInboxThatKeepsChanging(t *testing.T) {
	refuse := func(string, int) bool { return false }
	for name, c := range map[string]struct{ before, change func(*inbox) }{
		"widerMatch": {func(in *inbox) { in.Add("k"); in.Match(refuse) }, func(in *inbox) { in.Match(anything); in.Remove("k") }},
		"thereAndBack": {func(in *inbox) { in.Add("k"); in.Match(refuse) }, func(in *inbox) {
			in.Match(anything)
			in.Remove("k")
			in.Add("k")
			in.Match(nil)
		}},
		"backAndThere": {func(in *inbox) { in.Match(anything) }, func(in *inbox) {
			in.Add("k")
			in.Match(refuse)
			in.Match(anything)
			in.Remove("k")
		}},
	} {
		searchTopics(t, name, func(ts *topics) {
			in := inboxOf(ts)
			c.before(in)
			explore.Parallel(func() { expect("Send", Outcome(ts.Send("k", 1)), "1") }, func() { c.change(in) })
			expect("received", values(in), "[1]")
		})
	}
}
