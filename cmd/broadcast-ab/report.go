package main

import (
	"bufio"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strconv"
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

func (r *row) lagged() float64 {
	return r.median(func(x workload.Result) float64 { return x.Lagged })
}

func writeTable(w io.Writer, o options, groups [][]*row) error {
	if len(groups) == 0 {
		return nil
	}
	out := bufio.NewWriter(w)
	scaling := o.procs != nil
	procs := strconv.Itoa(runtime.GOMAXPROCS(0))
	if scaling {
		procs = joinCounts(o.procs)
	}
	fmt.Fprintf(out, "%s %s/%s, GOMAXPROCS %s, payload %s, median of %d runs of %v\n\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, procs, o.payload, o.count, o.duration)

	// Cells align right; the names are padded so that they read as aligned left.
	table := tabwriter.NewWriter(out, 0, 0, 0, ' ', tabwriter.AlignRight)
	line := func(name, impl string, cells []string) {
		fmt.Fprintf(table, "%-20s\t%-18s\t  %s\t\n", name, impl, strings.Join(cells, "\t  "))
	}
	head := []string{"ns/delivery", "spread", "ratio", "allocs/send", "lagged"}
	if scaling {
		head = slices.Insert(head, 0, "procs", "scaling")
	}
	if o.custom {
		head = append(head, "sends/s", "p50", "p99")
	}
	line("workload", "implementation", head)
	for _, group := range groups {
		name := group[0].workload
		for _, r := range group {
			impl, cells := r.impl, r.cells(find(group, baseline, r.Procs), o.custom)
			if scaling {
				fewest := find(group, r.impl, o.procs[0])
				cells = slices.Insert(cells, 0, strconv.Itoa(r.Procs), r.against(fewest))
				if r != fewest {
					impl = ""
				}
			}
			line(name, impl, cells)
			name = ""
		}
	}
	table.Flush()
	fmt.Fprintf(out, "\nratio: deliveries per second against %s; higher is faster. spread: half the range.\n", baseline)
	if scaling {
		fmt.Fprintf(out, "scaling: against the same implementation at procs %d. A ratio compares rows with equal procs.\n", o.procs[0])
		if slices.ContainsFunc(slices.Concat(groups...), func(r *row) bool { return r.lagged() > 0.5 }) {
			fmt.Fprintln(out, "Where most messages lagged, the senders starved the receivers, and scaling means little. Lower the load with -rate.")
		}
	}
	fmt.Fprintln(out, "Received plus missed equalled sent for every receiver in every run.")
	fmt.Fprint(out, missingEngine(), tooManyProcs(o.procs, usableCPUs()))
	return out.Flush()
}

func find(group []*row, impl string, procs int) *row {
	return group[slices.IndexFunc(group, func(r *row) bool { return r.impl == impl && r.Procs == procs })]
}

// missingEngine explains why there is no lock-free row, if there is none.
func missingEngine() string {
	if broadcast.Implementation == "lockfree" {
		return ""
	}
	return "There is no lockfree row: -tags broadcast_lockbased compiles that engine out.\n" +
		"Build without the tag, in GOFLAGS too, to get both: go run ./cmd/broadcast-ab\n"
}

// against formats how many times faster r is than base.
func (r *row) against(base *row) string {
	return fmt.Sprintf("%.2f×", base.median(workload.Result.NsPerDelivery)/r.median(workload.Result.NsPerDelivery))
}

func (r *row) cells(base *row, latency bool) []string {
	ns, spread := workload.Summarize(r.Runs, workload.Result.NsPerDelivery)
	cells := []string{
		fmt.Sprintf("%.1f", ns),
		fmt.Sprintf("±%.0f%%", 100*spread),
		r.against(base),
		fmt.Sprintf("%.2f", r.median(workload.Result.AllocsPerSend)),
		fmt.Sprintf("%.1f%%", 100*r.lagged()),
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
				name, r.impl, x.Procs, max(1, x.Delivered), x.NsPerDelivery(), x.AllocsPerSend(), 100*x.Lagged)
			if o.custom {
				fmt.Fprintf(out, "\t%d p50-ns\t%d p99-ns", x.P50.Nanoseconds(), x.P99.Nanoseconds())
			}
			fmt.Fprintln(out)
		}
	}
	return out.Flush()
}
