//go:build unix

package main

import (
	"slices"
	"time"
)

// A trial is the figures from one life of a server.
type trial struct {
	bursts []cost    // as in the plan
	idle   footprint // for each client, once it has carried those messages
}

// turn is short beside the drift in a shared machine's speed, which so falls on
// all servers alike.
const turn = 25 * time.Millisecond

// try returns a trial of each hub.
func (p plan) try(clients int) ([]trial, error) {
	var drivers []*child
	for _, h := range hubs {
		d, err := startChild(driverOf + h.name)
		if err != nil {
			return nil, err
		}
		defer d.stop()
		if _, err := ask[any](d, question{What: connect, N: clients}); err != nil {
			return nil, err
		}
		drivers = append(drivers, d)
	}

	// The first servers have sent heartbeats while the others were connected to, and
	// that is no cost of a delivery.
	for _, d := range drivers {
		if _, err := ask[any](d, question{What: begin}); err != nil {
			return nil, err
		}
	}

	trials := make([]trial, len(drivers))
	for _, burst := range p.bursts {
		if err := p.takeTurns(drivers, burst); err != nil {
			return nil, err
		}
		for i, d := range drivers {
			c, err := ask[cost](d, question{What: takeCost})
			if err != nil {
				return nil, err
			}
			trials[i].bursts = append(trials[i].bursts, c)
		}
	}
	for i, d := range drivers {
		var err error
		if trials[i].idle, err = ask[footprint](d, question{What: idleCost}); err != nil {
			return nil, err
		}
	}
	return trials, nil
}

// takeTurns has the driver that has posted for the least time post next, until
// each has for p.duration.
func (p plan) takeTurns(drivers []*child, burst int) error {
	spent := make([]time.Duration, len(drivers))
	for slices.Min(spent) < p.duration {
		i := slices.Index(spent, slices.Min(spent))
		took, err := ask[time.Duration](drivers[i], question{What: post, N: burst, Duration: min(turn, p.duration)})
		if err != nil {
			return err
		}
		spent[i] += took
	}
	return nil
}
