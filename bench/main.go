// Bench compares package broadcast with its peers, in interleaved runs, and
// prints tables. From the repository's root:
//
//	go run -C bench .                  measure everything
//	go run -C bench . -docs ../docs    measure what performance.md shows, and update it
//	go run -C bench . -docs ../docs -only inboxes,forward
//	go run -C bench . -run '^int/stream/1x100/'
//
// These compare delivery to inboxes and chans with the loops that they replace. They
// measure lone messages to inboxes, bursts of 16 to inboxes, and Forward into three chans:
//
//	go run -C bench . -count 3 -run '^inboxes/lockstep/'
//	go run -C bench . -count 3 -run '^inboxes/stream/'
//	go run -C bench . -run '^forward/.*[/x]3/'
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"strings"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/bench/internal/render"
	"github.com/broadcast/broadcast/bench/internal/scenario"
	"github.com/broadcast/broadcast/bench/internal/sheet"
	"github.com/broadcast/broadcast/internal/workload"
)

func main() {
	count := flag.Int("count", 7, "runs of each measurement")
	duration := flag.Duration("duration", 100*time.Millisecond, "length of each run")
	pattern := flag.String("run", "", "measure only where table/column/row matches this `regexp`")
	docs := flag.String("docs", "", "update performance.md and its charts in this `directory`")
	only := flag.String("only", "", "with -docs, update only these `parts`: "+strings.Join(render.PartNames(), ","))
	flag.Parse()

	filter, badPattern := regexp.Compile(*pattern)
	chosen, badPart := render.ChooseParts(*only)
	err := errors.Join(badPattern, badPart)
	switch {
	case err != nil:
	case flag.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q", flag.Arg(0))
	case *count < 1 || *duration <= 0:
		err = errors.New("-count and -duration must be positive")
	case *docs != "" && *pattern != "":
		err = errors.New("-docs chooses its own measurements, so narrow it with -only, not -run")
	case *docs == "" && *only != "":
		err = errors.New("-only needs -docs")
	case broadcast.Implementation != "lockfree":
		err = errors.New("the tag broadcast_lockbased leaves the lock-free engine out")
	case *docs != "":
		err = render.CheckPage(*docs, chosen) // before minutes are spent
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if workload.Assigned() {
		os.Exit(workload.Serve(ctx, scenario.Plan(nil, *duration), os.Stdout, os.Stderr))
	}
	if err := run(ctx, *count, *duration, filter, *docs, chosen); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, count int, d time.Duration, filter *regexp.Regexp, docs string, chosen []render.Part) error {
	var s sheet.Sheet
	if docs != "" {
		s = render.Needed(scenario.Plan(nil, d), chosen)
	} else {
		s = scenario.Plan(tokioFor(ctx, filter), d).Matching(filter)
	}
	if len(s) == 0 {
		return fmt.Errorf("-run %q matches nothing", filter)
	}
	// Tokio's runs are processes already.
	workload.Isolate(s.Where(func(c *sheet.Cell) bool { return !isTokio(c) }), []string{"-duration", d.String()})
	if err := s.Measure(ctx, count, os.Stderr); err != nil {
		return err
	}
	machine := render.Machine(count, d)
	fmt.Print(machine, "± is half their range.\n", render.Report(s))
	if docs == "" {
		return nil
	}
	return render.UpdatePage(docs, s, chosen, machine)
}

// tokioFor builds Tokio if filter may choose it. Otherwise, or if that fails, it returns nil.
func tokioFor(ctx context.Context, filter *regexp.Regexp) *scenario.Tokio {
	wanted := scenario.Plan(&scenario.Tokio{Name: "tokio-1"}, 0).Matching(filter).Where(isTokio)
	if len(wanted) == 0 && !strings.Contains(filter.String(), "tokio") {
		return nil
	}
	rust, err := scenario.BuildTokio(ctx)
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench: skipping Tokio:", err)
		return nil
	}
	fmt.Fprintf(os.Stderr, "bench: measuring %s; current releases stream much faster than Debian's 1.24\n", rust.Name)
	return rust
}

func isTokio(c *sheet.Cell) bool { return strings.HasPrefix(c.Row, "tokio") }
