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
	playRole()
	os.Setenv("GORACE", "atexit_sleep_ms=0") // for the children
	m.Run()
}

func TestEveryHubDeliversEveryBurst(t *testing.T) {
	p := plan{bursts: []int{1, capacity}, duration: time.Nanosecond}
	trials, err := p.try(3)
	if err != nil || len(trials) != len(hubs) {
		t.Fatalf("%+v, %v", trials, err)
	}
	for i, got := range trials {
		if len(got.bursts) != 2 || got.bursts[0].P50 <= 0 || got.bursts[1].P99 < got.bursts[1].P50 {
			t.Errorf("%s: %+v", hubs[i].name, got)
		}
	}
}

func TestACostCountsEachMessageOfARead(t *testing.T) {
	got := costOf(400_000, []arrival{{1, 9 * time.Millisecond}, {99, 5 * time.Millisecond}, {100, time.Millisecond}})
	if diff := cmp.Diff(cost{CPU: 2, P50: 5, P99: 5}, got); diff != "" {
		t.Error(diff)
	}
}

func TestTheTableComparesMediansWithTheBestPeer(t *testing.T) {
	runs := func(cpus ...float64) (trials []trial) {
		for _, cpu := range cpus {
			trials = append(trials, trial{bursts: []cost{{CPU: cpu}}})
		}
		return trials
	}
	table := plan{bursts: []int{10}}.table(1, [][]trial{runs(9, 2, 1), runs(4), runs(30), runs(4, 6), runs(0.5, 700, 800)})
	want := "| Bursts of 10: CPU a delivery, µs | 2.00 | 4.00 | 30.0 | 5.00 | 700 | 2.50× | 1.25× |"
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
