package main

import (
	"context"
	"slices"
	"sync"

	"github.com/broadcast/broadcast"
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
	pass        func(key int, r R, v int) bool // sends v, and reports whether r then got it
	unsubscribe func(key int, r R)
}

func (p *planner) planTopics() {
	planKeyed(p, "Topics", func() keyed[*broadcast.Receiver[int]] {
		ts := broadcast.NewTopics[int, int](keyCapacity)
		return keyed[*broadcast.Receiver[int]]{
			subscribe: ts.Subscribe,
			pass: func(key int, rx *broadcast.Receiver[int], v int) bool {
				ts.Send(key, v)
				got, err := rx.TryRecv()
				return err == nil && got == v
			},
			unsubscribe: func(_ int, rx *broadcast.Receiver[int]) { rx.Close() },
		}
	})

	// The caller holds each Sender, which leaves out the cost of the lookup alone.
	type pair struct {
		tx *broadcast.Sender[int]
		rx *broadcast.Receiver[int]
	}
	planKeyed(p, "Sender", func() keyed[pair] {
		return keyed[pair]{
			subscribe: func(int) (p pair) {
				p.tx, p.rx = broadcast.Channel[int](keyCapacity)
				return p
			},
			pass: func(_ int, p pair, v int) bool {
				p.tx.Send(v)
				got, err := p.rx.TryRecv()
				return err == nil && got == v
			},
			unsubscribe: func(_ int, p pair) { p.rx.Close() },
		}
	})

	planKeyed(p, "map of chans", func() keyed[chan int] {
		m := &chanMap{topics: map[int][]chan int{}}
		return keyed[chan int]{
			subscribe: m.subscribe,
			pass: func(key int, c chan int, v int) bool {
				m.send(key, v)
				return <-c == v
			},
			unsubscribe: m.unsubscribe,
		}
	})
}

func planKeyed[R any](p *planner, row string, open func() keyed[R]) {
	live := func(column string, keys int) {
		p.addLoop("topics", column, row, 1, func(context.Context) func(int) int {
			hub, subs := open(), make([]R, keys)
			for key := range subs {
				subs[key] = hub.subscribe(key)
			}
			key, stride := 0, 7919%keys // a prime, so that every key has its turn, far from the last
			return func(n int) (ok int) {
				for i := range n {
					if key += stride; key >= keys {
						key -= keys
					}
					if hub.pass(key, subs[key], i) {
						ok++
					}
				}
				return ok
			}
		})
	}
	live(warmKey, 1)
	live(manyKeys, 100_000)
	p.addLoop("topics", shortKey, row, 1, func(context.Context) func(int) int {
		hub, key := open(), 0
		return func(n int) (ok int) {
			for i := range n {
				key++
				r := hub.subscribe(key)
				if hub.pass(key, r, i) {
					ok++
				}
				hub.unsubscribe(key, r)
			}
			return ok
		}
	})
}

// A chanMap is the usual hand-made hub with keys.
type chanMap struct {
	mu     sync.Mutex
	topics map[int][]chan int
}

func (m *chanMap) subscribe(key int) chan int {
	c := make(chan int, keyCapacity)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.topics[key] = append(m.topics[key], c)
	return c
}

func (m *chanMap) send(key, v int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, c := range m.topics[key] {
		select {
		case c <- v:
		default:
		}
	}
}

func (m *chanMap) unsubscribe(key int, c chan int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if rest := slices.DeleteFunc(m.topics[key], func(d chan int) bool { return d == c }); len(rest) > 0 {
		m.topics[key] = rest
	} else {
		delete(m.topics, key)
	}
}
