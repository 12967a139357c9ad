//go:build broadcast_modelcheck

package verify

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/explore"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

const age = time.Minute

// withMaxSum limits the bytes of a channel whose messages are their own sizes.
func withMaxSum(n int) broadcast.Option {
	return broadcast.WithMaxBytes(n, func(v int) int { return v })
}

// pass lets d go by under one schedule, in steps that let each timer run on time.
func pass(d time.Duration) {
	explore.Prelude(func() {
		for explore.Settle(); d > 0; d -= age / 2 {
			explore.Advance(age / 2)
			explore.Settle()
		}
	})
}

// expire makes too old whatever is older than half the age, and leaves the timer due.
func expire() { explore.Advance(age/2 + 1) }

// resumed renders the result of a Resume.
func resumed(rx *broadcast.Receiver[int], err error) string {
	if err == broadcast.ErrStaleBookmark {
		return "stale"
	}
	return Drain(rx)
}

func TestModelExpiry(t *testing.T) {
	// In each model the channel holds a 1 of half the age, which the bookmark is
	// before. Once all is read and old, it must hold no value and no timer.
	check := func(name string, model func(*broadcast.Sender[int], broadcast.Bookmark)) {
		search(t, name, func() {
			tx, rx := broadcast.Channel[int](2, broadcast.WithMaxAge(age))
			rx.Close()
			tx.Send(1)
			pass(age / 2)
			model(tx, rx.Bookmark())
			pass(2 * age)
			expect("values and timers left", []int{held(tx), explore.Timers()}, "[0 0]")
		})
	}
	check("SubscribeLast", func(tx *broadcast.Sender[int], _ broadcast.Bookmark) {
		var rx *broadcast.Receiver[int]
		explore.Parallel(expire, func() { rx = tx.SubscribeLast(1) })
		pass(2 * age)
		oneOf(Drain(rx), "1, empty", "empty")
	})
	check("Resume", func(tx *broadcast.Sender[int], b broadcast.Bookmark) {
		explore.Parallel(expire, func() {
			rx, _ := tx.Resume(b)
			missed := tx.Len() == 0
			oneOf(fmt.Sprint(missed, ": ", Drain(rx)), "false: 1, empty", "true: lagged 1, empty")
		})
	})
	check("tooOldBeforeTheTimerRuns", func(tx *broadcast.Sender[int], b broadcast.Bookmark) {
		expire()
		expect("resumed", resumed(tx.Resume(b)), "lagged 1, empty")
	})
	check("Send", func(tx *broadcast.Sender[int], _ broadcast.Bookmark) {
		explore.Parallel(expire, func() { tx.Send(2) })
		explore.Settle()
		rx := tx.SubscribeLast(2)
		expect("kept", Drain(rx), "2, empty")
	})
	for name, move := range map[string]func(*broadcast.Receiver[int]){
		"receive": func(rx *broadcast.Receiver[int]) { expect("received", Outcome(rx.TryRecv()), "1") },
		"Close":   (*broadcast.Receiver[int]).Close,
		"Unsubscribe": func(rx *broadcast.Receiver[int]) {
			rx.Unsubscribe()
			expect("received", Drain(rx), "1, closed")
		},
		"Clone": func(rx *broadcast.Receiver[int]) {
			clone := rx.Clone()
			rx.Close()
			expect("received", Drain(clone), "1, empty")
		},
	} {
		check(name, func(tx *broadcast.Sender[int], _ broadcast.Bookmark) {
			rx := tx.SubscribeLast(1)
			expire()
			move(rx)
		})
	}
	check("CloneAgainstItsReader", func(tx *broadcast.Sender[int], _ broadcast.Bookmark) {
		rx := tx.SubscribeLast(1)
		var clone *broadcast.Receiver[int]
		explore.Parallel(func() { clone = rx.Clone() }, func() { rx.TryRecv(); expire() })
		explore.Settle()
		oneOf(Drain(clone), "1, empty", "empty")
	})
}

