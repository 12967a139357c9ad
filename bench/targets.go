package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/broadcast/broadcast/bench/internal/peers"
)

// A target is a speed-up that a row should have over the fastest of its rivals.
type target struct {
	table, column, row string
	label              string // for the rivals, if there are several
	rivals             []string
	atLeast            float64
}

func (s sheet) targets() (ts []target) {
	var goPeers []string
	for _, c := range peers.All[int64]() {
		goPeers = append(goPeers, c.Name)
	}
	bounded := slices.DeleteFunc(slices.Clone(goPeers), func(name string) bool { return name == "close-list" })
	tokio := slices.DeleteFunc(s.rows(), func(name string) bool { return !strings.HasPrefix(name, "tokio") })
	against := func(column, row string, atLeast float64, rivals ...string) {
		ts = append(ts, target{"int", column, row, "", rivals, atLeast})
	}

	for _, column := range []string{"stream/1x100", "stream/1x1000"} {
		for _, t := range []target{{table: "int", atLeast: 4}, {table: "pointer", atLeast: 3}} {
			ts = append(ts,
				target{t.table, column, "lockfree", "fastest Go peer", goPeers, t.atLeast},
				target{t.table, column, "lockfree", "fastest bounded Go peer", bounded, t.atLeast})
		}
	}
	against("stream/1x100", "lockfree", 3, "lockbased")
	against("stream/1x100", "lockfree", 3, tokio...)
	against("stream/1x100", "lockfree+RecvBatch", 10, "chan-range")
	against("stream/1x100", "lockfree+SendWait", 2, "chan-range")
	against("stream/1x100", "lockfree+All", 1/1.2, "lockfree")
	against("stream/1x1", "lockfree", 1, "chan-range")
	against("stream/1x10", "lockfree", 2.5, "chan-range")
	against("stream/4x16", "lockfree", 2, "chan-range")
	for _, n := range []int{10, 100, 1000, 10_000} {
		against(fmt.Sprint("lockstep/", n), "lockfree", 1.1, "chan-select")
		against(fmt.Sprint("lockstep/", n), "lockfree", 1, "lockbased")
		against(fmt.Sprint("lockstep/", n), "lockfree", 1, tokio...)
	}
	for _, n := range []int{10, 100, 1000, 10_000} {
		against(fmt.Sprint("contention/", n), "lockfree", 1, "lockbased")
	}
	return append(ts,
		target{"calls", insideSend, "lockfree", "", []string{"chan-select", "chan-range"}, 50},
		target{"calls", sendRecv, "lockfree", "", []string{"chan-range"}, 0.8})
}

// judge returns the line of the targets table for t, or nil if it was not measured.
func (s sheet) judge(t target) []string {
	table := s.table(t.table)
	rival, best := "", math.Inf(1)
	for _, r := range t.rivals {
		if ns, _ := table.at(t.column, r, wall); ns < best {
			rival, best = r, ns
		}
	}
	ours, _ := table.at(t.column, t.row, wall)
	if rival == "" || math.IsNaN(ours) {
		return nil
	}
	name, verdict := t.column+strings.TrimPrefix(t.row, "lockfree"), "met"
	if t.table == "pointer" {
		name += ", pointers"
	}
	if t.label != "" {
		rival = t.label + ": " + rival
	}
	if best/ours < t.atLeast {
		verdict = "**missed**"
	}
	return []string{name, rival, fmt.Sprintf("%.2g×", t.atLeast), fmt.Sprintf("%.2f×", best/ours), verdict}
}
