package sheet

import (
	"context"
	"io"
	"testing"
	"time"

	"github.com/broadcast/broadcast/internal/workload"
)

func TestSpeedupPairsTheRunsOfAPass(t *testing.T) {
	row := func(name string, ns ...time.Duration) *Cell {
		c := &Cell{Row: name}
		for _, d := range ns {
			c.Runs = append(c.Runs, workload.Result{Wall: d, Delivered: 1})
		}
		return c
	}
	// The ratio of the medians would be 6.
	if got := (Sheet{row("a", 10, 30, 10), row("b", 20, 60, 90)}).Speedup("", "a", "b"); got != 2 {
		t.Errorf("speedup = %v, want 2", got)
	}
}

func TestSlowCellsGetFewerRuns(t *testing.T) {
	once := workload.Series{Once: func(context.Context) (workload.Result, error) { return workload.Result{}, nil }}
	s := Sheet{{MaxRuns: 2, Series: once}, {Series: once}}
	err := s.Measure(t.Context(), 3, io.Discard)
	if err != nil || len(s[0].Runs) != 2 || len(s[1].Runs) != 3 {
		t.Errorf("%d and %d runs, err %v", len(s[0].Runs), len(s[1].Runs), err)
	}
}
