package scenario

import (
	"context"
	"fmt"

	"github.com/cskr/pubsub/v2"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/workload"
)

const inboxCapacity = 32

type (
	inbox   = broadcast.Inbox[string, string]
	message = broadcast.Message[string, string]
	subject = workload.Subject[string]
)

func keyName(i int) string { return fmt.Sprint("room/", i) }

// planInboxes measures each way of reading an inbox, on lone messages and on bursts
// of half the capacity.
func (p *planner) planInboxes() {
	for _, shape := range []func(int) workload.Workload{workload.Lockstep, streamTo} {
		for _, size := range []struct{ subscribers, perKey int }{{100, 4}, {100, 100}, {10_000, 4}} {
			w := shape(size.subscribers).WithCapacity(inboxCapacity)
			w.Name += fmt.Sprintf("/%d to a key", size.perKey)
			add := func(row string, open func(*routes, int) subject) {
				planWorkload(p, "inboxes", w, workload.String, workload.Candidate[string]{
					Name: row, Open: func(capacity int) subject { return open(newRoutes(size.subscribers, size.perKey), capacity) },
				})
			}
			add("ForwardValues", func(r *routes, capacity int) subject { return forwardedInboxes{newInboxes(r, capacity)} })
			add("Consume", func(r *routes, capacity int) subject { return consumedInboxes{newInboxes(r, capacity)} })
			add("Recv", func(r *routes, capacity int) subject { return newInboxes(r, capacity) })
			add(MapOfChans, func(r *routes, capacity int) subject {
				return &routedChans{routes: r, capacity: capacity, hub: newChanMap[string]()}
			})
			add("cskr-pubsub", func(r *routes, capacity int) subject { return routedPubSub{r, pubsub.New[string, string](capacity)} })
		}
	}
}

func streamTo(receivers int) workload.Workload { return workload.Stream(1, receivers) }

// routes spreads subscribers over keys, which are in three sets. Each subscriber has
// a key from each set, shared with others at random. So sending to every key of a set
// gives each subscriber one message, and that is what Send does in the subjects below.
type routes struct {
	sets             [3][]string
	orders           [3][]int
	subscribed, sent int
}

// newRoutes gives each key perKey subscribers. perKey must divide subscribers.
func newRoutes(subscribers, perKey int) *routes {
	r := new(routes)
	for s := range r.sets {
		r.orders[s] = shuffled(subscribers, uint64(s))
		for i := range subscribers / perKey {
			r.sets[s] = append(r.sets[s], keyName(i*len(r.sets)+s))
		}
	}
	return r
}

// nextSubscriber returns the keys of a new subscriber.
func (r *routes) nextSubscriber() (keys []string) {
	for s, set := range r.sets {
		keys = append(keys, set[r.orders[s][r.subscribed]%len(set)])
	}
	r.subscribed++
	return keys
}

// nextSet returns the sets in turn, to one sender.
func (r *routes) nextSet() []string {
	r.sent++
	return r.sets[r.sent%len(r.sets)]
}

// inboxes are read by Recv.
type inboxes struct {
	*routes
	capacity int
	topics   *broadcast.Topics[string, string]
}

func newInboxes(r *routes, capacity int) inboxes {
	return inboxes{r, capacity, broadcast.NewTopics[string, string](capacity)}
}

func (b inboxes) Send(v string) {
	for _, key := range b.nextSet() {
		b.topics.Send(key, v)
	}
}

func (b inboxes) Close() { b.topics.Close() }

func (b inboxes) open() *inbox {
	in := b.topics.NewInbox(b.capacity)
	in.Add(b.nextSubscriber()...)
	return in
}

func (b inboxes) Subscribe() workload.Loop[string] {
	in := b.open()
	return func(ctx context.Context, s *workload.Sink[string]) {
		defer in.Close()
		for {
			m, err := in.Recv(ctx)
			if err == nil {
				s.Got(m.Value)
			} else if !s.Survives(err) {
				return
			}
		}
	}
}

type consumedInboxes struct{ inboxes }

func (b consumedInboxes) Attach(ctx context.Context, s *workload.Sink[string]) <-chan struct{} {
	return b.open().Consume(ctx, func(m message) { s.Got(m.Value) }, s.Missed)
}

// forwardedInboxes deliver into chans, which are read as those of routedChans are.
type forwardedInboxes struct{ inboxes }

func (b forwardedInboxes) Subscribe() workload.Loop[string] {
	ctx, cancel := context.WithCancel(context.Background())
	c := make(chan string, b.capacity)
	b.open().ForwardValues(ctx, c, broadcast.ForwardOptions{Close: true})
	return func(ctx context.Context, s *workload.Sink[string]) {
		defer cancel()
		workload.SelectLoop(c)(ctx, s)
	}
}

// routedChans gives a subscriber one chan for all its keys, read with its context.
type routedChans struct {
	*routes
	capacity int
	hub      *chanMap[string]
	chans    []chan string
}

func (r *routedChans) Send(v string) {
	for _, key := range r.nextSet() {
		r.hub.send(key, v)
	}
}

func (r *routedChans) Subscribe() workload.Loop[string] {
	c := make(chan string, r.capacity)
	for _, key := range r.nextSubscriber() {
		r.hub.add(key, c)
	}
	r.chans = append(r.chans, c)
	return workload.SelectLoop(c)
}

func (r *routedChans) Close() {
	for _, c := range r.chans {
		close(c)
	}
}

type routedPubSub struct {
	*routes
	hub *pubsub.PubSub[string, string]
}

// Send makes a call for each key, as it would for messages that differ.
func (r routedPubSub) Send(v string) {
	keys := r.nextSet()
	for i := range keys {
		r.hub.Pub(v, keys[i:i+1]...)
	}
}

func (r routedPubSub) Subscribe() workload.Loop[string] {
	return workload.RangeLoop(r.hub.Sub(r.nextSubscriber()...))
}

func (r routedPubSub) Close() { r.hub.Shutdown() }
