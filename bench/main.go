// Bench compares package broadcast with its peers, in interleaved runs, and
// prints the tables of docs/performance.md. From the repository's root:
//
//	go run -C bench .                  print the tables
//	go run -C bench . -docs ../docs    also rewrite the page and draw its charts
//	go run -C bench . -run '^int/stream/1x100/'
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"time"

	"github.com/broadcast/broadcast"
)

func main() {
	count := flag.Int("count", 7, "runs of each measurement")
	duration := flag.Duration("duration", 100*time.Millisecond, "length of each run")
	pattern := flag.String("run", "", "measure only where table/column/row matches this `regexp`")
	docs := flag.String("docs", "", "rewrite performance.md and its charts in this `directory`")
	flag.Parse()

	filter, err := regexp.Compile(*pattern)
	switch {
	case err != nil:
	case flag.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q", flag.Arg(0))
	case *count < 1 || *duration <= 0:
		err = errors.New("-count and -duration must be positive")
	case *docs != "" && *pattern != "":
		err = errors.New("-docs needs every measurement, so it cannot be used with -run")
	case broadcast.Implementation != "lockfree":
		err = errors.New("the tag broadcast_lockbased leaves the lock-free engine out")
	case *docs != "":
		_, _, err = readPage(*docs) // before minutes are spent
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if err := run(ctx, *count, *duration, filter, *docs); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, count int, d time.Duration, filter *regexp.Regexp, docs string) error {
	rust, err := buildTokio(ctx)
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench: skipping Tokio:", err)
	}
	s := slices.DeleteFunc(plan(rust, d), func(c *cell) bool { return !filter.MatchString(c.String()) })
	if len(s) == 0 {
		return fmt.Errorf("-run %q matches nothing", filter)
	}
	if err := s.measure(ctx, count, os.Stderr); err != nil {
		return err
	}
	text := machine(count, d) + s.report()
	fmt.Print(text)
	if docs == "" {
		return nil
	}
	return errors.Join(writePage(docs, text), s.draw(docs))
}
