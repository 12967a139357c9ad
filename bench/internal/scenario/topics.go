package scenario

import (
	"context"
	"errors"
	"math/rand/v2"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/workload"
)

const (
	warmKey     = "send + receive, one key"
	manyKeys    = "send + receive, 100,000 keys"
	shortKey    = "subscribe, send, receive, close"
	keyCapacity = 16
)

// A keyed is a hub with a topic for each key, and R is a subscription to it.
type keyed[R any] struct {
	subscribe   func(key int) R
	pass        func(key int, r R, v string) bool // sends v, and reports whether r then got it
	unsubscribe func(key int, r R)
}

func (p *planner) planTopics() {
	topics := func(capacity int) keyed[*broadcast.Receiver[string]] {
		ts := broadcast.NewTopics[int, string](capacity)
		return keyed[*broadcast.Receiver[string]]{
			subscribe: ts.Subscribe,
			pass: func(key int, rx *broadcast.Receiver[string], v string) bool {
				ts.Send(key, v)
				got, err := rx.TryRecv()
				return err == nil && got == v
			},
			unsubscribe: func(_ int, rx *broadcast.Receiver[string]) { rx.Close() },
		}
	}

	// The caller holds each Sender, which leaves out the cost of the lookup alone.
	type pair struct {
		tx *broadcast.Sender[string]
		rx *broadcast.Receiver[string]
	}
	senders := func(capacity int) keyed[pair] {
		return keyed[pair]{
			subscribe: func(int) (p pair) {
				p.tx, p.rx = broadcast.Channel[string](capacity)
				return p
			},
			pass: func(_ int, p pair, v string) bool {
				p.tx.Send(v)
				got, err := p.rx.TryRecv()
				return err == nil && got == v
			},
			unsubscribe: func(_ int, p pair) { p.rx.Close() },
		}
	}

	chans := func(capacity int) keyed[chan string] {
		m := newChanMap[int]()
		return keyed[chan string]{
			subscribe: func(key int) chan string {
				c := make(chan string, capacity)
				m.add(key, c)
				return c
			},
			pass: func(key int, c chan string, v string) bool {
				m.send(key, v)
				return <-c == v
			},
			unsubscribe: m.remove,
		}
	}

	planKeyed(p, "Topics", topics)
	planKeyed(p, MapOfChans, chans)
	planKeyed(p, "Sender", senders)
	planIdleKeys(p, Ours, topics)
	planIdleKeys(p, ByHand, chans)
}

// words are values to send, so that each differs from the last.
var words = [4]string{"north", "east", "south", "west"}

func word(i int) string { return words[i%len(words)] }

// shuffled returns the numbers below n, in an order that is the same in every run.
func shuffled(n int, seed uint64) []int { return rand.New(rand.NewPCG(seed, 0)).Perm(n) }

// fill subscribes to a key for each element of subs, and passes it one message.
func (hub keyed[R]) fill(subs []R) (err error) {
	for key := range subs {
		subs[key] = hub.subscribe(key)
		if !hub.pass(key, subs[key], word(key)) {
			err = errors.New("a key's first message did not arrive")
		}
	}
	return err
}

func planKeyed[R any](p *planner, row string, open func(capacity int) keyed[R]) {
	live := func(column string, keys int) {
		p.addTrial("topics", column, row, func() trial {
			hub, subs, order, next := open(keyCapacity), make([]R, keys), shuffled(keys, 0), 0
			err := hub.fill(subs)
			return trial{check: func() error { return err }, attempt: func(n int) (ok int) {
				for i := range n {
					key := order[next]
					if hub.pass(key, subs[key], word(i)) {
						ok++
					}
					next++
					if next == keys {
						next = 0
					}
				}
				return ok
			}}
		})
	}
	live(warmKey, 1)
	live(manyKeys, 100_000)
	p.addTrial("topics", shortKey, row, func() trial {
		hub, key := open(keyCapacity), 0
		return trial{attempt: func(n int) (ok int) {
			for i := range n {
				key++
				r := hub.subscribe(key)
				if hub.pass(key, r, word(i)) {
					ok++
				}
				hub.unsubscribe(key, r)
			}
			return ok
		}}
	})
}

func planIdleKeys[R any](p *planner, row string, open func(capacity int) keyed[R]) {
	weigh := func(column string, capacity, keys int) {
		p.add("idle", column, row, func(context.Context) (res workload.Result, err error) {
			hub, subs := open(capacity), make([]R, keys)
			res = workload.Footprint(keys, func() any {
				err = hub.fill(subs)
				return []any{hub, subs}
			})
			return res, err
		})
	}
	weigh("key, capacity 16", keyCapacity, idlers)
	weigh("key, capacity 4,096", 4096, idlers/5) // each chan is 64 KiB
}
