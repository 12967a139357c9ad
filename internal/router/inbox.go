package router

import (
	"cmp"
	"context"
	"math/bits"

	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/channel"
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// An inbox is a channel of messages that the sends of a Topics fill. It implements
// [untyped.Inbox] and [channel.Owner].
type inbox struct {
	bypass channel.Bypass
	channel.Channel
	all       *topics
	workers   *sleep.RunQueue
	serial    uint64 // orders inboxes
	turns     turns
	flushedBy sched.Uint64 // see flush

	mu        sched.Mutex // guards the rest
	receivers int
	vacated   bool                       // it has been without a receiver, and so has ended
	member    *chain.Member[inbox]       // of the Topics' inboxes, while it has a receiver
	routes    shrinkingMap[*route, *int] // its place on each
	matcher   *matcher
}

func compareInboxes(a, b *inbox) int { return cmp.Compare(a.serial, b.serial) }

func (ts *topics) NewInbox(capacity int) (untyped.Inbox, untyped.Receiver) {
	cfg := ts.inboxConfig(capacity)
	in := &inbox{all: ts, receivers: 1, serial: ts.inboxCount.Add(1), workers: sched.Lazy(&ts.workers, sleep.NewRunQueue)}
	r := channel.NewReceiver(cfg)
	in.Init(cfg, in, nil, &ts.shard(in.serial).lost, r)
	in.member = ts.inboxes.Add(in)
	if ts.closed() { // CloseWithError sets that and then looks for inboxes
		in.Close(ts.cause())
	}
	return in, r
}

// inboxConfig returns the config that the inboxes of a capacity share.
func (ts *topics) inboxConfig(capacity int) *config.Config {
	cfg := config.New(capacity)
	return sched.Lazy(&ts.inboxConfigs[bits.TrailingZeros64(cfg.Cap)], func() *config.Config {
		shared := *cfg
		shared.Type, shared.MaxBytes, shared.Origin, shared.CallerLabels = ts.messageType, ts.cfg.MaxBytes, ts.cfg.Origin, ts.cfg.CallerLabels
		return &shared
	})
}

// ended needs the lock.
func (in *inbox) ended() bool { return in.vacated || in.all.closed() }

func (in *inbox) Add(p value.Ptr, last bool) {
	ts := in.all
	k := ts.key(p)
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.ended() || !ts.usable(k) {
		return
	}
	rt := in.join(k)
	defer rt.mu.Unlock()
	if !last || !ts.cfg.History {
		return
	}
	// The route's lock keeps senders out, so no message falls between this one and the next.
	if t := ts.topicOf(k); t != nil {
		if v, size := t.Newest(); !v.IsNil() {
			in.Send(func(dst value.Ptr) {
				keyField, valueField := ts.keys.Fields(dst)
				ts.keys.Copy(keyField, k.p)
				ts.cfg.Type.Copy(valueField, v)
			}, size, 0, false)
		}
	}
}

func (in *inbox) Remove(p value.Ptr) {
	k := in.all.key(p)
	in.mu.Lock()
	defer in.mu.Unlock()
	// No lock is needed to find a route that in is on, as it cannot go.
	if rt := in.all.routeOf(k); in.routes.m[rt] != nil && !in.ended() {
		in.quit(rt)
	}
}

func (in *inbox) ForwardValues(ctx context.Context, r untyped.Receiver, handle *untyped.Receiver, out any, opts untyped.ForwardOptions) <-chan struct{} {
	return r.(*channel.Receiver).ForwardField(ctx, in.all.cfg.Type.Shell.(untyped.Values), in.all.valueOffset, handle, out, opts)
}

func (in *inbox) Resubscribe() *channel.Receiver {
	in.mu.Lock()
	defer in.mu.Unlock()
	r, _ := in.Subscribe(config.Latest)
	if in.receivers++; in.receivers == 1 { // it gets no more messages, but monitoring must find r
		in.member = in.all.inboxes.Add(in)
	}
	return r
}

func (in *inbox) Clone(r, clone *channel.Receiver) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if r.CloneCursor(clone) {
		in.receivers++
	}
}

func (in *inbox) Leave(r *channel.Receiver, keep bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if r.Left() {
		return
	}
	in.receivers--
	if in.receivers > 0 {
		r.LeaveRing(keep)
		return
	}
	in.vacated = true
	for rt := range in.routes.m {
		in.quit(rt)
	}
	in.clearMatch()
	r.LeaveRing(keep)
	in.Close(in.all.cause())
	in.all.inboxes.Remove(in.member)
}

func (in *inbox) Expire(uint64) bool       { return false } // an inbox has no age limit
func (in *inbox) Workers() *sleep.RunQueue { return in.workers }
func (in *inbox) Bypass() *channel.Bypass  { return &in.bypass }
