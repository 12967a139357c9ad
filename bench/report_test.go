package main

import (
	"context"
	"encoding/xml"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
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
		c.Runs = []workload.Result{{Wall: wall, CPU: wall, Delivered: 1, Bytes: 1}}
	}
	return s
}

func TestHeadlinesNameTheBestOtherPeer(t *testing.T) {
	s := timed(map[string]time.Duration{"lockfree": 200, "lockfree+Consume": 10, "chan-select": 5, "close-list": 20, "cond-ring": 50})
	want := []string{"lockstep 1", "100 ns", "20.0×", "0.50×", "10.0×", "1.00×", "close-list 5.0×"}
	if diff := cmp.Diff(want, s.headlines()[1]); diff != "" {
		t.Error(diff)
	}
}

func TestSpeedupPairsTheRunsOfAPass(t *testing.T) {
	row := func(name string, ns ...time.Duration) *cell {
		c := &cell{row: name}
		for _, d := range ns {
			c.Runs = append(c.Runs, workload.Result{Wall: d, Delivered: 1})
		}
		return c
	}
	// The ratio of the medians would be 6.
	if got := (sheet{row("a", 10, 30, 10), row("b", 20, 60, 90)}).speedup("", "a", "b"); got != 2 {
		t.Errorf("speedup = %v, want 2", got)
	}
}

func TestThePageHasEveryBlockAndEveryFigure(t *testing.T) {
	text, err := fillPage(filepath.Join("..", "docs", page), timed(nil).shownIn(parts).blocks(parts, ""))
	if err != nil || strings.Contains(text, "NaN") {
		t.Errorf("err %v, page:\n%s", err, text)
	}
}

func TestPageKeepsItsProse(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, page)
	const a, b, end = "<!-- a -->\n", "<!-- b -->\n", "<!-- end -->\n"
	for before, want := range map[string]string{
		"x\n" + a + "old\n" + end + "y\n" + b + end + "z\n": "x\n" + a + "1\n" + end + "y\n" + b + "$2\n" + end + "z\n",
		a + "old\n" + end: a + "old\n" + end,
	} {
		if err := os.WriteFile(path, []byte(before), 0o644); err != nil {
			t.Fatal(err)
		}
		err := writePage(dir, map[string]string{"a": "1\n", "b": "$2\n"})
		if got, _ := os.ReadFile(path); string(got) != want || (err == nil) != strings.Contains(before, b) {
			t.Errorf("%q became %q, err %v", before, got, err)
		}
	}
}

func TestOnlyTheChosenPartsChange(t *testing.T) {
	chosen, err := chooseParts("idle,forward")
	if err != nil {
		t.Fatal(err)
	}
	s, dir := timed(nil).shownIn(chosen), t.TempDir()
	want := []string{"forward", "idle"}
	if diff := cmp.Diff(want, slices.Sorted(maps.Keys(s.blocks(chosen, "")))); diff != "" {
		t.Error("blocks:", diff)
	}
	if diff := cmp.Diff(want, slices.Sorted(slices.Values(s.distinct(func(c *cell) string { return c.table })))); diff != "" {
		t.Error("measured:", diff)
	}
	err = s.draw(dir)
	if charts, _ := os.ReadDir(dir); err != nil || len(charts) > 0 {
		t.Errorf("drew %v, err %v", charts, err)
	}
	if _, err := chooseParts("idle,nothing"); err == nil {
		t.Error("an unknown part was accepted")
	}
}

func TestSlowCellsGetFewerRuns(t *testing.T) {
	once := workload.Series{Once: func(context.Context) (workload.Result, error) { return workload.Result{}, nil }}
	s := sheet{{most: 2, Series: once}, {Series: once}}
	err := s.measure(t.Context(), 3, io.Discard)
	if err != nil || len(s[0].Runs) != 2 || len(s[1].Runs) != 3 {
		t.Errorf("%d and %d runs, err %v", len(s[0].Runs), len(s[1].Runs), err)
	}
}

func TestChartsNameTheirRows(t *testing.T) {
	dir := t.TempDir()
	if err := timed(map[string]time.Duration{"lockfree": 10}).shownIn(parts).draw(dir); err != nil {
		t.Fatal(err)
	}
	for name, row := range map[string]string{"stream.svg": "chan-range", "lockstep.svg": "lockfree+Consume", "ladder.svg": "Disruptor ring"} {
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
