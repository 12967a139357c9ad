package main

import (
	"bufio"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/workload"
)

const baseline = "lockbased"

func (r *row) median(figure func(workload.Result) float64) float64 {
	m, _ := workload.Summarize(r.Runs, figure)
	return m
}

func writeTable(w io.Writer, o options, groups [][]*row) error {
	if len(groups) == 0 {
		return nil
	}
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "%s %s/%s, GOMAXPROCS %d, payload %s, median of %d runs of %v\n\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), o.payload, o.count, o.duration)

	// Cells align right; the names are padded so that they read as aligned left.
	table := tabwriter.NewWriter(out, 0, 0, 0, ' ', tabwriter.AlignRight)
	line := func(name, impl string, cells []string) {
		fmt.Fprintf(table, "%-20s\t%-18s\t  %s\t\n", name, impl, strings.Join(cells, "\t  "))
	}
	head := []string{"ns/delivery", "spread", "ratio", "allocs/send", "lagged"}
	if o.custom {
		head = append(head, "sends/s", "p50", "p99")
	}
	line("workload", "implementation", head)
	for _, group := range groups {
		base := group[slices.IndexFunc(group, func(r *row) bool { return r.impl == baseline })]
		name := base.workload
		for _, r := range group {
			line(name, r.impl, r.cells(base, o.custom))
			name = ""
		}
	}
	table.Flush()
	fmt.Fprintf(out, "\nratio: deliveries per second against %s; higher is faster. spread: half the range.\n", baseline)
	fmt.Fprintln(out, "Received plus missed equalled sent for every receiver in every run.")
	fmt.Fprint(out, missingEngine())
	return out.Flush()
}

// missingEngine explains why there is no lock-free row, if there is none.
func missingEngine() string {
	if broadcast.Implementation == "lockfree" {
		return ""
	}
	return "There is no lockfree row: -tags broadcast_lockbased compiles that engine out.\n" +
		"Build without the tag, in GOFLAGS too, to get both: go run ./cmd/broadcast-ab\n"
}

func (r *row) cells(base *row, latency bool) []string {
	ns, spread := workload.Summarize(r.Runs, workload.Result.NsPerDelivery)
	cells := []string{
		fmt.Sprintf("%.1f", ns),
		fmt.Sprintf("±%.0f%%", 100*spread),
		fmt.Sprintf("%.2f×", base.median(workload.Result.NsPerDelivery)/ns),
		fmt.Sprintf("%.2f", r.median(workload.Result.AllocsPerSend)),
		fmt.Sprintf("%.1f%%", 100*r.median(func(x workload.Result) float64 { return x.Lagged })),
	}
	if latency {
		cells = append(cells,
			fmt.Sprintf("%.0f", r.median(func(x workload.Result) float64 { return float64(x.Sent) / x.Wall.Seconds() })),
			duration(r.median(func(x workload.Result) float64 { return float64(x.P50) })),
			duration(r.median(func(x workload.Result) float64 { return float64(x.P99) })))
	}
	return cells
}

// duration formats ns to three digits. Zero means that no sample arrived.
func duration(ns float64) string {
	if ns == 0 {
		return "-"
	}
	d, unit := time.Duration(ns), time.Duration(1)
	for d/unit >= 1000 {
		unit *= 10
	}
	return d.Round(unit).String()
}

// writeBench prints every run in Go's benchmark format. An op is one delivery.
func writeBench(w io.Writer, o options, groups [][]*row) error {
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "goos: %s\ngoarch: %s\npayload: %s\n", runtime.GOOS, runtime.GOARCH, o.payload)
	for _, r := range slices.Concat(groups...) {
		name := strings.ToUpper(r.workload[:1]) + r.workload[1:]
		for _, x := range r.Runs {
			fmt.Fprintf(out, "Benchmark%s/impl=%s-%d\t%d\t%.3f ns/op\t%.3f allocs/send\t%.3f lagged-%%",
				name, r.impl, runtime.GOMAXPROCS(0), max(1, x.Delivered), x.NsPerDelivery(), x.AllocsPerSend(), 100*x.Lagged)
			if o.custom {
				fmt.Fprintf(out, "\t%d p50-ns\t%d p99-ns", x.P50.Nanoseconds(), x.P99.Nanoseconds())
			}
			fmt.Fprintln(out)
		}
	}
	return out.Flush()
}
