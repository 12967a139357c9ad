package main

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/broadcast/broadcast/internal/workload"
)

func TestProcsAreSorted(t *testing.T) {
	for list, want := range map[string][]int{"3": {3}, "1,2,4,8": {1, 2, 4, 8}, "10, 2": {2, 10}, "1024": {1024}} {
		if got, err := parseProcs(list); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q: %v, err %v", list, got, err)
		}
	}
}

func FuzzProcs(f *testing.F) {
	for _, list := range []string{"", ",", "1,2,4,8", "8, 1", "2,02", "0", "1025", "1\n", "x\n"} {
		f.Add(list)
	}
	f.Fuzz(func(t *testing.T, list string) {
		counts, err := parseProcs(list)
		if err != nil {
			if strings.Contains(err.Error(), "\n") {
				t.Errorf("the error is not one line: %q", err)
			}
			return
		}
		if len(counts) != strings.Count(list, ",")+1 {
			t.Errorf("%q gave %v", list, counts)
		}
		last := 0
		for _, n := range counts {
			if n <= last || n > maxProcs {
				t.Errorf("%q gave %v", list, counts)
			}
			last = n
		}
	})
}

// The suffix of a name is the GOMAXPROCS that the run's own process reported.
func TestEachRunHasItsProcs(t *testing.T) {
	t.Setenv("GOMAXPROCS", "2")
	status, stdout, stderr := command(t.Context(), small+" -procs 3,1 -format bench", true)
	if status != 0 || !strings.Contains(stderr, "chan-range, GOMAXPROCS 3") {
		t.Errorf("status %d, stderr %q", status, stderr)
	}
	got := map[string][]string{}
	for _, m := range regexp.MustCompile(`(?m)^BenchmarkLoad/2x3/impl=(\S+)-(\d+)\t`).FindAllStringSubmatch(stdout, -1) {
		got[m[1]] = append(got[m[1]], m[2])
	}
	want := map[string][]string{}
	for _, r := range plan(options{payload: "int", custom: true})[0] {
		want[r.impl] = []string{"1", "3"}
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s\n%s", diff, stdout)
	}
}

func TestScalingTable(t *testing.T) {
	at := func(impl string, procs int, ns time.Duration) *row {
		return &row{workload: "stream/1x1", impl: impl, Series: workload.Series{Procs: procs, Runs: []workload.Result{{Wall: ns, Delivered: 1}}}}
	}
	var out strings.Builder
	group := []*row{at("lockfree", 2, 60), at("lockfree", 16, 10), at("lockbased", 2, 30), at("lockbased", 16, 40)}
	if err := writeTable(&out, options{procs: []int{2, 16}}, [][]*row{group}); err != nil {
		t.Fatal(err)
	}
	want := `workload            implementation      procs  scaling  ns/delivery  spread  ratio  allocs/send  lagged
stream/1x1          lockfree                2    1.00×         60.0     ±0%  0.50×         0.00    0.0%
                                           16    6.00×         10.0     ±0%  4.00×         0.00    0.0%
                    lockbased               2    1.00×         30.0     ±0%  1.00×         0.00    0.0%
                                           16    0.75×         40.0     ±0%  1.00×         0.00    0.0%`
	sections := strings.Split(out.String(), "\n\n")
	if diff := cmp.Diff(want, sections[1]); diff != "" {
		t.Error(diff)
	}
	if !strings.Contains(sections[0], "GOMAXPROCS 2,16,") || !strings.Contains(sections[2], "at procs 2.") {
		t.Errorf("the counts are not explained:\n%s", &out)
	}
}

func TestScalingUnderOverloadIsFlagged(t *testing.T) {
	for lagged, want := range map[float64]bool{0.1: false, 0.9: true} {
		var out strings.Builder
		r := &row{impl: baseline, Series: workload.Series{Procs: 1, Runs: []workload.Result{{Wall: 1, Lagged: lagged}}}}
		err := writeTable(&out, options{procs: []int{1}}, [][]*row{{r}})
		if err != nil || strings.Contains(out.String(), "scaling means little") != want {
			t.Errorf("lagged %v: err %v, output:\n%s", lagged, err, &out)
		}
	}
}

func TestWarningNamesTheCountsAboveTheCPUs(t *testing.T) {
	if got := tooManyProcs([]int{1, 2, 4, 8}, 2); !strings.Contains(got, "-procs 4,8 exceeds the CPUs available (2)") {
		t.Errorf("warning %q", got)
	}
	cpus := usableCPUs()
	for _, procs := range []int{cpus, cpus + 1} {
		status, stdout, stderr := command(t.Context(), fmt.Sprint(small, " -procs ", procs), false)
		for _, text := range []string{stdout, stderr} {
			if warned := strings.Contains(text, "Warning: -procs "+strconv.Itoa(procs)); status != 0 || warned != (procs > cpus) {
				t.Errorf("-procs %d on %d CPUs: status %d, output %q", procs, cpus, status, text)
			}
		}
	}
}
