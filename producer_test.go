package broadcast_test

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// A production is a WhileSubscribed that records its calls. After its context has
// ended, a call returns only once it is released.
type production struct {
	ts      *broadcast.Topics[string, int]
	cancel  func()
	done    <-chan struct{}
	release chan struct{}

	mu     sync.Mutex
	events []string
}

func produce(t *testing.T, ts *broadcast.Topics[string, int]) *production {
	ctx, cancel := context.WithCancel(t.Context())
	p := &production{ts: ts, cancel: cancel, release: make(chan struct{})}
	t.Cleanup(func() { close(p.release) })
	p.done = ts.WhileSubscribed(ctx, func(ctx context.Context, key string) {
		p.record("start " + key)
		<-ctx.Done()
		p.record("stop " + key)
		<-p.release
	})
	return p
}

func (p *production) record(event string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.events = append(p.events, event)
}

// expect checks the events since the last check, in sorted order.
func (p *production) expect(t *testing.T, what, want string) {
	t.Helper()
	synctest.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	slices.Sort(p.events)
	Equal(t, what, strings.Join(p.events, ", "), want)
	p.events = nil
}

func TestWhileSubscribedFollowsTheReceivers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](1, broadcast.WithHistory())
		ts.Send("kept", 1)
		a, in := ts.Subscribe("a"), inboxFor(ts, 1, "a", "b")
		ts.NewInbox(1).Match(everything)
		p := produce(t, ts)
		p.expect(t, "those there already", "start a, start b")
		clone, c := a.Clone(), ts.Subscribe("c")
		ts.SubscribeAt("refused", 1)
		ts.Send("sent", 1)
		p.expect(t, "later", "start c")
		a.Close()
		in.Remove("a")
		p.expect(t, "one receiver is left", "")
		clone.Unsubscribe()
		in.Close()
		p.expect(t, "none is", "stop a, stop b")
		inboxFor(ts, 1, "c")
		c.Close()
		p.expect(t, "an inbox has taken over", "")
		ts.SubscribeLast("kept", 1)
		p.expect(t, "a topic that had only history", "start kept")
	})
}

func TestCallsForOneKeyNeverOverlap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](1)
		p := produce(t, ts)
		ts.Subscribe("a").Close()
		ts.Subscribe("a").Close()
		rx := ts.Subscribe("a")
		p.expect(t, "while the first call is ending", "start a, stop a")
		p.release <- struct{}{}
		p.expect(t, "once it has", "start a")
		rx.Close()
		ts.Subscribe("a").Close()
		p.release <- struct{}{}
		p.expect(t, "a subscriber who has come and gone meanwhile", "stop a")
	})
}

func TestCallThatReturnsEarlyIsNotRepeated(t *testing.T) {
	for name, exit := range map[string]func(){"return": func() {}, "Goexit": runtime.Goexit} {
		synctest.Test(t, func(t *testing.T) {
			ts, calls := broadcast.NewTopics[int, int](1), make(chan int, 10)
			done := ts.WhileSubscribed(t.Context(), func(_ context.Context, key int) { calls <- key; exit() })
			first := ts.Subscribe(1)
			Equal(t, name, drainChan(calls), "1, empty")
			in := inboxFor(ts, 1, 1)
			first.Close()
			second := ts.Subscribe(1)
			in.Close()
			Equal(t, name+", while the key has a receiver", drainChan(calls), "empty")
			second.Close()
			ts.Subscribe(1)
			Equal(t, name+", after it had none", drainChan(calls), "1, empty")
			ts.Close()
			<-done
		})
	}
}

func TestCloseTopicEndsACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](1, broadcast.WithHistory())
		p := produce(t, ts)
		old := ts.Subscribe("a")
		ts.CloseTopic("a", nil)
		p.release <- struct{}{}
		p.expect(t, "the receiver is still open", "start a, stop a")
		ts.Subscribe("a")
		old.Clone().Close()
		old.Close()
		p.expect(t, "the old life does not touch the new", "start a")
		inboxFor(ts, 1, "a")
		ts.CloseTopic("a", nil)
		p.expect(t, "with an inbox", "stop a")
		p.release <- struct{}{}
		p.expect(t, "which gets a new call", "start a")
		ts.CloseTopic("a", nil)
		p.expect(t, "there is no topic to close", "")
		ts.Send("a", 1)
		ts.CloseTopic("a", nil)
		p.expect(t, "a topic that has only history", "stop a")
	})
}

func TestWhileSubscribedEnds(t *testing.T) {
	for name, end := range map[string]func(*production){
		"cancel": func(p *production) { p.cancel() },
		"Close":  func(p *production) { p.ts.Close() },
	} {
		synctest.Test(t, func(t *testing.T) {
			ts := broadcast.NewTopics[string, int](1)
			p := produce(t, ts)
			ts.Subscribe("a").Close()
			ts.Subscribe("a") // it is owed a call
			inboxFor(ts, 1, "b")
			p.expect(t, name, "start a, start b, stop a")
			end(p)
			ts.Subscribe("c")
			for _, want := range []string{"stop b", ""} {
				p.expect(t, name, want)
				Equal(t, name+": done before every call has returned", Fired(p.done), false)
				p.release <- struct{}{}
			}
			<-p.done
			p.expect(t, name, "")
		})
	}
}

func TestWhileSubscribedAfterTheEnd(t *testing.T) {
	ts, never := broadcast.NewTopics[float64, int](1), func(_ context.Context, key float64) { t.Error("called for ", key) }
	ts.Subscribe(math.NaN())
	ctx, cancel := context.WithCancel(t.Context())
	done := ts.WhileSubscribed(ctx, never)
	inboxFor(ts, 1, math.NaN())
	cancel()
	<-done
	ts.Subscribe(1)
	<-ts.WhileSubscribed(ctx, never)
	ts.Close()
	<-ts.WhileSubscribed(t.Context(), never)
	panicsWith(t, "nil function", func() { ts.WhileSubscribed(t.Context(), nil) })
}

func TestProducersAreIndependent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts := broadcast.NewTopics[string, int](1)
		p, q := produce(t, ts), produce(t, ts)
		ts.Subscribe("a")
		p.cancel()
		ts.Subscribe("b")
		p.expect(t, "the cancelled one", "start a, stop a")
		q.expect(t, "the other", "start a, start b")
	})
}

func TestProducerMayUseItsTopics(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type name struct{}
		ts := broadcast.NewTopics[int, string](1)
		done := ts.WhileSubscribed(context.WithValue(t.Context(), name{}, "from"), func(ctx context.Context, key int) {
			ts.SendWait(ctx, key, fmt.Sprint(ctx.Value(name{}), " ", key, " to ", ts.Stats(key).Receivers))
			ts.Flush(ctx, key)
			ts.Close()
		})
		Equal(t, "received", Outcome(ts.Subscribe(7).Recv(t.Context())), "from 7 to 1")
		<-done
	})
}

func TestProducersKeepNothingOfKeysThatHaveGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ts, keys := broadcast.NewTopics[int, int](1), Scaled(20_000)
		ts.WhileSubscribed(t.Context(), func(ctx context.Context, key int) {
			if key%2 == 0 {
				<-ctx.Done()
			}
		})
		before := LiveHeap()
		for key := range keys {
			ctx, cancel := context.WithCancel(t.Context())
			rx, done := ts.Subscribe(key), ts.WhileSubscribed(ctx, func(context.Context, int) {})
			synctest.Wait()
			rx.Close()
			cancel()
			<-done
		}
		survivors[int](nil)
		atMost(t, "bytes kept", LiveHeap()-before, 64<<10)
		runtime.KeepAlive(ts)
	})
}
