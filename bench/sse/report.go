//go:build unix

package main

import (
	"fmt"
	"math"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/workload"
)

// memoryClients is the least number of clients that outweighs a server's own memory.
const memoryClients = 100

func (p plan) heading() string {
	return fmt.Sprintf("Measured with %s on %s/%s, GOMAXPROCS %d, the %s engine.\n"+
		"Each figure is the median of %d runs of at least %v. In the last two columns, above 1× is in favour of package sse.\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), broadcast.Implementation, p.count, p.duration)
}

// table renders the trials of each hub as Markdown.
func (p plan) table(clients int, trials [][]trial) string {
	var b strings.Builder
	fmt.Fprintf(&b, "\n| Clients: %d |", clients)
	for _, h := range hubs {
		fmt.Fprintf(&b, " %s |", h.name)
	}
	for _, h := range hubs[:ours] {
		fmt.Fprintf(&b, " Best peer ÷ %s |", h.name)
	}
	fmt.Fprintf(&b, "\n|---|%s\n", strings.Repeat("---:|", len(hubs)+ours))

	row := func(name string, figure func(trial) float64) {
		fmt.Fprintf(&b, "| %s |", name)
		var medians []float64
		for _, runs := range trials {
			m, _ := workload.Summarize(runs, figure)
			medians = append(medians, m)
			fmt.Fprintf(&b, " %s |", threeDigits(m))
		}
		for _, m := range medians[:ours] {
			if m > 0 {
				fmt.Fprintf(&b, " %.2f×", slices.Min(medians[ours:])/m)
			}
			b.WriteString(" |")
		}
		b.WriteString("\n")
	}
	for i, burst := range p.bursts {
		row(fmt.Sprintf("Bursts of %d: CPU a delivery, µs", burst), func(t trial) float64 { return t.bursts[i].CPU })
		row("… p50 latency, ms", func(t trial) float64 { return t.bursts[i].P50 })
		row("… p99 latency, ms", func(t trial) float64 { return t.bursts[i].P99 })
	}
	if clients >= memoryClients {
		if runtime.GOOS == "linux" {
			row("An idle client: resident, KiB", func(t trial) float64 { return t.idle.Resident / 1024 })
		}
		row("An idle client: heap and stacks, KiB", func(t trial) float64 { return t.idle.Live / 1024 })
		row("An idle client: goroutines", func(t trial) float64 { return math.Round(t.idle.Goroutines) })
	}
	return b.String()
}

func threeDigits(x float64) string {
	if x == 0 {
		return "0"
	}
	decimals := min(max(2-math.Floor(math.Log10(math.Abs(x))), 0), 4)
	return strconv.FormatFloat(x, 'f', int(decimals), 64)
}
