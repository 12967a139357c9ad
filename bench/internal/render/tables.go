package render

import (
	"fmt"
	"math"
	"strings"

	"github.com/broadcast/broadcast/bench/internal/peers"
	"github.com/broadcast/broadcast/bench/internal/scenario"
	"github.com/broadcast/broadcast/bench/internal/sheet"
	"github.com/broadcast/broadcast/internal/workload"
)

// headlines are the workloads of the page's first table, as table and column.
var headlines = [][2]string{
	{"int", "lockstep/1"}, {"int", "lockstep/10"}, {"int", "lockstep/100"}, {"int", "lockstep/1000"}, {"int", "lockstep/10000"},
	{"int", "contention/1000"}, {"int", "socket/1000"}, {"int", "blocking/1000"},
	{"int", "stream/1x1"}, {"int", "stream/1x10"}, {"int", "stream/1x100"}, {"int", "stream/1x1000"}, {"int", "stream/4x16"},
	{"pointer", "stream/1x1"}, {"pointer", "stream/1x100"},
}

// against formats how many times faster row is than peer.
func against(s sheet.Sheet, column, row, peer string) string {
	x := s.Speedup(column, row, peer)
	if x < 2 {
		return fmt.Sprintf("%.2f×", x)
	}
	return fmt.Sprintf("%.1f×", x)
}

// timeRatios gives a line to each column in which peer was measured: the peer's time
// for a delivery, and how many times as long each other row takes.
func timeRatios(s sheet.Sheet, peer string) [][]string {
	others := s.Where(func(c *sheet.Cell) bool { return c.Row != peer }).Rows()
	lines := [][]string{append([]string{"", peer}, others...)}
	for _, column := range s.Columns() {
		ns, _ := s.At(column, peer, wall)
		if math.IsNaN(ns) {
			continue
		}
		line := []string{column, number(ns) + " ns"}
		for _, row := range others {
			ratio := ""
			if len(s.Runs(column, row)) > 0 {
				ratio = against(s, column, peer, row)
			}
			line = append(line, ratio)
		}
		lines = append(lines, line)
	}
	return lines
}

func headlineTable(s sheet.Sheet) [][]string {
	const base = "chan-range"
	lines := [][]string{{"Workload", "chan, `range`", "chan, `select`", "`Recv`", "`Consume`", "`lockbased`", "Best other peer"}}
	for _, h := range headlines {
		t, column, label := s.Table(h[0]), h[1], strings.NewReplacer("/", " ", "x", "×").Replace(h[1])
		if h[0] == "pointer" {
			label += ", pointers"
		}
		ns, _ := t.At(column, base, wall)
		line := []string{label, number(ns) + " ns"}
		for _, row := range []string{"chan-select", "lockfree", "lockfree+Consume", "lockbased"} {
			line = append(line, against(t, column, row, base))
		}
		best, most := "", math.Inf(-1)
		for _, c := range peers.All[int64]() {
			if x := t.Speedup(column, c.Name, base); x > most && !strings.HasPrefix(c.Name, "chan-") {
				best, most = c.Name, x
			}
		}
		lines = append(lines, append(line, best+" "+against(t, column, best, base)))
	}
	return lines
}

func twinTable(s sheet.Sheet) [][]string {
	lines := [][]string{{"Call", "Against", "lockstep 1000", "stream 1×100"}}
	t := s.Table("twins")
	for _, twin := range scenario.Twins() {
		line := []string{twin.Call, twin.PeerText}
		for _, w := range scenario.TwinWorkloads[1:] {
			line = append(line, against(t, w.Name, twin.Ours.Name, twin.Peer.Name))
		}
		lines = append(lines, line)
	}
	return lines
}

func scaleTable(s sheet.Sheet) [][]string {
	t := s.Table("scale")
	lines := [][]string{{"", "ns, 10,000", "ns, 100,000", "bytes, 10,000", "bytes, 100,000"}}
	for _, row := range t.Rows() {
		line := []string{row}
		for _, f := range []sheet.Figure{wall, bytesEach} {
			for _, column := range t.Table("scale", "lockstep").Columns() {
				median, _ := t.At(column, row, f)
				line = append(line, number(median))
			}
		}
		lines = append(lines, line)
	}
	return lines
}

func idleTable(s sheet.Sheet) [][]string {
	t := s.Table("idle")
	lines := [][]string{{"Each idle", "bytes", "goroutines", "by hand: bytes", "goroutines"}}
	for _, column := range t.Columns() {
		line := []string{column}
		for _, row := range []string{scenario.Ours, scenario.ByHand} {
			bytes, _ := t.At(column, row, bytesEach)
			goroutines, _ := t.At(column, row, func(r workload.Result) float64 { return r.Goroutines })
			line = append(line, number(bytes), fmt.Sprintf("%.2g", goroutines))
		}
		lines = append(lines, line)
	}
	return lines
}

var (
	nsASend  = heading{"ns a send", wall}
	heapLeft = heading{"KB left", func(r workload.Result) float64 { return float64(r.Heap) / 1e3 }}
)

func evictTable(s sheet.Sheet) [][]string { return list(s.Table("evict"), nsASend, heapLeft) }

func expireTable(s sheet.Sheet) [][]string {
	return list(s.Table("expire"), nsASend, heading{"bytes a key", bytesEach}, heading{"CPU ns to expire one", cpu},
		heading{"longest send meanwhile, µs", func(r workload.Result) float64 { return float64(r.Longest) / 1e3 }}, heapLeft)

}

func buildTable(s sheet.Sheet) [][]string {
	lines := [][]string{{"", scenario.Ours, scenario.ByHand, "ratio"}}
	add := func(table, label string, f sheet.Figure) {
		t := s.Table(table)
		for _, column := range t.Columns() {
			a, _ := t.At(column, scenario.Ours, f)
			b, _ := t.At(column, scenario.ByHand, f)
			lines = append(lines, []string{fmt.Sprintf(label, column), number(a), number(b), fmt.Sprintf("%.1f×", a/b)})
		}
	}
	add("compile", "CPU ms to compile, %s", func(r workload.Result) float64 { return float64(r.CPU) / 1e6 })
	add("binary", "KB of binary for %s", func(r workload.Result) float64 { return r.Bytes / 1e3 })
	return lines
}
