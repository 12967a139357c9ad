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
		"Each figure is the median of %d runs of at least %v. In the last column, above 1× is in favour of sse.\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), broadcast.Implementation, p.count, p.duration)
}

// table renders the trials of each hub as Markdown.
func (p plan) table(clients int, trials [][]trial) string {
	var b strings.Builder
	fmt.Fprintf(&b, "\n| Clients: %d |", clients)
	for _, h := range hubs {
		fmt.Fprintf(&b, " %s |", h.name)
	}
	fmt.Fprintf(&b, " Best peer ÷ sse |\n|---|%s\n", strings.Repeat("---:|", len(hubs)+1))

	row := func(name string, figure func(trial) float64) {
		fmt.Fprintf(&b, "| %s |", name)
		var medians []float64
		for _, runs := range trials {
			m, _ := workload.Summarize(runs, figure)
			medians = append(medians, m)
			fmt.Fprintf(&b, " %s |", threeDigits(m))
		}
		fmt.Fprintf(&b, " %.2f× |\n", slices.Min(medians[1:])/medians[0])
	}
	for i, burst := range p.bursts {
		row(fmt.Sprintf("Bursts of %d: CPU a delivery, µs", burst), func(t trial) float64 { return t.bursts[i].CPU })
		row("… p50 latency, ms", func(t trial) float64 { return t.bursts[i].P50 })
		row("… p99 latency, ms", func(t trial) float64 { return t.bursts[i].P99 })
	}
	if clients >= memoryClients {
		row("An idle client, KiB", func(t trial) float64 { return t.idleBytes / 1024 })
	}
	return b.String()
}

func threeDigits(x float64) string {
	decimals := min(max(2-math.Floor(math.Log10(math.Abs(x))), 0), 4)
	return strconv.FormatFloat(x, 'f', int(decimals), 64)
}
