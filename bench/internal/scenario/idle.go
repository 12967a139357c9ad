package scenario

import (
	"context"
	"errors"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/workload"
)

// The rows of a table that sets this library beside one peer.
const (
	Ours   = "broadcast"
	ByHand = "by hand"
)

// idlers is how many keys or subscribers are weighed together.
const idlers = 5000

var errUndelivered = errors.New("a subscriber did not get its message")

// planIdle weighs subscribers that have had one message. Their keys, contexts and,
// for Forward, chans are the caller's, and are left out.
func (p *planner) planIdle() {
	const inboxColumn, forwardColumn = "inbox with a key of its own", "Forward"
	p.add("idle", inboxColumn, Ours, func(context.Context) (workload.Result, error) {
		ts := broadcast.NewTopics[string, string](keyCapacity)
		return weighKeyed(ts, func(key string) (any, bool) {
			in := ts.NewInbox(keyCapacity)
			in.Add(key)
			ts.Send(key, word(0))
			m, err := in.TryRecv()
			return in, err == nil && m.Value == word(0)
		})
	})
	p.add("idle", inboxColumn, ByHand, func(context.Context) (workload.Result, error) {
		hub := newChanMap[string]()
		return weighKeyed(hub, func(key string) (any, bool) {
			c := make(chan string, keyCapacity)
			hub.add(key, c)
			hub.send(key, word(0))
			return c, <-c == word(0)
		})
	})
	p.add("idle", forwardColumn, Ours, func(ctx context.Context) (workload.Result, error) { return forwardFeed(feedCapacity).weigh(ctx) })
	p.add("idle", forwardColumn, ByHand, func(ctx context.Context) (workload.Result, error) { return goroutineFeed(feedCapacity).weigh(ctx) })
}

func weighKeyed(hub any, join func(key string) (subscriber any, served bool)) (res workload.Result, err error) {
	keys, subs := make([]string, idlers), make([]any, idlers)
	for i := range keys {
		keys[i] = keyName(i)
	}
	res = workload.Footprint(idlers, func() any {
		for i, key := range keys {
			var served bool
			subs[i], served = join(key)
			if !served {
				err = errUndelivered
			}
		}
		return []any{hub, keys, subs}
	})
	return res, err
}

func (f feed) weigh(ctx context.Context) (res workload.Result, err error) {
	contexts, chans := make([]context.Context, idlers), make([]chan string, idlers)
	for i := range chans {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		contexts[i], chans[i] = ctx, make(chan string, 1)
	}
	defer f.end()
	res = workload.Footprint(idlers, func() any {
		for i, c := range chans {
			f.attach(contexts[i], c)
		}
		f.send(word(0))
		for _, c := range chans {
			if <-c != word(0) {
				err = errUndelivered
			}
		}
		return []any{contexts, chans}
	})
	return res, err
}
