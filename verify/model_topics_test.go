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

func TestModelTopicsFlush(t *testing.T) {
	ctx := context.Background()
	for name, keys := range map[string][]string{"key": {"k"}, "all": nil} {
		searchTopics(t, name+"/topicAndInbox", func(ts *topics) {
			rx, in := ts.Subscribe("k"), inboxOf(ts, "k")
			ts.Send("k", 1)
			explore.Parallel(func() { rx.TryRecv(); in.TryRecv() }, func() {
				ts.Flush(ctx, keys...)
				expect("unread", rx.Len()+in.Len(), "0")
			})
		})
		searchTopics(t, name+"/MatchAfterClose", func(ts *topics) {
			in := inboxOf(ts)
			in.Match(anything)
			ts.Send("k", 1)
			explore.Parallel(func() { in.TryRecv() }, func() {
				ts.Close()
				ts.Flush(ctx, keys...)
				expect("unread", in.Len(), "0")
			})
		})
		// The topic's next life has a receiver with nothing to read.
		searchTopics(t, name+"/lapse", func(ts *topics) {
			rx, in := ts.Subscribe("k"), inboxOf(ts, "k")
			ts.Send("k", 1)
			explore.Parallel(func() { in.Close(); rx.Close(); ts.Subscribe("k") }, func() {
				ts.Flush(ctx, keys...)
				expect("both have left", rx.IsClosed() && in.IsClosed(), "true")
			})
		})
	}
	searchTopics(t, "cancel", func(ts *topics) {
		ctx, cancel := cancellable()
		rx := ts.Subscribe("a")
		ts.Subscribe("b")
		ts.Send("a", 1)
		ts.Send("b", 1)
		explore.Parallel(cancel, func() { rx.TryRecv() }, func() { expect("Flush", ts.Flush(ctx), "context canceled") })
	})
	// The first Flush comes to b after a later one, which waits there for more.
	searchTopics(t, "behindALaterFlush", func(ts *topics) {
		a, b := ts.Subscribe("a"), ts.Subscribe("b")
		ts.Send("a", 1)
		ts.Send("b", 1)
		first := start(func() string { return fmt.Sprint(ts.Flush(ctx, "a", "b")) })
		ts.Send("b", 2)
		explore.Parallel(func() { ts.Flush(ctx, "b") }, func() {
			a.TryRecv()
			b.TryRecv()
			expect("the first Flush", first(), "<nil>")
			b.TryRecv()
		})
	})
}

func TestModelTopicsLen(t *testing.T) {
	for name, opt := range map[string]broadcast.Option{"plain": nil, "history": broadcast.WithHistory()} {
		searchTopics(t, name, func(ts *topics) {
			var rx *broadcast.Receiver[int]
			explore.Parallel(func() { rx = ts.Subscribe("k") }, func() { ts.CloseTopic("k", nil) }, func() { oneOf(fmt.Sprint(ts.Len()), "0", "1") })
			oneOf(fmt.Sprint(ts.Len(), " ", Drain(rx)), "0 closed", "1 empty")
			explore.Parallel(rx.Close, func() { ts.CloseTopic("k", nil) })
			expect("topics", ts.Len(), "0")
		}, opt)
	}
}

// In a model all keys have one hash, so each lookup passes the earlier entries.
func TestModelIndexChangesUnderALookup(t *testing.T) {
	check := func(name string, change func(ts *topics, a, b *broadcast.Receiver[int])) {
		searchTopics(t, name, func(ts *topics) {
			a, b, rx := ts.Subscribe("a"), ts.Subscribe("b"), ts.Subscribe("k")
			explore.Parallel(func() { change(ts, a, b) }, func() {
				expect("Send", Outcome(ts.Send("k", 1)), "1")
				expect("Send to no topic", Outcome(ts.Send("none", 2)), "no-receivers")
			})
			expect("received", Drain(rx), "1, empty")
		})
	}
	check("grow", func(ts *topics, _, _ *broadcast.Receiver[int]) { ts.Subscribe("c") })
	check("remove", func(_ *topics, a, b *broadcast.Receiver[int]) { b.Close(); a.Close() })
	check("removeAndRebuild", func(ts *topics, a, _ *broadcast.Receiver[int]) { a.Close(); ts.Subscribe("c") })

	searchTopics(t, "anotherKeyTakesTheSlot", func(ts *topics) {
		old, rx := ts.Subscribe("old"), ts.Subscribe("k")
		var taker *broadcast.Receiver[int]
		explore.Parallel(func() { old.Close(); taker = ts.Subscribe("new") }, func() { ts.Send("old", 1); ts.Send("k", 2) })
		expect("received", Drain(taker)+"; "+Drain(rx), "empty; 2, empty")
	})
	searchTopics(t, "shrink", func(ts *topics) {
		var others [12]*broadcast.Receiver[int]
		var rx *broadcast.Receiver[int]
		explore.Prelude(func() {
			for i := range others {
				others[i] = ts.Subscribe(fmt.Sprint(i))
			}
			rx = ts.Subscribe("k") // the 13th entry, which takes the array to 32 slots
			for _, other := range others[3:] {
				other.Close()
			}
		})
		explore.Parallel(others[0].Close, func() { ts.Send("k", 1) })
		expect("received", Drain(rx), "1, empty")
	})
}
