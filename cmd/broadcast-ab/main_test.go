package main

import (
	"context"
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/workload"
)

func TestMain(m *testing.M) {
	if workload.Assigned() {
		main()
	}
	os.Setenv("GORACE", "atexit_sleep_ms=0") // or each run's process lingers for a second
	goleak.VerifyTestMain(m)
}

func command(ctx context.Context, args string, terminal bool) (status int, stdout, stderr string) {
	var out, err strings.Builder
	status = run(ctx, strings.Fields(args), &out, &err, terminal)
	return status, out.String(), err.String()
}

const small = "-receivers 3 -senders 2 -capacity 5 -work 1us -duration 2ms -count 1"

func TestBadFlags(t *testing.T) {
	for args, cause := range map[string]string{
		"-nope":                              "not defined: -nope",
		"stray":                              `unexpected argument "stray"`,
		"-senders 0":                         "-senders 0 is outside",
		"-receivers -1":                      "-receivers -1 is outside",
		"-receivers x":                       `invalid value "x"`,
		"-capacity 16777217":                 "1..16777216",
		"-count 0":                           "-count 0",
		"-work -1s":                          "-work -1s",
		"-rate -1":                           "-rate -1",
		"-rate NaN":                          "-rate NaN",
		"-rate Inf":                          "-rate +Inf",
		"-duration 0s":                       "-duration 0s",
		"-format xml":                        `-format "xml"`,
		"-procs=":                            `-procs "": "" is not a number`,
		"-procs 1,,2":                        `"" is not a number`,
		"-procs 1,x":                         `"x" is not a number`,
		"-procs 1-4":                         "such as 1,2,4,8",
		"-procs 0":                           `"0" is not a number in 1..1024`,
		"-procs 1,1025":                      `"1025" is not a number in 1..1024`,
		"-procs 2,1,2":                       "lists 2 twice",
		"-payload big":                       `-payload "big"`,
		"-payload 7":                         `-payload "7"`,
		"-capacity 16777216 -receivers 1000": "over the limit",
	} {
		status, stdout, stderr := command(t.Context(), args, false)
		if status != 2 || stdout != "" || strings.Count(stderr, "\n") != 1 || !strings.Contains(stderr, cause) {
			t.Errorf("%s: status %d, stdout %q, stderr %q; want 2 and one line with %q", args, status, stdout, stderr, cause)
		}
	}
}

func TestHelp(t *testing.T) {
	if status, stdout, _ := command(t.Context(), "-help", false); status != 0 || !strings.Contains(stdout, "-receivers") {
		t.Errorf("status %d, stdout %q", status, stdout)
	}
}

func TestTableIsAligned(t *testing.T) {
	for _, payload := range []string{"int", "struct", "pointer", "100"} {
		status, stdout, stderr := command(t.Context(), small+" -payload "+payload, false)
		if status != 0 || strings.Contains(stderr, "\r") {
			t.Fatalf("status %d, stderr %q", status, stderr)
		}
		table := strings.Split(strings.Split(stdout, "\n\n")[1], "\n")
		want := strings.Fields("workload implementation ns/delivery spread ratio allocs/send lagged sends/s p50 p99")
		if diff := cmp.Diff(want, strings.Fields(table[0])); diff != "" {
			t.Error(diff)
		}
		for _, line := range table {
			if utf8.RuneCountInString(line) != utf8.RuneCountInString(table[0]) {
				t.Errorf("ragged table:\n%s", stdout)
			}
		}
	}
}

func TestFigures(t *testing.T) {
	runs := func(ns ...time.Duration) (rs []workload.Result) {
		for _, d := range ns {
			rs = append(rs, workload.Result{Wall: d * 100, Delivered: 100, Sent: 10, Allocs: 5, Lagged: 0.25, P50: 12345})
		}
		return rs
	}
	got := (&row{Series: workload.Series{Runs: runs(9, 10, 11)}}).cells(&row{Series: workload.Series{Runs: runs(30)}}, true)
	if diff := cmp.Diff([]string{"10.0", "±10%", "3.00×", "0.50", "25.0%", "10000000", "12.3µs", "-"}, got); diff != "" {
		t.Error(diff)
	}
}

func TestBenchFormatNamesTheEnginesInTheBuild(t *testing.T) {
	_, stdout, stderr := command(t.Context(), small+" -count 2 -format bench", true)
	got := map[string]int{}
	for _, m := range regexp.MustCompile(`(?m)^BenchmarkLoad/2x3/impl=(\S+)-\d+\t\d+\t[\d.]+ ns/op\t.* p99-ns$`).FindAllStringSubmatch(stdout, -1) {
		got[m[1]]++
	}
	want := map[string]int{"lockbased": 2, "chan-select": 2, "chan-range": 2}
	want[broadcast.Implementation], want[broadcast.Implementation+"+Consume"] = 2, 2
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s\n%s", diff, stdout)
	}
	if !strings.Contains(stderr, "run 2 of 2") {
		t.Errorf("no progress on a terminal: %q", stderr)
	}
}

func TestAMissingEngineIsExplained(t *testing.T) {
	_, table, _ := command(t.Context(), small, false)
	_, _, stderr := command(t.Context(), small+" -format bench", false)
	for _, text := range []string{table, stderr} {
		if got := strings.Contains(text, "Build without the tag"); got != (broadcast.Implementation == "lockbased") {
			t.Errorf("under %s:\n%s", broadcast.Implementation, text)
		}
	}
}

func TestInterrupt(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, args := range []string{"-duration 1h", "-duration 1h -work 1h -receivers 2", "-duration 1h -rate 0.001", "-duration 1h -procs 1,2"} {
		if status, stdout, stderr := command(ctx, args, false); status != 130 || stdout != "" || !strings.Contains(stderr, "interrupted") {
			t.Errorf("%s: status %d, stdout %q, stderr %q", args, status, stdout, stderr)
		}
	}
}

func TestRunsTakeTurnsAndStopAtAFault(t *testing.T) {
	var order string
	fault := errors.New("counts differ")
	fake := func(name string, err error) *row {
		return &row{impl: name, Series: workload.Series{Once: func(context.Context) (workload.Result, error) {
			order += name
			return workload.Result{}, err
		}}}
	}
	groups := [][]*row{{fake("a", nil), fake("b", nil)}, {fake("c", fault), fake("d", nil)}}
	done, err := measure(t.Context(), options{count: 2}, groups, func(string) {})
	if order != "abbac" || len(done) != 1 || !errors.Is(err, fault) {
		t.Errorf("order %s, %d groups, err %v", order, len(done), err)
	}
}