func TestModelTopicExpiry(t *testing.T) {
	// In each model k is idle, and it and its 1 are half the age old. Once nobody is
	// left and all is old, there must be no topic and no timer.
	check := func(name string, model func(*topics, broadcast.Bookmark)) {
		searchTopics(t, name, func(ts *topics) {
			rx := ts.Subscribe("k")
			ts.Send("k", 1)
			rx.Close()
			pass(age / 2)
			model(ts, rx.Bookmark())
			pass(2 * age)
			expect("topics and timers left", []int{ts.Len(), explore.Timers()}, "[0 0]")
		}, broadcast.WithMaxAge(age))
	}
	check("Subscribe", func(ts *topics, _ broadcast.Bookmark) {
		expire()
		rx := ts.Subscribe("k")
		explore.Settle()
		ts.Send("k", 2)
		expect("received", Drain(rx), "2, empty")
		rx.Close()
	})
	check("Resume", func(ts *topics, b broadcast.Bookmark) {
		var rx *broadcast.Receiver[int]
		var err error
		explore.Parallel(expire, func() { rx, err = ts.Resume("k", b) })
		explore.Settle()
		oneOf(fmt.Sprint(ts.Len(), " ", resumed(rx, err)), "1 1, empty", "1 lagged 1, empty", "0 stale")
		ts.CloseTopic("k", nil)
	})
	check("Send", func(ts *topics, _ broadcast.Bookmark) {
		expire()
		expect("Send", Outcome(ts.Send("k", 2)), "0")
		explore.Settle()
		rx := ts.SubscribeLast("k", 2)
		expect("kept", Drain(rx), "2, empty")
		rx.Close()
	})
	check("comeAndGo", func(ts *topics, _ broadcast.Bookmark) {
		expire()
		rx := ts.Subscribe("k")
		rx.Close()
		pass(age)
		expect("resumed within the age", resumed(ts.Resume("k", rx.Bookmark())), "empty")
		ts.CloseTopic("k", nil)
	})
	check("inbox", func(ts *topics, _ broadcast.Bookmark) {
		in := inboxOf(ts)
		expire()
		in.Add("k")
		in.Remove("k")
	})
	check("CloseTopic", func(ts *topics, _ broadcast.Bookmark) {
		explore.Parallel(expire, func() { ts.CloseTopic("k", nil); ts.Send("other", 1) })
	})
}

func TestModelIdleEviction(t *testing.T) {
	// In each model k is idle and holds a 1, and a send to a new key is to evict it.
	check := func(name string, model func(ts *topics, b broadcast.Bookmark, evict func())) {
		searchTopics(t, name, func(ts *topics) {
			rx := ts.Subscribe("k")
			ts.Send("k", 1)
			rx.Close()
			model(ts, rx.Bookmark(), func() { ts.Send("new", 1) })
		}, broadcast.WithHistory(), broadcast.WithMaxIdleTopics(1))
	}
	keys := func(ts *topics) string { return fmt.Sprint(slices.Sorted(ts.Keys())) }
	check("Subscribe", func(ts *topics, _ broadcast.Bookmark, evict func()) {
		var rx *broadcast.Receiver[int]
		explore.Parallel(evict, func() { rx = ts.SubscribeLast("k", 1) })
		ts.Send("k", 2)
		oneOf(keys(ts)+" "+Drain(rx), "[k new] 1, 2, empty", "[k new] 2, empty")
	})
	check("Resume", func(ts *topics, b broadcast.Bookmark, evict func()) {
		var rx *broadcast.Receiver[int]
		var err error
		explore.Parallel(evict, func() { rx, err = ts.Resume("k", b) })
		oneOf(keys(ts)+" "+resumed(rx, err), "[k new] 1, empty", "[new] stale")
	})
	check("Send", func(ts *topics, _ broadcast.Bookmark, evict func()) {
		explore.Parallel(evict, func() { expect("Send", Outcome(ts.Send("k", 2)), "0") })
		oneOf(keys(ts)+" "+Drain(ts.SubscribeLast("k", 2)), "[k] 1, 2, empty", "[k] 2, empty", "[new] empty")
	})
	check("Add", func(ts *topics, b broadcast.Bookmark, evict func()) {
		in := inboxOf(ts)
		explore.Parallel(evict, func() { in.Add("k") })
		expect("keys", keys(ts), "[k new]")
		in.Close()
		expect("topics", ts.Len(), "1")
	})
	check("twoAtOnce", func(ts *topics, _ broadcast.Bookmark, evict func()) {
		rx := ts.Subscribe("left")
		ts.Send("left", 1)
		explore.Parallel(evict, rx.Close)
		oneOf(keys(ts), "[left]", "[new]")
	})
}

