package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"strconv"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/workload"
)

type options struct {
	custom   bool // a load flag was given
	load     workload.Load
	payload  string
	duration time.Duration
	count    int
	format   string
	procs    []int // ascending; nil without -procs
}

const (
	maxGoroutines = 1_000_000
	maxPayload    = 16 << 20
	maxBuffered   = 4 << 30 // bytes
)

const usage = `Usage: broadcast-ab [flags]

Compares the lock-free and lock-based engines, and Consume, with one chan per
subscriber. With no load flag it runs the standard workloads. With any, it
runs one load of that shape and reports delivery latency too. With -procs it
repeats each run on several numbers of CPUs, to show how each scales.

`

// parse reads the command line. It prints only the help text.
func parse(args []string, help io.Writer) (options, error) {
	var o options
	fs := flag.NewFlagSet("broadcast-ab", flag.ContinueOnError)
	fs.SetOutput(io.Discard)
	fs.IntVar(&o.load.Senders, "senders", 1, "load: sending goroutines")
	fs.IntVar(&o.load.Receivers, "receivers", 100, "load: receiving goroutines")
	fs.IntVar(&o.load.Capacity, "capacity", workload.Capacity, "load: buffer size, rounded up to a power of two")
	fs.DurationVar(&o.load.Work, "work", 0, "load: CPU time that a receiver spends on each message, such as 2us")
	fs.Float64Var(&o.load.Rate, "rate", 0, "load: messages per second from all senders together; 0 is flat out")
	fs.StringVar(&o.payload, "payload", "int", "message `type`: int, struct (64 bytes), pointer, or a size in bytes for a []byte")
	fs.DurationVar(&o.duration, "duration", 100*time.Millisecond, "length of each run")
	fs.IntVar(&o.count, "count", 5, "runs of each implementation")
	fs.StringVar(&o.format, "format", "table", "output `format`: table, or bench for benchstat")
	procs := fs.String("procs", "", "run at each GOMAXPROCS in this `list`, such as 1,2,4,8, and show the scaling")

	if err := fs.Parse(args); err != nil {
		if errors.Is(err, flag.ErrHelp) {
			fmt.Fprint(help, usage)
			fs.SetOutput(help)
			fs.PrintDefaults()
		}
		return o, err
	}
	if fs.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q; see -help", fs.Arg(0))
	}
	var badProcs error
	fs.Visit(func(f *flag.Flag) {
		switch f.Name {
		case "senders", "receivers", "capacity", "work", "rate":
			o.custom = true
		case "procs":
			o.procs, badProcs = parseProcs(*procs)
		}
	})
	if err := cmp.Or(badProcs, o.check()); err != nil {
		return o, err
	}
	// The chans get the capacity that the engines round to.
	o.load.Capacity = int(config.New(o.load.Capacity).Cap)
	return o, o.checkMemory()
}

func (o options) check() error {
	for _, f := range []struct {
		name       string
		value, max int
	}{
		{"senders", o.load.Senders, maxGoroutines},
		{"receivers", o.load.Receivers, maxGoroutines},
		{"capacity", o.load.Capacity, broadcast.MaxCapacity},
		{"count", o.count, 1000},
	} {
		if f.value < 1 || f.value > f.max {
			return fmt.Errorf("-%s %d is outside the range 1..%d", f.name, f.value, f.max)
		}
	}
	switch inline, _ := o.messageSize(); {
	case o.load.Work < 0:
		return fmt.Errorf("-work %v is negative", o.load.Work)
	case !(o.load.Rate >= 0) || math.IsInf(o.load.Rate, 0):
		return fmt.Errorf("-rate %v is not a finite number of 0 or more", o.load.Rate)
	case o.duration <= 0:
		return fmt.Errorf("-duration %v is not positive", o.duration)
	case o.format != "table" && o.format != "bench":
		return fmt.Errorf("-format %q is not table or bench", o.format)
	case inline == 0:
		return fmt.Errorf("-payload %q is not int, struct, pointer or a size in %d..%d", o.payload, workload.MinBytes, maxPayload)
	}
	return nil
}

// messageSize returns the bytes that a message takes in each buffer and once on
// the heap, or zeros for an unknown payload.
func (o options) messageSize() (inline, heap int64) {
	switch o.payload {
	case workload.Int.Name:
		return 8, 0
	case workload.Struct.Name:
		return 64, 0
	case workload.Pointer.Name:
		return 8, 64
	}
	if n, err := strconv.Atoi(o.payload); err == nil && n >= workload.MinBytes && n <= maxPayload {
		return 24, int64(n)
	}
	return 0, 0
}

// checkMemory refuses a load whose chans would exhaust an ordinary machine.
func (o options) checkMemory() error {
	inline, heap := o.messageSize()
	if need := int64(o.load.Capacity) * (int64(o.load.Receivers)*inline + heap); need > maxBuffered {
		return fmt.Errorf("one chan per receiver would buffer %d MiB, over the limit of %d; lower -capacity, -receivers or -payload", need>>20, maxBuffered>>20)
	}
	return nil
}
