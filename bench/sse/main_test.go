//go:build unix

package main

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func TestMain(m *testing.M) {
	serveIfAssigned()
	os.Setenv("GORACE", "atexit_sleep_ms=0") // for the servers
	m.Run()
}

func TestEveryHubDeliversEveryBurst(t *testing.T) {
	p := plan{bursts: []int{1, capacity}, duration: time.Nanosecond}
	for _, h := range hubs {
		got, err := p.try(t.Context(), h.name, 3)
		if err != nil || len(got.bursts) != len(p.bursts) {
			t.Fatalf("%s: %+v, %v", h.name, got, err)
		}
		for _, c := range got.bursts {
			if c.p50 <= 0 || c.p99 < c.p50 {
				t.Errorf("%s: %+v", h.name, c)
			}
		}
	}
}

func TestLatencyCountsEachMessageOfARead(t *testing.T) {
	arrivals := []arrival{{3, time.Microsecond}, {1, 5 * time.Microsecond}}
	if got := [2]float64{latencyOf(arrivals, 2), latencyOf(arrivals, 3)}; got != [2]float64{1, 5} {
		t.Errorf("ranks 2 and 3 took %v µs", got)
	}
}

func TestTheTableComparesMediansWithTheBestPeer(t *testing.T) {
	runs := func(cpus ...float64) (trials []trial) {
		for _, cpu := range cpus {
			trials = append(trials, trial{bursts: []cost{{cpu: cpu}}})
		}
		return trials
	}
	table := plan{bursts: []int{10}}.table(1, [][]trial{runs(9, 2, 1), runs(30), runs(4, 6), runs(0.5, 700, 800)})
	want := "| Bursts of 10: CPU a delivery, µs | 2.00 | 30.0 | 5.00 | 700 | 2.50× |"
	if diff := cmp.Diff(want, strings.Split(table, "\n")[3]); diff != "" {
		t.Error(diff)
	}
}

func TestAListIsChecked(t *testing.T) {
	var list []int
	set := listFlag(&list, 10)
	for _, text := range []string{"", "0", "11", "1,", "x"} {
		if set(text) == nil {
			t.Errorf("%q was accepted", text)
		}
	}
	if err := set("1,10"); err != nil || !cmp.Equal(list, []int{1, 10}) {
		t.Errorf("got %v, %v", list, err)
	}
}
