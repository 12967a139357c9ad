package main

import (
	"context"
	"encoding/xml"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/broadcast/broadcast/internal/workload"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// timed returns the whole plan, with each row taking the given time a delivery,
// or 100 ns.
func timed(ns map[string]time.Duration) sheet {
	s := plan(&tokio{name: "tokio-1"}, time.Millisecond)
	for _, c := range s {
		wall, ok := ns[c.row]
		if !ok {
			wall = 100
		}
		c.Runs = []workload.Result{{Wall: wall, Delivered: 1}}
	}
	return s
}

func TestTargetsAreJudgedAgainstTheFastestRival(t *testing.T) {
	s := timed(map[string]time.Duration{"lockfree": 10, "close-list": 20, "cond-ring": 50})
	var lines [][]string
	for _, target := range s.targets() {
		if lines = append(lines, s.judge(target)); lines[len(lines)-1] == nil {
			t.Errorf("the plan does not measure %+v", target)
		}
	}
	want := [][]string{
		{"stream/1x100", "fastest Go peer: close-list", "4×", "2.00×", "**missed**"},
		{"stream/1x100", "fastest bounded Go peer: cond-ring", "4×", "5.00×", "met"},
	}
	if diff := cmp.Diff(want, lines[:2]); diff != "" {
		t.Error(diff)
	}
}

func TestPageKeepsItsProse(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, page)
	for before, want := range map[string]string{
		"prose\n" + marker + "old\n": "prose\n" + marker + "\nnew\n",
		"no marker\n":                "no marker\n",
	} {
		if err := os.WriteFile(path, []byte(before), 0o644); err != nil {
			t.Fatal(err)
		}
		err := writePage(dir, "new\n")
		if got, _ := os.ReadFile(path); string(got) != want || (err == nil) != strings.Contains(before, marker) {
			t.Errorf("%q became %q, err %v", before, got, err)
		}
	}
}

func TestChartsNameTheirRows(t *testing.T) {
	dir := t.TempDir()
	if err := timed(map[string]time.Duration{"lockfree": 10}).draw(dir); err != nil {
		t.Fatal(err)
	}
	for name, row := range map[string]string{"throughput.svg": "tokio-1", "contention.svg": "lockbased", "ladder.svg": "Disruptor ring"} {
		data, _ := os.ReadFile(filepath.Join(dir, name))
		if err := xml.Unmarshal(data, new(struct{})); err != nil || !strings.Contains(string(data), row) {
			t.Errorf("%s lacks %q, or is not XML: %v", name, row, err)
		}
	}
}

func TestLosslessRungsLoseNothing(t *testing.T) {
	s := plan(nil, time.Millisecond).table("ladder")
	if err := s.measure(context.Background(), 1, io.Discard); err != nil {
		t.Fatal(err)
	}
	for _, c := range s {
		res := c.Runs[0]
		if lossless := !strings.Contains(c.row, "lossy"); lossless && res.Lagged != 0 || res.Lagged < 0 {
			t.Errorf("%v: %v of the messages were lost", c, res.Lagged)
		}
	}
}
