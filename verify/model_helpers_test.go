//go:build broadcast_modelcheck

package verify

import (
	"context"
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/testing/explore"
)

type (
	topics = broadcast.Topics[string, int]
	inbox  = broadcast.Inbox[string, int]
)

// search checks a model in a subtest.
func search(t *testing.T, name string, model func()) {
	t.Run(name, func(t *testing.T) { explore.Check(t, model) })
}

// searchTopics is search for a model of a fresh Topics of capacity 2.
func searchTopics(t *testing.T, name string, model func(*topics), opts ...broadcast.Option) {
	search(t, name, func() { model(broadcast.NewTopics[string, int](2, opts...)) })
}

// cancellable returns a context whose cancellation is a step.
func cancellable() (context.Context, func()) {
	ctx, cancel := context.WithCancel(context.Background())
	sched.Err(ctx) // the first use commutes with nothing, so it comes before the race
	return ctx, func() {
		sched.StepOn("cancel", explore.Chan(ctx.Done()))
		cancel()
	}
}

// start runs call in a goroutine until it blocks, under one schedule. The function
// that it returns waits for the outcome.
func start(call func() string) (outcome func() string) {
	got, done := "", make(chan struct{})
	explore.Go(func() {
		got = call()
		sched.Close(done)
	})
	explore.Prelude(explore.Settle)
	return func() string {
		sched.Wait(done)
		return got
	}
}

// inboxOf returns an inbox of capacity 2 that has added keys.
func inboxOf(ts *topics, keys ...string) *inbox {
	in := ts.NewInbox(2)
	in.Add(keys...)
	return in
}

func anything(string, int) bool { return true }
