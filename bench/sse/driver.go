//go:build unix

package main

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// A driver starts one server and loads it. Each is a process, since the clients of
// all servers together may be more than one process can have open.
type driver struct {
	hubName string
	server  *child
	load    load

	empty     footprint // of the server, before its first client
	cpuBefore float64   // of the server, at the last takeCost
}

// The questions for a driver.
const (
	connect  = "connect" // N clients
	begin    = "begin"   // to count the cost
	post     = "post"    // bursts of N, for at least the Duration; gives the time taken
	takeCost = "cost"    // of the posts since this was last asked
	idleCost = "idle"    // gives the footprint of each client
)

type cost struct {
	CPU      float64 // µs of the server's, for each delivery
	P50, P99 float64 // ms from the post of a burst to a client's read of a message
}

func (d *driver) answer(q question) (any, error) {
	switch q.What {
	case connect:
		return nil, d.connect(q.N)
	case begin:
		_, err := d.takeCost()
		return nil, err
	case post:
		return d.post(q.N, q.Duration)
	case takeCost:
		return d.takeCost()
	case idleCost:
		f, err := ask[footprint](d.server, question{What: holdings})
		n := float64(len(d.load.clients))
		return footprint{(f.Resident - d.empty.Resident) / n, (f.Live - d.empty.Live) / n, (f.Goroutines - d.empty.Goroutines) / n}, err
	}
	return nil, fmt.Errorf("unknown question %q", q.What)
}

// stop ends the server before the clients, whose ports are then free at once.
func (d *driver) stop() {
	if d.server != nil {
		d.server.stop()
	}
}

func (d *driver) connect(clients int) (err error) {
	if d.server, err = startChild(serverOf + d.hubName); err != nil {
		return err
	}
	addr, err := ask[string](d.server, question{What: listen})
	if err != nil {
		return err
	}
	if d.empty, err = ask[footprint](d.server, question{What: holdings}); err != nil {
		return err
	}
	return d.load.connect(addr, clients)
}

// post sends each burst as soon as the last has arrived.
func (d *driver) post(burst int, least time.Duration) (time.Duration, error) {
	for start := time.Now(); ; {
		err := d.load.burst(burst)
		if took := time.Since(start); err != nil || took >= least {
			return took, err
		}
	}
}

func (d *driver) takeCost() (cost, error) {
	cpu, err := ask[float64](d.server, question{What: cpuTime})
	if err != nil {
		return cost{}, err
	}
	c := costOf(cpu-d.cpuBefore, d.load.takeArrivals())
	d.cpuBefore = cpu
	return c, nil
}

// costOf needs at least one arrival.
func costOf(cpuNanoseconds float64, arrivals []arrival) cost {
	slices.SortFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.after, b.after) })
	deliveries := 0
	for _, a := range arrivals {
		deliveries += a.messages
	}
	percentile := func(p int) float64 {
		i := 0
		for rank := deliveries * p / 100; rank >= arrivals[i].messages; i++ {
			rank -= arrivals[i].messages
		}
		return float64(arrivals[i].after) / 1e6
	}
	return cost{CPU: cpuNanoseconds / 1e3 / float64(deliveries), P50: percentile(50), P99: percentile(99)}
}
