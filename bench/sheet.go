package main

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

// A cell is one implementation (the row) on one workload (the column).
type cell struct {
	table, column, row string
	most               int // if not 0, the most runs that it gets, because each takes seconds
	workload.Series
}

func (c *cell) String() string { return c.table + "/" + c.column + "/" + c.row }

// A sheet is all the cells.
type sheet []*cell

func (s sheet) where(keep func(*cell) bool) sheet {
	return slices.DeleteFunc(slices.Clone(s), func(c *cell) bool { return !keep(c) })
}

func (s sheet) matching(filter *regexp.Regexp) sheet {
	return s.where(func(c *cell) bool { return filter.MatchString(c.String()) })
}

// distinct lists a property of the cells in order of first appearance.
func (s sheet) distinct(of func(*cell) string) (values []string) {
	for _, c := range s {
		if !slices.Contains(values, of(c)) {
			values = append(values, of(c))
		}
	}
	return values
}

func (s sheet) rows() []string    { return s.distinct(func(c *cell) string { return c.row }) }
func (s sheet) columns() []string { return s.distinct(func(c *cell) string { return c.column }) }

// table returns the cells of a table whose columns start with any of prefixes.
func (s sheet) table(name string, prefixes ...string) sheet {
	return s.where(func(c *cell) bool {
		return c.table == name && (prefixes == nil || slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(c.column, p) }))
	})
}

// A figure is a number derived from a run.
type figure func(workload.Result) float64

var wall figure = workload.Result.NsPerDelivery

func bytesEach(r workload.Result) float64 { return r.Bytes }

// runs returns those of a cell in a table, in the order of the passes.
func (s sheet) runs(column, row string) []workload.Result {
	for _, c := range s {
		if c.column == column && c.row == row {
			return c.Runs
		}
	}
	return nil
}

// at returns the median and spread of a figure in a table, or NaN if that cell
// was not measured.
func (s sheet) at(column, row string, f figure) (median, spread float64) {
	if runs := s.runs(column, row); len(runs) > 0 {
		return workload.Summarize(runs, f)
	}
	return math.NaN(), math.NaN()
}

// speedup returns how many times faster row is than peer, or NaN. It is the median
// of the ratios within a pass, which a slow spell of the machine moves little.
func (s sheet) speedup(column, row, peer string) float64 {
	ours, theirs := s.runs(column, row), s.runs(column, peer)
	var ratios []float64
	for i := range min(len(ours), len(theirs)) {
		ratios = append(ratios, wall(theirs[i])/wall(ours[i]))
	}
	if ratios == nil {
		return math.NaN()
	}
	median, _ := workload.Summarize(ratios, func(x float64) float64 { return x })
	return median
}

// measure runs every cell count times. Each pass goes through the whole sheet,
// so the rows of a column run back to back, and a slow spell of the machine
// spoils one run of many cells rather than every run of a few.
func (s sheet) measure(ctx context.Context, count int, progress io.Writer) error {
	order, start := slices.Clone(s), time.Now()
	for pass := range count {
		due := order.where(func(c *cell) bool { return c.most == 0 || pass < c.most })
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
