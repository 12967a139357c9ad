// Bench compares package broadcast with its peers, in interleaved runs, and
// prints tables. From the repository's root:
//
//	go run -C bench .                  measure everything
//	go run -C bench . -docs ../docs    measure what performance.md shows, and update it
//	go run -C bench . -docs ../docs -only inboxes,forward
//	go run -C bench . -run '^int/stream/1x100/'
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/workload"
)

func main() {
	count := flag.Int("count", 7, "runs of each measurement")
	duration := flag.Duration("duration", 100*time.Millisecond, "length of each run")
	pattern := flag.String("run", "", "measure only where table/column/row matches this `regexp`")
	docs := flag.String("docs", "", "update performance.md and its charts in this `directory`")
	only := flag.String("only", "", "with -docs, update only these `parts`: "+strings.Join(partNames(), ","))
	flag.Parse()

	filter, badPattern := regexp.Compile(*pattern)
	chosen, badPart := chooseParts(*only)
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
		_, err = fillPage(filepath.Join(*docs, page), sheet{}.blocks(chosen, "")) // before minutes are spent
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if workload.Assigned() {
		os.Exit(workload.Serve(ctx, plan(nil, *duration), os.Stdout, os.Stderr))
	}
	if err := run(ctx, *count, *duration, filter, *docs, chosen); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, count int, d time.Duration, filter *regexp.Regexp, docs string, chosen []part) error {
	var s sheet
	if docs != "" {
		s = plan(nil, d).shownIn(chosen)
	} else {
		s = plan(tokioFor(ctx, filter), d).matching(filter)
	}
	if len(s) == 0 {
		return fmt.Errorf("-run %q matches nothing", filter)
	}
	// Tokio's runs are processes already.
	workload.Isolate(s.where(func(c *cell) bool { return !isTokio(c) }), []string{"-duration", d.String()})
	if err := s.measure(ctx, count, os.Stderr); err != nil {
		return err
	}
	fmt.Print(machine(count, d), "± is half their range.\n", s.report())
	if docs == "" {
		return nil
	}
	return errors.Join(writePage(docs, s.blocks(chosen, machine(count, d))), s.draw(docs))
}

// tokioFor builds Tokio if filter may choose it. Otherwise, or if that fails, it returns nil.
func tokioFor(ctx context.Context, filter *regexp.Regexp) *tokio {
	wanted := plan(&tokio{name: "tokio-1"}, 0).matching(filter).where(isTokio)
	if len(wanted) == 0 && !strings.Contains(filter.String(), "tokio") {
		return nil
	}
	rust, err := buildTokio(ctx)
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench: skipping Tokio:", err)
		return nil
	}
	fmt.Fprintf(os.Stderr, "bench: measuring %s; current releases stream much faster than Debian's 1.24\n", rust.name)
	return rust
}

func isTokio(c *cell) bool { return strings.HasPrefix(c.row, "tokio") }