func TestModelByteLimit(t *testing.T) {
	// In each model the channel has room for 10 bytes and holds a 4 and a 5, which rx
	// has yet to read.
	check := func(name string, opt broadcast.Option, model func(*broadcast.Sender[int], *broadcast.Receiver[int])) {
		search(t, name, func() {
			tx, rx := broadcast.Channel[int](4, withMaxSum(10), opt)
			tx.SendBatch([]int{4, 5})
			model(tx, rx)
		})
	}
	ctx, history := context.Background(), broadcast.WithHistory()
	check("receive", nil, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		var first string
		explore.Parallel(func() { tx.Send(6) }, func() { first = Outcome(rx.TryRecv()) })
		oneOf(first+", "+Drain(rx), "4, lagged 1, 6, empty", "lagged 2, 6, empty")
	})
	check("twoSenders", history, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		explore.Parallel(func() { tx.Send(6) }, func() { tx.SendBatch([]int{2, 3}) })
		oneOf(fmt.Sprint(held(tx), ": ", Drain(rx)), "2: lagged 3, 2, 3, empty", "2: lagged 3, 3, 6, empty")
	})
	// The 9 is overwritten at birth.
	check("batch", history, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		rx.SkipToLast(0)
		explore.Parallel(func() { tx.SendBatch([]int{9, 2, 3}) }, func() { expect("received", receive(rx, 3), "[lagged 1 2 3]") })
		expect("values", held(tx), "2")
	})
	check("SubscribeLast", history, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		explore.Parallel(func() { tx.Send(3) }, func() { rx = tx.SubscribeLast(2) })
		oneOf(Drain(rx), "5, 3, empty", "lagged 1, 5, 3, empty")
	})
	check("Resume", history, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		explore.Parallel(func() { tx.Send(3) }, func() {
			rx, _ = tx.Resume(rx.Bookmark())
			oneOf(Outcome(rx.TryRecv()), "4", "lagged 1")
		})
		expect("the rest", Drain(rx), "5, 3, empty")
	})
	check("Unsubscribe", nil, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		explore.Parallel(func() { tx.Send(3) }, rx.Unsubscribe)
		oneOf(Drain(rx), "4, 5, closed", "lagged 1, 5, 3, closed", "4, 5, 3, closed")
	})
	check("AfterLag", nil, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		fired, first := false, ""
		explore.Parallel(func() { tx.Send(3) }, func() {
			rx.AfterLag(func() { fired = true })
			first = Outcome(rx.TryRecv())
		})
		explore.Settle()
		oneOf(fmt.Sprint(fired, " ", first), "false 4", "true lagged 1")
	})
	check("SendWait", nil, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		explore.Parallel(func() { tx.SendWait(ctx, 6) }, func() { expect("received", receive(rx, 3), "[4 5 6]") })
	})
	check("SendWaitForOneAfterAnother", nil, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		clone := rx.Clone()
		outcome := start(func() string { return Outcome(tx.SendWait(ctx, 3)) })
		clone.TryRecv()
		rx.TryRecv()
		expect("SendWait", outcome(), "2")
	})
	check("SendWaitAgainstClose", nil, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		explore.Parallel(func() { expect("SendWait", Outcome(tx.SendWait(ctx, 6)), "no-receivers") }, rx.Close)
	})
	check("TrySendAgainstClone", nil, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		var clone *broadcast.Receiver[int]
		explore.Parallel(func() { clone = rx.Clone() }, func() { rx.TryRecv(); tx.TrySend(3) })
		oneOf(Drain(clone), "4, 5, empty", "5, empty", "5, 3, empty")
	})
	check("TrySendAgainstResume", history, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		rx.Close()
		explore.Parallel(func() { tx.TrySend(3) }, func() { rx = tx.SubscribeLast(2) })
		oneOf(Drain(rx), "4, 5, empty", "5, 3, empty")
	})
	// The 2 overwrites the 4, which leaves room for the 3 though nobody reads.
	check("SendMakesRoom", nil, func(tx *broadcast.Sender[int], rx *broadcast.Receiver[int]) {
		explore.Parallel(func() { tx.SendWait(ctx, 3) }, func() { tx.Send(2) })
		expect("received", Drain(rx), "lagged 1, 5, 2, 3, empty")
	})
}
