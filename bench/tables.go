package main

import (
	"fmt"
	"math"
	"strings"

	"github.com/broadcast/broadcast/bench/internal/peers"
	"github.com/broadcast/broadcast/internal/workload"
)

// headlines are the workloads of the page's first table, as table and column.
var headlines = [][2]string{
	{"int", "lockstep/1"}, {"int", "lockstep/10"}, {"int", "lockstep/100"}, {"int", "lockstep/1000"}, {"int", "lockstep/10000"},
	{"int", "contention/1000"}, {"int", "socket/1000"}, {"int", "blocking/1000"},
	{"int", "stream/1x1"}, {"int", "stream/1x10"}, {"int", "stream/1x100"}, {"int", "stream/1x1000"}, {"int", "stream/4x16"},
	{"pointer", "stream/1x1"}, {"pointer", "stream/1x100"},
}

// against formats how many times faster row is than peer.
func (s sheet) against(column, row, peer string) string {
	x := s.speedup(column, row, peer)
	if x < 2 {
		return fmt.Sprintf("%.2f×", x)
	}
	return fmt.Sprintf("%.1f×", x)
}

func (s sheet) headlines() [][]string {
	const base = "chan-range"
	lines := [][]string{{"Workload", "chan, `range`", "chan, `select`", "`Recv`", "`Consume`", "`lockbased`", "Best other peer"}}
	for _, h := range headlines {
		t, column, label := s.table(h[0]), h[1], strings.NewReplacer("/", " ", "x", "×").Replace(h[1])
		if h[0] == "pointer" {
			label += ", pointers"
		}
		ns, _ := t.at(column, base, wall)
		line := []string{label, number(ns) + " ns"}
		for _, row := range []string{"chan-select", "lockfree", "lockfree+Consume", "lockbased"} {
			line = append(line, t.against(column, row, base))
		}
		best, most := "", math.Inf(-1)
		for _, c := range peers.All[int64]() {
			if x := t.speedup(column, c.Name, base); x > most && !strings.HasPrefix(c.Name, "chan-") {
				best, most = c.Name, x
			}
		}
		lines = append(lines, append(line, best+" "+t.against(column, best, base)))
	}
	return lines
}

func (s sheet) twins() [][]string {
	lines := [][]string{{"Call", "Against", "lockstep 1000", "stream 1×100"}}
	t := s.table("twins")
	for _, twin := range twins() {
		line := []string{twin.call, twin.peerText}
		for _, w := range twinWorkloads[1:] {
			line = append(line, t.against(w.Name, twin.ours.Name, twin.peer.Name))
		}
		lines = append(lines, line)
	}
	return lines
}

func (s sheet) scale() [][]string {
	t := s.table("scale")
	lines := [][]string{{"", "ns, 10,000", "ns, 100,000", "bytes, 10,000", "bytes, 100,000"}}
	for _, row := range t.rows() {
		line := []string{row}
		for _, f := range []figure{wall, bytesEach} {
			for _, column := range t.table("scale", "lockstep").columns() {
				median, _ := t.at(column, row, f)
				line = append(line, number(median))
			}
		}
		lines = append(lines, line)
	}
	return lines
}

func (s sheet) idle() [][]string {
	t := s.table("idle")
	lines := [][]string{{"Each idle", "bytes", "goroutines", "by hand: bytes", "goroutines"}}
	for _, column := range t.columns() {
		line := []string{column}
		for _, row := range []string{ours, byHand} {
			bytes, _ := t.at(column, row, bytesEach)
			goroutines, _ := t.at(column, row, func(r workload.Result) float64 { return r.Goroutines })
			line = append(line, number(bytes), fmt.Sprintf("%.2g", goroutines))
		}
		lines = append(lines, line)
	}
	return lines
}

var (
	nsASend  = heading{"ns a send", wall}
	heapLeft = heading{"KB left", func(r workload.Result) float64 { return float64(r.Heap) / 1e3 }}
)

func (s sheet) evict() [][]string { return s.table("evict").list(nsASend, heapLeft) }

func (s sheet) expire() [][]string {
	return s.table("expire").list(nsASend, heading{"bytes a key", bytesEach}, heading{"CPU ns to expire one", cpu},
		heading{"longest send meanwhile, µs", func(r workload.Result) float64 { return float64(r.Longest) / 1e3 }}, heapLeft)
}

func (s sheet) build() [][]string {
	lines := [][]string{{"", ours, byHand, "ratio"}}
	add := func(table, label string, f figure) {
		t := s.table(table)
		for _, column := range t.columns() {
			a, _ := t.at(column, ours, f)
			b, _ := t.at(column, byHand, f)
			lines = append(lines, []string{fmt.Sprintf(label, column), number(a), number(b), fmt.Sprintf("%.1f×", a/b)})
		}
	}
	add("compile", "CPU ms to compile, %s", func(r workload.Result) float64 { return float64(r.CPU) / 1e6 })
	add("binary", "KB of binary for %s", func(r workload.Result) float64 { return r.Bytes / 1e3 })
	return lines
}
