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

// sendAgainst races a send of 1 to k with change, which a send of 2 follows. It
// returns the outcomes of the sends, and then what in holds.
func sendAgainst(ts *topics, in *inbox, change func()) string {
	var first, second string
	explore.Parallel(func() { first = Outcome(ts.Send("k", 1)) }, func() {
		change()
		second = Outcome(ts.Send("k", 2))
	})
	return fmt.Sprintf("%s %s: %s", first, second, Drain(in.Receiver))
}

// The results of sendAgainst, by what the inbox wants before and after the change.
var (
	wantedThroughout = []string{"1 1: {k 1}, {k 2}, empty", "1 1: {k 2}, {k 1}, empty"}
	wantedAfter      = append([]string{"no-receivers 1: {k 2}, empty"}, wantedThroughout...)
	wantedBefore     = []string{"1 no-receivers: {k 1}, empty", "no-receivers no-receivers: empty"}
)

func TestModelInboxKeysAgainstSend(t *testing.T) {
	searchTopics(t, "Add", func(ts *topics) {
		in := inboxOf(ts)
		oneOf(sendAgainst(ts, in, func() { in.Add("k") }), wantedAfter...)
	})
	searchTopics(t, "Remove", func(ts *topics) {
		in := inboxOf(ts, "k")
		oneOf(sendAgainst(ts, in, func() { in.Remove("k") }), wantedBefore...)
		expect("keys", ts.Len(), "0")
	})
	searchTopics(t, "RemoveAndAdd", func(ts *topics) {
		in := inboxOf(ts, "k")
		oneOf(sendAgainst(ts, in, func() { in.Remove("k"); in.Add("k") }), wantedAfter...)
	})
	searchTopics(t, "otherKeys", func(ts *topics) {
		in := inboxOf(ts, "a", "k")
		oneOf(sendAgainst(ts, in, func() { in.Remove("a"); in.Add("b", "c", "d") }), wantedThroughout...)
	})
	searchTopics(t, "AddAsTheLastRemoves", func(ts *topics) {
		last, in := inboxOf(ts, "k"), inboxOf(ts)
		explore.Parallel(func() { last.Remove("k") }, func() { in.Add("k"); ts.Send("k", 1) }, func() { in.Add("k") })
		expect("received", Drain(in.Receiver), "{k 1}, empty")
		expect("keys and receivers", []int{ts.Len(), ts.Stats("k").Receivers}, "[1 1]")
	})
	// The removals prune the key's set while the send walks it.
	searchTopics(t, "pruning", func(ts *topics) {
		in, a, b := inboxOf(ts, "k"), inboxOf(ts, "k"), inboxOf(ts, "k")
		explore.Parallel(func() { ts.Send("k", 1) }, func() { a.Remove("k"); b.Remove("k"); a.Add("k") })
		expect("received", Drain(in.Receiver), "{k 1}, empty")
		oneOf(Drain(a.Receiver), "empty", "{k 1}, empty")
	})
}

func TestModelInboxMatchAgainstSend(t *testing.T) {
	for name, c := range map[string]struct {
		before, change func(*inbox)
		want           []string
	}{
		"set":     {func(*inbox) {}, func(in *inbox) { in.Match(anything) }, wantedAfter},
		"clear":   {func(in *inbox) { in.Match(anything) }, func(in *inbox) { in.Match(nil) }, wantedBefore},
		"replace": {func(in *inbox) { in.Match(anything) }, func(in *inbox) { in.Match(anything) }, wantedThroughout},
		"setAnew": {func(in *inbox) { in.Match(anything) }, func(in *inbox) { in.Match(nil); in.Match(anything) }, wantedAfter},
		"both":    {func(in *inbox) { in.Add("k") }, func(in *inbox) { in.Match(anything) }, wantedThroughout},
		"fromKey": {func(in *inbox) { in.Add("k") }, func(in *inbox) { in.Match(anything); in.Remove("k") }, wantedThroughout},
		"toKey":   {func(in *inbox) { in.Match(anything) }, func(in *inbox) { in.Add("k"); in.Match(nil) }, wantedThroughout},
	} {
		searchTopics(t, name, func(ts *topics) {
			in := inboxOf(ts)
			c.before(in)
			oneOf(sendAgainst(ts, in, func() { c.change(in) }), c.want...)
		})
	}
	searchTopics(t, "twoAtOnce", func(ts *topics) {
		matches := func(v int) func() {
			in := inboxOf(ts)
			return func() {
				in.Match(func(_ string, sent int) bool { return sent == v })
				expect("receivers", Outcome(ts.Send("k", v)), "1")
			}
		}
		explore.Parallel(matches(1), matches(2))
	})
	// Any lock held around the function would be a deadlock.
	searchTopics(t, "callsBack", func(ts *topics) {
		in := inboxOf(ts)
		in.Match(func(string, int) bool {
			in.Match(nil)
			in.Add("k")
			return true
		})
		explore.Parallel(func() { ts.Send("k", 1) }, in.Unsubscribe)
		oneOf(Drain(in.Receiver), "closed", "{k 1}, closed")
		expect("keys", ts.Len(), "0")
	})
}

