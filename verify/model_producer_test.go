//go:build broadcast_modelcheck

package verify

import (
	"context"
	"testing"
	"unsafe"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/testing/explore"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// A production is a WhileSubscribed for one key, whose calls must not overlap.
type production struct {
	done    <-chan struct{}
	calls   int
	running bool
}

// produce starts a production whose calls run body.
func produce(ctx context.Context, ts *topics, body func(context.Context)) *production {
	p := new(production)
	p.done = ts.WhileSubscribed(ctx, func(ctx context.Context, _ string) {
		p.step()
		if p.running {
			explore.Failf("two calls overlap")
		}
		p.calls, p.running = p.calls+1, true
		body(ctx)
		p.step()
		p.running = false
	})
	return p
}

func untilDone(ctx context.Context) { sched.WaitEither(nil, ctx.Done()) }

func (p *production) step() {
	sched.StepOn("call", unsafe.Pointer(p))
	explore.Touch(explore.Write, unsafe.Pointer(p))
}

// settle checks whether a call runs once all is at rest.
func (p *production) settle(running string) {
	explore.Settle()
	expect("a call runs", p.running, running)
}

// wait waits for done, which no call may outlast.
func (p *production) wait() {
	sched.Wait(p.done)
	p.step()
	calls, running := p.calls, p.running
	explore.Settle()
	if running || p.calls != calls {
		explore.Failf("a call ran after done was closed")
	}
}

// stop ends the production outside the search.
func (p *production) stop(ts *topics) { explore.Prelude(func() { ts.Close(); p.wait() }) }

func TestModelWhileSubscribed(t *testing.T) {
	// In each model, k has a receiver and a call of body has begun.
	check := func(name string, body func(context.Context), model func(*topics, *broadcast.Receiver[int], *production)) {
		searchTopics(t, name, func(ts *topics) {
			var rx *broadcast.Receiver[int]
			var p *production
			explore.Prelude(func() {
				rx, p = ts.Subscribe("k"), produce(context.Background(), ts, body)
				explore.Settle()
			})
			model(ts, rx, p)
			p.stop(ts)
		})
	}
	check("joinAsTheLastLeaves", untilDone, func(ts *topics, rx *broadcast.Receiver[int], p *production) {
		explore.Parallel(rx.Close, func() { ts.Subscribe("k") })
		p.settle("true")
	})
	check("joinAndLeave", untilDone, func(ts *topics, rx *broadcast.Receiver[int], p *production) {
		explore.Parallel(rx.Close, func() { ts.Subscribe("k").Close() })
		p.settle("false")
	})
	check("AddAsTheLastLeaves", untilDone, func(ts *topics, rx *broadcast.Receiver[int], p *production) {
		in := inboxOf(ts)
		explore.Parallel(rx.Close, func() { in.Add("k") })
		p.settle("true")
	})
	check("RemoveAsTheLastLeaves", untilDone, func(ts *topics, rx *broadcast.Receiver[int], p *production) {
		in := inboxOf(ts, "k")
		explore.Parallel(rx.Close, func() { in.Remove("k") })
		p.settle("false")
		expect("calls", p.calls, "1")
	})
	// The old receiver's leaving must not end the call of the new topic.
	check("CloseTopic", untilDone, func(ts *topics, rx *broadcast.Receiver[int], p *production) {
		explore.Parallel(rx.Close, func() { ts.CloseTopic("k", nil); ts.Subscribe("k") })
		p.settle("true")
		expect("calls", p.calls, "2")
	})
	check("SubscribeAgainstCloseTopic", untilDone, func(ts *topics, rx *broadcast.Receiver[int], p *production) {
		explore.Parallel(func() { ts.CloseTopic("k", nil) }, func() { rx = ts.Subscribe("k") })
		explore.Settle()
		expect("a call runs just if the receiver is open", p.running != rx.IsClosed(), "true")
	})
	check("inboxOutlastsCloseTopic", untilDone, func(ts *topics, _ *broadcast.Receiver[int], p *production) {
		in := inboxOf(ts)
		explore.Parallel(func() { ts.CloseTopic("k", nil) }, func() { in.Add("k") })
		p.settle("true")
		expect("calls", p.calls, "2")
	})
	check("returnsEarly", func(context.Context) {}, func(ts *topics, rx *broadcast.Receiver[int], p *production) {
		in := inboxOf(ts)
		explore.Parallel(func() { ts.Subscribe("k") }, func() { in.Add("k"); rx.Close() })
		p.settle("false")
		expect("calls", p.calls, "1")
	})
}

func TestModelWhileSubscribedBegins(t *testing.T) {
	ctx := context.Background()
	searchTopics(t, "Subscribe", func(ts *topics) {
		var p *production
		explore.Parallel(func() { p = produce(ctx, ts, untilDone) }, func() { ts.Subscribe("k") })
		p.settle("true")
		expect("calls", p.calls, "1")
		p.stop(ts)
	})
	searchTopics(t, "leave", func(ts *topics) {
		var p *production
		explore.Parallel(func() { p = produce(ctx, ts, untilDone) }, ts.Subscribe("k").Close)
		p.settle("false")
		p.stop(ts)
	})
	searchTopics(t, "sendsFindTheReceiver", func(ts *topics) {
		p := produce(ctx, ts, func(ctx context.Context) {
			if _, err := ts.Send("k", 1); err != nil && sched.Err(ctx) == nil {
				explore.Failf("%v, under a context that lives", err)
			}
		})
		ts.Subscribe("k").Close()
		p.settle("false")
		p.stop(ts)
	})
	searchTopics(t, "sendsFindTheInboxThatTakesOver", func(ts *topics) {
		rx, in := ts.Subscribe("k"), inboxOf(ts)
		p := produce(ctx, ts, func(context.Context) { oneOf(Outcome(ts.Send("k", 1)), "1", "2") })
		in.Add("k")
		rx.Close()
		p.settle("false")
		p.stop(ts)
	})
}

func TestModelWhileSubscribedEnds(t *testing.T) {
	for name, closes := range map[string]bool{"Close": true, "cancel": false} {
		ending := func(ts *topics) (context.Context, func()) {
			if closes {
				return context.Background(), ts.Close
			}
			return cancellable()
		}
		searchTopics(t, name+"/start", func(ts *topics) {
			ctx, end := ending(ts)
			ts.Subscribe("k")
			explore.Parallel(end, func() { produce(ctx, ts, untilDone).wait() })
		})
		searchTopics(t, name+"/Subscribe", func(ts *topics) {
			ctx, end := ending(ts)
			p := produce(ctx, ts, untilDone)
			explore.Parallel(func() { end(); p.wait() }, func() { ts.Subscribe("k") })
		})
		searchTopics(t, name+"/again", func(ts *topics) {
			ctx, end := ending(ts)
			rx, p := ts.Subscribe("k"), produce(ctx, ts, untilDone)
			explore.Prelude(func() {
				explore.Settle()
				rx.Close()
				ts.Subscribe("k") // while the call has yet to return
			})
			end()
			p.wait()
		})
		searchTopics(t, name+"/beforeTheCallReturns", func(ts *topics) {
			ctx, end := ending(ts)
			ended := make(chan struct{})
			rx, p := ts.Subscribe("k"), produce(ctx, ts, func(context.Context) { sched.Wait(ended) })
			rx.Close()
			ts.Subscribe("k")
			end()
			sched.Close(ended)
			p.wait()
			expect("calls", p.calls, "1")
		})
	}
}
