package render

import (
	"fmt"
	"math"
	"strings"
	"unicode/utf8"

	"github.com/broadcast/broadcast/bench/internal/sheet"
)

// grid lays a figure out by row and column, under a header line.
func grid(s sheet.Sheet, f sheet.Figure, spread bool) [][]string {
	lines := [][]string{append([]string{""}, s.Columns()...)}
	for _, row := range s.Rows() {
		line := []string{row}
		for _, column := range s.Columns() {
			switch median, half := s.At(column, row, f); {
			case math.IsNaN(median):
				line = append(line, "")
			case spread:
				line = append(line, withSpread(median, half))
			default:
				line = append(line, number(median))
			}
		}
		lines = append(lines, line)
	}
	return lines
}

// A heading is the title of a figure in a table.
type heading struct {
	title string
	sheet.Figure
}

// list gives a line to each cell, with its column as the label.
func list(s sheet.Sheet, headings ...heading) [][]string {
	lines := [][]string{{""}}
	for _, h := range headings {
		lines[0] = append(lines[0], h.title)
	}
	for _, c := range s {
		line := []string{c.Column}
		for _, h := range headings {
			median, _ := s.At(c.Column, c.Row, h.Figure)
			line = append(line, number(median))
		}
		lines = append(lines, line)
	}
	return lines
}

// transpose swaps the rows and columns of a table.
func transpose(lines [][]string) [][]string {
	turned := make([][]string, len(lines[0]))
	for _, line := range lines {
		for i, text := range line {
			turned[i] = append(turned[i], text)
		}
	}
	return turned
}

func number(x float64) string {
	if x < 100 {
		return fmt.Sprintf("%.1f", x)
	}
	return fmt.Sprintf("%.0f", x)
}

func withSpread(median, spread float64) string {
	return fmt.Sprintf("%s ±%.0f%%", number(median), 100*spread)
}

// markdown pads the cells, so that the table reads in a terminal too.
func markdown(lines [][]string) string {
	widths := make([]int, len(lines[0]))
	for _, line := range lines {
		for i, text := range line {
			widths[i] = max(widths[i], utf8.RuneCountInString(text), 2)
		}
	}
	var b strings.Builder
	for n, line := range lines {
		fmt.Fprintf(&b, "| %-*s |", widths[0], line[0])
		for i, text := range line[1:] {
			fmt.Fprintf(&b, " %*s |", widths[i+1], text)
		}
		if b.WriteString("\n"); n == 0 {
			b.WriteString("|" + strings.Repeat("-", widths[0]+2) + "|")
			for _, w := range widths[1:] {
				b.WriteString(strings.Repeat("-", w+1) + ":|")
			}
			b.WriteString("\n")
		}
	}
	return b.String()
}
