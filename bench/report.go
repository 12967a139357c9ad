package main

import (
	"fmt"
	"math"
	"os"
	"regexp"
	"runtime"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/broadcast/broadcast/internal/workload"
)

func machine(count int, d time.Duration) string {
	cpu := "an unnamed CPU"
	info, _ := os.ReadFile("/proc/cpuinfo") // Linux only
	if m := regexp.MustCompile(`model name\s*: (.*\S)`).FindSubmatch(info); m != nil {
		cpu = string(m[1])
	}
	return fmt.Sprintf("Measured with %s on %s/%s, %s, GOMAXPROCS %d.\nEach figure is the median of %d runs of %v.\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, cpu, runtime.GOMAXPROCS(0), count, d)
}

func cpu(r workload.Result) float64 { return float64(r.CPU) / float64(max(1, r.Delivered)) }

func perMillisecond(r workload.Result) float64 { return 1e6 / r.NsPerDelivery() }

// report renders the sheet as Markdown, leaving out what was not measured.
func (s sheet) report() string {
	var b strings.Builder
	section := func(title string, tables ...[][]string) {
		var body string
		for _, t := range tables {
			if len(t) > 1 {
				body += "\n" + markdown(t)
			}
		}
		if body != "" {
			b.WriteString("\n### " + title + "\n" + body)
		}
	}
	families := func(table string, f figure, spread bool) (tables [][][]string) {
		for _, family := range [][]string{{"stream"}, {"lockstep"}, {"contention", "socket", "blocking"}} {
			tables = append(tables, s.table(table, family...).grid(f, spread))
		}
		return tables
	}

	section("Wall time per delivery, ns: int", families("int", wall, true)...)
	section("CPU time per delivery, ns: int", families("int", cpu, false)...)
	section("Wall time per delivery, ns: 64-byte struct", families("struct", wall, false)...)
	section("Wall time per delivery, ns: pointer", families("pointer", wall, false)...)
	section("Wall time per delivery, ns: many receivers", s.table("scale").grid(wall, true))
	section("Bytes for each receiver, with its context and stack", s.table("scale").grid(bytesEach, false))
	section("Wall time per delivery, ns: other calls and their twins", s.table("twins").grid(wall, true))
	section("Single calls, ns", s.table("calls").grid(wall, true))
	section("A lone message whose receiver encodes JSON and logs, ns", s.table("lone").grid(wall, true))
	section("Topics, ns", s.table("topics").grid(wall, true))
	section("Wall time per delivery, ns: inboxes with three keys each", s.table("inboxes").grid(wall, true))
	section("One key among many inboxes, ns", s.table("crowd").grid(wall, true))
	section("Wall time per delivery, ns: into 1,000 chans", s.table("forward").grid(wall, true))
	section("Each idle key or subscriber", s.idle())
	section("Send to a channel with history, ns", s.table("limits").grid(wall, true))
	section(fmt.Sprintf("Keys used once, WithMaxIdleTopics(%d)", idleTopics), s.evict())
	section("Keys used once that age out", s.expire())
	section("Build cost", s.build())

	latency := [][]string{{"", "p50 latency, µs", "p99 latency, µs", "CPU, % of one core"}}
	for _, c := range s.table("paced") {
		line := []string{c.row}
		for _, f := range []figure{
			func(r workload.Result) float64 { return float64(r.P50) / 1e3 },
			func(r workload.Result) float64 { return float64(r.P99) / 1e3 },
			func(r workload.Result) float64 { return 100 * float64(r.CPU) / float64(r.Wall) },
		} {
			line = append(line, withSpread(workload.Summarize(c.Runs, f)))
		}
		latency = append(latency, line)
	}
	section(fmt.Sprintf("At %v messages a second to %d receivers", paced.Rate, paced.Receivers), latency)
	section("The ladder, deliveries per ms", s.table("ladder").grid(perMillisecond, true))
	section("The ladder, % of messages lost", s.table("ladder").where(func(c *cell) bool { return strings.Contains(c.row, "lossy") }).
		grid(func(r workload.Result) float64 { return 100 * r.Lagged }, false))
	section("Changing k words at once, ns per success", s.table("words").grid(wall, true))
	return b.String()
}

// grid lays a figure out by row and column, under a header line.
func (s sheet) grid(f figure, spread bool) [][]string {
	lines := [][]string{append([]string{""}, s.columns()...)}
	for _, row := range s.rows() {
		line := []string{row}
		for _, column := range s.columns() {
			switch median, half := s.at(column, row, f); {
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
	figure
}

// list gives a line to each cell, with its column as the label.
func (s sheet) list(headings ...heading) [][]string {
	lines := [][]string{{""}}
	for _, h := range headings {
		lines[0] = append(lines[0], h.title)
	}
	for _, c := range s {
		line := []string{c.column}
		for _, h := range headings {
			median, _ := s.at(c.column, c.row, h.figure)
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
