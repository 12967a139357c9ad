// Package render turns a measured sheet into Markdown tables and charts, and writes
// them into docs/performance.md. It measures nothing.
package render

import (
	"fmt"
	"os"
	"regexp"
	"runtime"
	"strings"
	"time"

	"github.com/broadcast/broadcast/bench/internal/scenario"
	"github.com/broadcast/broadcast/bench/internal/sheet"
	"github.com/broadcast/broadcast/internal/workload"
)

// Machine says where and how the figures were measured.
func Machine(count int, d time.Duration) string {
	cpu := "an unnamed CPU"
	info, _ := os.ReadFile("/proc/cpuinfo") // Linux only
	if m := regexp.MustCompile(`model name\s*: (.*\S)`).FindSubmatch(info); m != nil {
		cpu = string(m[1])
	}
	return fmt.Sprintf("Measured with %s on %s/%s, %s, GOMAXPROCS %d.\nEach figure is the median of %d runs of %v.\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, cpu, runtime.GOMAXPROCS(0), count, d)
}

var wall sheet.Figure = workload.Result.NsPerDelivery

func bytesEach(r workload.Result) float64 { return r.Bytes }

func cpu(r workload.Result) float64 { return float64(r.CPU) / float64(max(1, r.Delivered)) }

func perMillisecond(r workload.Result) float64 { return 1e6 / r.NsPerDelivery() }

// Report renders the sheet as Markdown, leaving out what was not measured.
func Report(s sheet.Sheet) string {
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
	families := func(table string, f sheet.Figure, spread bool) (tables [][][]string) {
		for _, family := range [][]string{{"stream"}, {"lockstep"}, {"contention", "socket", "blocking"}} {
			tables = append(tables, grid(s.Table(table, family...), f, spread))
		}
		return tables
	}

	section("Wall time per delivery, ns: int", families("int", wall, true)...)
	section("CPU time per delivery, ns: int", families("int", cpu, false)...)
	section("Wall time per delivery, ns: 64-byte struct", families("struct", wall, false)...)
	section("Wall time per delivery, ns: pointer", families("pointer", wall, false)...)
	section("Wall time per delivery, ns: many receivers", grid(s.Table("scale"), wall, true))
	section("Bytes for each receiver, with its context and stack", grid(s.Table("scale"), bytesEach, false))
	section("Wall time per delivery, ns: other calls and their twins", grid(s.Table("twins"), wall, true))
	section("Single calls, ns", grid(s.Table("calls"), wall, true))
	section("A lone message whose receiver encodes JSON and logs, ns", grid(s.Table("lone"), wall, true))
	section("Topics, ns", grid(s.Table("topics"), wall, true))
	section("Wall time per delivery, ns: inboxes with three keys each", transpose(grid(s.Table("inboxes"), wall, true)))
	section("Time against a map of chans; below 1× is faster", timeRatios(s.Table("inboxes"), scenario.MapOfChans))
	section("One key among many inboxes, ns", grid(s.Table("crowd"), wall, true))
	section("Wall time per delivery, ns: into the subscribers' chans", transpose(grid(s.Table("forward"), wall, true)))
	section("Time against a loop of chan sends; below 1× is faster", timeRatios(s.Table("forward"), scenario.ChanLoop))
	section("Each idle key or subscriber", idleTable(s))
	section("Send to a channel with history, ns", grid(s.Table("limits"), wall, true))
	section(fmt.Sprintf("Keys used once, WithMaxIdleTopics(%d)", scenario.IdleTopics), evictTable(s))
	section("Keys used once that age out", expireTable(s))
	section("Build cost", buildTable(s))

	latency := [][]string{{"", "p50 latency, µs", "p99 latency, µs", "CPU, % of one core"}}
	for _, c := range s.Table("paced") {
		line := []string{c.Row}
		for _, f := range []sheet.Figure{
			func(r workload.Result) float64 { return float64(r.P50) / 1e3 },
			func(r workload.Result) float64 { return float64(r.P99) / 1e3 },
			func(r workload.Result) float64 { return 100 * float64(r.CPU) / float64(r.Wall) },
		} {
			line = append(line, withSpread(workload.Summarize(c.Runs, f)))
		}
		latency = append(latency, line)
	}
	section(fmt.Sprintf("At %v messages a second to %d receivers", scenario.Paced.Rate, scenario.Paced.Receivers), latency)
	section("The ladder, deliveries per ms", grid(s.Table("ladder"), perMillisecond, true))
	section("The ladder, % of messages lost", grid(s.Table("ladder").Where(func(c *sheet.Cell) bool { return strings.Contains(c.Row, "lossy") }),
		func(r workload.Result) float64 { return 100 * r.Lagged }, false))
	section("Changing k words at once, ns per success", grid(s.Table("words"), wall, true))
	return b.String()
}