func TestModelInboxEnds(t *testing.T) {
	searchTopics(t, "Unsubscribe", func(ts *topics) {
		in := inboxOf(ts, "k")
		oneOf(sendAgainst(ts, in, in.Unsubscribe), "1 no-receivers: {k 1}, closed", "no-receivers no-receivers: closed")
	})
	searchTopics(t, "besideAnother", func(ts *topics) {
		stays, leaves := inboxOf(ts, "k"), inboxOf(ts, "k")
		explore.Parallel(leaves.Close, func() { oneOf(Outcome(ts.Send("k", 1)), "1", "2") })
		expect("received", Drain(stays.Receiver), "{k 1}, empty")
	})
	searchTopics(t, "AddAndMatch", func(ts *topics) {
		in := inboxOf(ts)
		explore.Parallel(in.Close, func() { in.Add("k") }, func() {
			in.Match(func(string, int) bool { explore.Failf("a Match outlived its inbox"); return false })
		})
		expect("Send", Outcome(ts.Send("k", 1)), "no-receivers")
		expect("keys", ts.Len(), "0")
	})
	for name, another := range map[string]func(*inbox) *broadcast.Receiver[broadcast.Message[string, int]]{
		"Clone":       (*inbox).Clone,
		"Resubscribe": (*inbox).Resubscribe,
	} {
		searchTopics(t, name, func(ts *topics) {
			in := inboxOf(ts, "k")
			var rx *broadcast.Receiver[broadcast.Message[string, int]]
			explore.Parallel(in.Close, in.Unsubscribe, func() { rx = another(in) })
			oneOf(Outcome(ts.Send("k", 1))+": "+Drain(rx), "1: {k 1}, empty", "no-receivers: closed")
			rx.Close()
			expect("keys", ts.Len(), "0")
		})
	}
	searchTopics(t, "TopicsClose", func(ts *topics) {
		old := inboxOf(ts, "k")
		var fresh *inbox
		var sent string
		explore.Parallel(ts.Close, func() { fresh = ts.NewInbox(1) }, func() { sent = Outcome(ts.Send("k", 1)) })
		oneOf(sent+": "+Drain(old.Receiver), "1: {k 1}, closed", "closed: closed")
		expect("the new inbox", Drain(fresh.Receiver), "closed")
	})
}

func TestModelSendWaitOnAFullInbox(t *testing.T) {
	check := func(name string, release func(*topics, *inbox), want string) {
		searchTopics(t, name, func(ts *topics) {
			in := ts.NewInbox(1)
			in.Add("k")
			ts.Send("k", 1)
			explore.Parallel(func() { release(ts, in) }, func() {
				expect("SendWait", Outcome(ts.SendWait(context.Background(), "k", 2)), want)
			})
		})
	}
	check("receive", func(_ *topics, in *inbox) { expect("received", Outcome(in.TryRecv()), "{k 1}") }, "1")
	check("Close", func(_ *topics, in *inbox) { in.Close() }, "no-receivers")
	check("TopicsClose", func(ts *topics, _ *inbox) { ts.Close() }, "closed")
}

func TestModelTopicLapsesBesideAnInbox(t *testing.T) {
	searchTopics(t, "Send", func(ts *topics) {
		in, rx := inboxOf(ts, "k"), ts.Subscribe("k")
		var sent string
		explore.Parallel(rx.Unsubscribe, func() { sent = Outcome(ts.Send("k", 1)) }, func() { expect("keys", ts.Len(), "1") })
		oneOf(sent+": "+Drain(rx), "2: 1, closed", "1: closed")
		expect("the inbox", Drain(in.Receiver), "{k 1}, empty")
	})
	searchTopics(t, "CloseTopic", func(ts *topics) {
		in, rx := inboxOf(ts, "k"), ts.Subscribe("k")
		var sent string
		explore.Parallel(func() { ts.CloseTopic("k", nil) }, func() { sent = Outcome(ts.Send("k", 1)) })
		oneOf(sent+": "+Drain(rx), "2: 1, closed", "1: closed")
		expect("the inbox", Drain(in.Receiver), "{k 1}, empty")
	})
	searchTopics(t, "Add", func(ts *topics) {
		in, rx := inboxOf(ts), ts.Subscribe("k")
		explore.Parallel(rx.Close, func() { in.Add("k") })
		expect("keys", ts.Len(), "1")
	})
	searchTopics(t, "Remove", func(ts *topics) {
		in, rx := inboxOf(ts, "k"), ts.Subscribe("k")
		explore.Parallel(rx.Close, func() { in.Remove("k") }, func() { ts.Subscribe("k").Close() })
		expect("keys", ts.Len(), "0")
	})
}
