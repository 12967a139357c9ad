//go:build unix

package main

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// A trial is the figures from one life of a server.
type trial struct {
	bursts    []cost  // as in the plan
	idleBytes float64 // for each client, once it has carried those messages
}

// A cost is in microseconds.
type cost struct {
	cpu      float64 // of the server, for each delivery
	p50, p99 float64 // from the post of a burst to a client's read of a message
}

func (p plan) try(ctx context.Context, hubName string, clients int) (t trial, err error) {
	var l load
	defer l.close() // after the server, so that the clients' ports are free at once
	s, err := startServer(ctx, hubName)
	if err != nil {
		return t, err
	}
	defer s.stop()

	empty, err := s.ask(liveBytes)
	if err != nil {
		return t, err
	}
	if err := l.connect(ctx, s.addr, clients); err != nil {
		return t, err
	}
	for _, burst := range p.bursts {
		c, err := p.measure(ctx, s, &l, burst)
		if err != nil {
			return t, err
		}
		t.bursts = append(t.bursts, c)
	}
	idle, err := s.ask(liveBytes)
	t.idleBytes = (idle - empty) / float64(clients)
	return t, err
}

// measure posts each burst as soon as the last has arrived.
func (p plan) measure(ctx context.Context, s *server, l *load, burst int) (cost, error) {
	l.takeArrivals()
	before, err := s.ask(cpuTime)
	if err != nil {
		return cost{}, err
	}
	deliveries := 0
	for start := time.Now(); deliveries == 0 || time.Since(start) < p.duration; deliveries += burst * len(l.clients) {
		if err := l.burst(ctx, burst); err != nil {
			return cost{}, err
		}
	}
	after, err := s.ask(cpuTime)
	arrivals := l.takeArrivals()
	slices.SortFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.after, b.after) })
	return cost{
		cpu: (after - before) / 1e3 / float64(deliveries),
		p50: latencyOf(arrivals, deliveries/2),
		p99: latencyOf(arrivals, deliveries*99/100),
	}, err
}

// latencyOf returns that of the message with the given rank, from 0, in sorted arrivals.
func latencyOf(arrivals []arrival, rank int) float64 {
	for rank >= arrivals[0].messages {
		rank, arrivals = rank-arrivals[0].messages, arrivals[1:]
	}
	return float64(arrivals[0].after) / 1e3
}
