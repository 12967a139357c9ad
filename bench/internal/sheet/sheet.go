// Package sheet holds measurements by table, column and row, and runs them
// interleaved. Package scenario fills a sheet, and package render shows it.
package sheet

import (
	"context"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/broadcast/broadcast/internal/workload"
)

// A Cell is one implementation (the row) on one workload (the column).
type Cell struct {
	Table, Column, Row string
	MaxRuns            int // if not 0, the most runs that it gets, because each takes seconds
	workload.Series
}

func (c *Cell) String() string { return c.Table + "/" + c.Column + "/" + c.Row }

// A Sheet is all the cells.
type Sheet []*Cell

// Where returns the cells for which keep is true.
func (s Sheet) Where(keep func(*Cell) bool) Sheet {
	return slices.DeleteFunc(slices.Clone(s), func(c *Cell) bool { return !keep(c) })
}

// Matching returns the cells whose table/column/row matches filter.
func (s Sheet) Matching(filter *regexp.Regexp) Sheet {
	return s.Where(func(c *Cell) bool { return filter.MatchString(c.String()) })
}

// Distinct lists a property of the cells in order of first appearance.
func (s Sheet) Distinct(of func(*Cell) string) (values []string) {
	for _, c := range s {
		if !slices.Contains(values, of(c)) {
			values = append(values, of(c))
		}
	}
	return values
}

// Rows lists the rows in order of first appearance.
func (s Sheet) Rows() []string { return s.Distinct(func(c *Cell) string { return c.Row }) }

// Columns lists the columns in order of first appearance.
func (s Sheet) Columns() []string { return s.Distinct(func(c *Cell) string { return c.Column }) }

// Table returns the cells of a table whose columns start with any of prefixes.
func (s Sheet) Table(name string, prefixes ...string) Sheet {
	return s.Where(func(c *Cell) bool {
		return c.Table == name && (prefixes == nil || slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(c.Column, p) }))
	})
}

// A Figure is a number derived from a run.
type Figure func(workload.Result) float64

// Runs returns those of a cell in a table, in the order of the passes.
func (s Sheet) Runs(column, row string) []workload.Result {
	for _, c := range s {
		if c.Column == column && c.Row == row {
			return c.Runs
		}
	}
	return nil
}

// At returns the median and spread of a figure in a table, or NaN if that cell
// was not measured.
func (s Sheet) At(column, row string, f Figure) (median, spread float64) {
	if runs := s.Runs(column, row); len(runs) > 0 {
		return workload.Summarize(runs, f)
	}
	return math.NaN(), math.NaN()
}

// Speedup returns how many times faster row is than peer, or NaN. It is the median
// of the ratios within a pass, which a slow spell of the machine moves little.
func (s Sheet) Speedup(column, row, peer string) float64 {
	ours, theirs := s.Runs(column, row), s.Runs(column, peer)
	var ratios []float64
	for i := range min(len(ours), len(theirs)) {
		ratios = append(ratios, theirs[i].NsPerDelivery()/ours[i].NsPerDelivery())
	}
	if ratios == nil {
		return math.NaN()
	}
	median, _ := workload.Summarize(ratios, func(x float64) float64 { return x })
	return median
}

// Measure runs every cell count times. Each pass goes through the whole sheet,
// so the rows of a column run back to back, and a slow spell of the machine
// spoils one run of many cells rather than every run of a few.
func (s Sheet) Measure(ctx context.Context, count int, progress io.Writer) error {
	order, start := slices.Clone(s), time.Now()
	for pass := range count {
		due := order.Where(func(c *Cell) bool { return c.MaxRuns == 0 || pass < c.MaxRuns })
		fmt.Fprintf(progress, "pass %d of %d, %d measurements, at %v\n", pass+1, count, len(due), time.Since(start).Round(time.Second))
		for _, c := range due {
			if err := c.Run(ctx); err != nil {
				return fmt.Errorf("%v: %w", c, err)
			}
		}
		slices.Reverse(order)
	}
	return nil
}
