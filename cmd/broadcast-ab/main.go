// Broadcast-ab compares the two engines of package broadcast, Consume, and
// hand-made fan-out with one chan per subscriber, in interleaved runs.
//
// With no flags it runs the standard workloads. Any of the load flags replaces
// them with one load of that shape, and adds delivery latency. A list such as
// -procs 1,2,4,8 shows how each implementation scales with CPUs. See -help.
//
// The exit status is 1 if received plus missed ever differs from sent, 2 for a
// bad flag, and 130 after an interrupt.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"syscall"

	"github.com/broadcast/broadcast/internal/workload"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second interrupt kills
	info, err := os.Stderr.Stat()
	terminal := err == nil && info.Mode()&os.ModeCharDevice != 0
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr, terminal))
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer, terminal bool) (status int) {
	o, err := parse(args, stdout)
	if errors.Is(err, flag.ErrHelp) {
		return 0
	} else if err != nil {
		fmt.Fprintln(stderr, "broadcast-ab:", err)
		return 2
	}
	groups := plan(o)
	if workload.Assigned() {
		return workload.Serve(ctx, slices.Concat(groups...), stdout, stderr)
	}
	workload.Isolate(slices.Concat(groups...), args)
	fmt.Fprint(stderr, tooManyProcs(o.procs, usableCPUs()))
	progress := func(string) {}
	if terminal {
		progress = func(s string) { fmt.Fprint(stderr, "\r\x1b[K", s) }
	}

	rows, err := measure(ctx, o, groups, progress)
	progress("")
	report := writeTable
	if o.format == "bench" {
		report = writeBench
		fmt.Fprint(stderr, missingEngine()) // stdout is for benchstat
	}
	switch err = errors.Join(err, report(stdout, o, rows)); {
	case ctx.Err() != nil:
		fmt.Fprintln(stderr, "broadcast-ab: interrupted; unfinished workloads are left out")
		return 130
	case err != nil:
		fmt.Fprintln(stderr, "broadcast-ab:", err)
		return 1
	}
	return 0
}

// A row is one implementation on one workload, at one GOMAXPROCS.
type row struct {
	workload, impl string
	workload.Series
}

func (r *row) String() string { return r.workload + "/" + r.label() }

// label tells the row from the others of its workload.
func (r *row) label() string {
	if r.Procs == 0 {
		return r.impl
	}
	return fmt.Sprintf("%s, GOMAXPROCS %d", r.impl, r.Procs)
}

// plan returns the rows to measure, grouped by workload.
func plan(o options) [][]*row {
	switch o.payload {
	case workload.Int.Name:
		return planFor(o, workload.Int)
	case workload.Struct.Name:
		return planFor(o, workload.Struct)
	case workload.Pointer.Name:
		return planFor(o, workload.Pointer)
	}
	size, _ := strconv.Atoi(o.payload) // checked by parse
	return planFor(o, workload.Bytes(size))
}

func planFor[T any](o options, p workload.Payload[T]) (groups [][]*row) {
	counts := o.procs
	if counts == nil {
		counts = []int{0} // each run inherits the environment
	}
	add := func(name string, once func(context.Context, workload.Candidate[T]) (workload.Result, error)) {
		var group []*row
		for _, c := range append(workload.Engines[T](), workload.Consume[T](), workload.ChanSelect[T](), workload.ChanRange[T]()) {
			for _, procs := range counts {
				r := &row{workload: name, impl: c.Name}
				r.Procs = procs
				r.Once = func(ctx context.Context) (workload.Result, error) { return once(ctx, c) }
				group = append(group, r)
			}
		}
		groups = append(groups, group)
	}
	if o.custom {
		add(fmt.Sprintf("load/%dx%d", o.load.Senders, o.load.Receivers), func(ctx context.Context, c workload.Candidate[T]) (workload.Result, error) {
			return workload.MeasureLoad(ctx, o.load, c, p, o.duration)
		})
		return groups
	}
	for _, w := range standard {
		add(w.Name, func(ctx context.Context, c workload.Candidate[T]) (workload.Result, error) {
			return workload.Measure(ctx, w, c, p, o.duration)
		})
	}
	return groups
}

var standard = []workload.Workload{
	workload.Contention(10), workload.Contention(100), workload.Contention(1000), workload.Contention(10000),
	workload.Lockstep(1000), workload.Stream(1, 1), workload.Stream(1, 100), workload.Stream(4, 16),
}

// measure returns the groups that it finished. Within a group the rows take
// turns, so that a slow spell of the machine falls on all of them.
func measure(ctx context.Context, o options, groups [][]*row, progress func(string)) ([][]*row, error) {
	for g, group := range groups {
		for pass := range o.count {
			for i := range group {
				r := group[(pass+i)%len(group)]
				progress(fmt.Sprintf("[%d/%d] %s, run %d of %d: %s", g+1, len(groups), r.workload, pass+1, o.count, r.label()))
				if err := r.Run(ctx); err != nil {
					return groups[:g], fmt.Errorf("%s on %s: %w", r.label(), r.workload, err)
				}
			}
		}
	}
	return groups, nil
}
