package scenario

import (
	"errors"
	"fmt"

	"github.com/broadcast/broadcast"
)

// planCrowd measures calls whose cost should not depend on how many inboxes there are.
func (p *planner) planCrowd() {
	for _, n := range []int{10, 100_000} {
		column := fmt.Sprintf("send + receive, %d others lack the key", n)
		p.addTrial("crowd", column, "Inbox", func() trial { return sendBesideInboxes(n) })
		p.addTrial("crowd", column, MapOfChans, func() trial { return sendBesideChans(n) })
	}
	for _, n := range []int{1000, 100_000} {
		column := fmt.Sprintf("remove + add, %d have the key", n)
		p.addTrial("crowd", column, "Inbox", func() trial { return rejoinInboxes(n) })
		p.addTrial("crowd", column, MapOfChans, func() trial { return rejoinChans(n) })
	}
}

const wantedKey = "lobby"

// holding checks that each subscriber has want messages waiting.
func holding[S any](subs []S, waiting func(S) int, want int) error {
	for i, s := range subs {
		if waiting(s) != want {
			return fmt.Errorf("subscriber %d holds %d messages, not %d", i, waiting(s), want)
		}
	}
	return nil
}

func inInbox(in *inbox) int    { return in.Len() }
func inChan(c chan string) int { return len(c) }

func sendBesideInboxes(others int) trial {
	ts, rest := broadcast.NewTopics[string, string](keyCapacity), make([]*inbox, others)
	for i := range rest {
		rest[i] = ts.NewInbox(keyCapacity)
		rest[i].Add(keyName(i))
	}
	in := ts.NewInbox(keyCapacity)
	in.Add(wantedKey)
	return trial{check: func() error { return holding(rest, inInbox, 0) }, attempt: func(n int) (ok int) {
		for i := range n {
			ts.Send(wantedKey, word(i))
			m, err := in.TryRecv()
			if err == nil && m.Value == word(i) {
				ok++
			}
		}
		return ok
	}}
}

func sendBesideChans(others int) trial {
	hub, rest := newChanMap[string](), make([]chan string, others)
	for i := range rest {
		rest[i] = make(chan string, keyCapacity)
		hub.add(keyName(i), rest[i])
	}
	c := make(chan string, keyCapacity)
	hub.add(wantedKey, c)
	return trial{check: func() error { return holding(rest, inChan, 0) }, attempt: func(n int) (ok int) {
		for i := range n {
			hub.send(wantedKey, word(i))
			if <-c == word(i) {
				ok++
			}
		}
		return ok
	}}
}

// rejoin has the subscribers leave and come back one by one, in a shuffled order.
// At the end half of them leave, and a send must reach just the rest.
func rejoin[S any](subs []S, add, remove func(S), send func(), waiting func(S) int) trial {
	for _, s := range subs {
		add(s)
	}
	order, next := shuffled(len(subs), 0), 0
	attempt := func(n int) int {
		for range n {
			s := subs[order[next%len(order)]]
			remove(s)
			add(s)
			next++
		}
		return n
	}
	return trial{attempt: attempt, check: func() error {
		gone, staying := subs[:len(subs)/2], subs[len(subs)/2:]
		for _, s := range gone {
			remove(s)
		}
		send()
		return errors.Join(holding(gone, waiting, 0), holding(staying, waiting, 1))
	}}
}

func rejoinInboxes(n int) trial {
	ts, subs := broadcast.NewTopics[string, string](keyCapacity), make([]*inbox, n)
	for i := range subs {
		subs[i] = ts.NewInbox(keyCapacity)
	}
	add := func(in *inbox) { in.Add(wantedKey) }
	remove := func(in *inbox) { in.Remove(wantedKey) }
	return rejoin(subs, add, remove, func() { ts.Send(wantedKey, word(0)) }, inInbox)
}

func rejoinChans(n int) trial {
	hub, subs := &chanSets{topics: map[string]map[chan string]struct{}{}}, make([]chan string, n)
	for i := range subs {
		subs[i] = make(chan string, keyCapacity)
	}
	add := func(c chan string) { hub.add(wantedKey, c) }
	remove := func(c chan string) { hub.remove(wantedKey, c) }
	return rejoin(subs, add, remove, func() {
		for c := range hub.topics[wantedKey] {
			c <- word(0)
		}
	}, inChan)
}
