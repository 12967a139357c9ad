//go:build broadcast_modelcheck

package verify

import (
	"context"
	"fmt"
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/testing/explore"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// A forwarded is a forwarder of capacity 2 into a chan with room, and the calls that go with it.
type forwarded struct {
	send  func(v int) string
	other func(v int) string // on an inbox, to another key
	flush func()
	close func() // the broadcast
	rx    interface {
		Close()
		Unsubscribe()
		Position() uint64
		Done() <-chan struct{}
	}
	cancel func()
	ch     chan int
}

// searchForwarders searches a model on a channel, where the sender hands over through the ring,
// and on an inbox, where it passes the ring by.
func searchForwarders(t *testing.T, name string, model func(forwarded)) {
	opts := broadcast.ForwardOptions{Close: true}
	search(t, name+"/channel", func() {
		ctx, cancel := cancellable()
		tx, rx := broadcast.Channel[int](2)
		send := func(v int) string { return Outcome(tx.Send(v)) }
		f := forwarded{send, send, func() { tx.Flush(context.Background()) }, tx.Close, rx, cancel, make(chan int, 4)}
		rx.Forward(ctx, f.ch, opts)
		model(f)
	})
	searchTopics(t, name+"/inbox", func(ts *topics) {
		ctx, cancel := cancellable()
		in := inboxOf(ts, "k")
		sendTo := func(key string) func(int) string {
			return func(v int) string { return Outcome(ts.Send(key, v)) }
		}
		in.Match(func(key string, _ int) bool { return key == "other" })
		f := forwarded{sendTo("k"), sendTo("other"), func() { ts.Flush(context.Background()) }, ts.Close, in, cancel, make(chan int, 4)}
		in.ForwardValues(ctx, f.ch, opts)
		model(f)
	})
}

// Position counts exactly what has entered the chan, and nothing enters it once it is closed.
func TestModelHandOverAgainstTheEnd(t *testing.T) {
	const delivered, dropped, refused = "1: [1] closed at 1", "1: [] closed at 0", "no-receivers: [] closed at 0"
	for name, c := range map[string]struct {
		end  func(forwarded)
		want []string
	}{
		"drain":       {func(f forwarded) { f.close() }, []string{delivered, "closed: [] closed at 0"}},
		"Unsubscribe": {func(f forwarded) { f.rx.Unsubscribe() }, []string{delivered, refused}},
		"Close":       {func(f forwarded) { f.rx.Close() }, []string{delivered, dropped, refused}},
		"cancel":      {func(f forwarded) { f.cancel() }, []string{delivered, dropped, refused}},
	} {
		searchForwarders(t, name, func(f forwarded) {
			var sent string
			explore.Parallel(func() { sent = f.send(1) }, func() { c.end(f) })
			sched.Wait(f.rx.Done())
			oneOf(fmt.Sprintf("%s: %s at %d", sent, contents(f.ch), f.rx.Position()), c.want...)
		})
	}
	searchForwarders(t, "sendAfterCancel", func(f forwarded) {
		f.cancel()
		f.send(1)
		sched.Wait(f.rx.Done())
		expect("the chan", contents(f.ch), "[] closed")
	})
}

func TestModelHandOverAgainstASecondSender(t *testing.T) {
	searchForwarders(t, "thenAlone", func(f forwarded) {
		explore.Parallel(func() { f.send(1) }, func() { f.other(2) })
		f.flush()
		oneOf(contents(f.ch), "[1 2]", "[2 1]")
		f.send(3) // a Flush leaves the forwarder idle, so this needs no other goroutine
		expect("the chan", contents(f.ch), "[3]")
	})
}

// A message that waits in the ring is passed by no later one.
func TestModelBypassKeepsTheOrder(t *testing.T) {
	searchTopics(t, "behindABacklog", func(ts *topics) {
		in, ch := ts.NewInbox(4), make(chan int, 4)
		in.Add("k")
		ts.Send("k", 1)
		in.ForwardValues(context.Background(), ch, broadcast.ForwardOptions{})
		ts.Send("k", 2)
		ts.Send("k", 3)
		ts.Flush(context.Background())
		expect("the chan", contents(ch), "[1 2 3]")
		expect("position", in.Position(), "3")
	})
	searchTopics(t, "asItOpens", func(ts *topics) {
		in, ch := inboxOf(ts, "k"), make(chan int, 4)
		explore.Parallel(
			func() { in.ForwardValues(context.Background(), ch, broadcast.ForwardOptions{}) },
			func() { ts.Send("k", 1); ts.Send("k", 2) })
		explore.Settle()
		expect("the chan", contents(ch), "[1 2]")
	})
	searchTopics(t, "Clone", func(ts *topics) {
		in, ch := inboxOf(ts, "k"), make(chan int, 4)
		in.ForwardValues(context.Background(), ch, broadcast.ForwardOptions{})
		var clone *broadcast.Receiver[broadcast.Message[string, int]]
		explore.Parallel(func() { ts.Send("k", 1) }, func() { clone = in.Clone() })
		oneOf(fmt.Sprint(clone.Position(), " ", Drain(clone)), "0 {k 1}, empty", "1 empty")
		expect("the chan", contents(ch), "[1]")
	})
}

// The first callback returns only once the second has run.
func TestModelSharedWorkers(t *testing.T) {
	searchTopics(t, "blockedCallback", func(ts *topics) {
		ran := make(chan struct{})
		for key, f := range []func(){func() { sched.Wait(ran) }, func() { sched.Close(ran) }} {
			inboxOf(ts, fmt.Sprint(key)).Consume(context.Background(), func(broadcast.Message[string, int]) { f() }, nil)
		}
		explore.Parallel(func() { ts.Send("0", 1) }, func() { ts.Send("1", 1) })
		ts.Flush(context.Background())
	})
}
