//go:build unix

// Sse measures whole Server-Sent Events servers: one on sse.Detach, one on sse.Serve,
// a hub made by hand, and two libraries. Each runs in a process of its own, with real
// clients on loopback, and the servers take turns. From the repository's root:
//
//	go run -C bench ./sse
//	go run -C bench ./sse -clients 500 -bursts 1 -count 15
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"
)

// A plan says what to measure.
type plan struct {
	clients  []int
	bursts   []int
	count    int
	duration time.Duration
}

const maxClients = 15_000 // well within the ports that one loopback address has

func main() {
	playRole()
	p := plan{clients: []int{1, 500, 5000}, bursts: []int{1, 10, 100}}
	flag.Func("clients", "`numbers` of clients (default 1,500,5000)", listFlag(&p.clients, maxClients))
	flag.Func("bursts", "`numbers` of messages posted together (default 1,10,100)", listFlag(&p.bursts, capacity))
	flag.IntVar(&p.count, "count", 5, "runs of each measurement")
	flag.DurationVar(&p.duration, "duration", 400*time.Millisecond, "least length of each run")
	flag.Parse()
	if flag.NArg() > 0 || p.count < 1 || p.duration <= 0 {
		fmt.Fprintln(os.Stderr, "sse: it takes no arguments, and -count and -duration must be positive")
		os.Exit(2)
	}

	if err := p.run(os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "sse:", err)
		os.Exit(1)
	}
}

// listFlag parses numbers from 1 to limit, with commas between them, into list.
func listFlag(list *[]int, limit int) func(string) error {
	return func(text string) error {
		*list = nil
		for field := range strings.SplitSeq(text, ",") {
			n, err := strconv.Atoi(field)
			if err != nil || n < 1 || n > limit {
				return errors.New("want numbers from 1 to " + strconv.Itoa(limit) + ", with commas between them")
			}
			*list = append(*list, n)
		}
		return nil
	}
}

func (p plan) run(out io.Writer) error {
	fmt.Fprint(out, p.heading())
	for _, clients := range p.clients {
		byHub := make([][]trial, len(hubs))
		for range p.count {
			trials, err := p.try(clients)
			if err != nil {
				return fmt.Errorf("with %d clients: %w", clients, err)
			}
			for i, t := range trials {
				byHub[i] = append(byHub[i], t)
			}
		}
		fmt.Fprint(out, p.table(clients, byHub))
	}
	return nil
}
