package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/broadcast/broadcast/bench/internal/peers"
)

const page = "performance.md"

// A block is a part of the page that this command writes, between the lines
// <!-- name --> and <!-- end -->.
func block(name string) *regexp.Regexp {
	return regexp.MustCompile(`(?s)<!-- ` + name + ` -->\n.*?<!-- end -->\n`)
}

// writePage replaces the blocks of the page, or nothing if one is missing.
func writePage(dir string, blocks map[string]string) error {
	path := filepath.Join(dir, page)
	text, err := fillPage(path, blocks)
	if err != nil {
		return err
	}
	return os.WriteFile(path, []byte(text), 0o644)
}

func fillPage(path string, blocks map[string]string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	text := string(data)
	for name, body := range blocks {
		if !block(name).MatchString(text) {
			return "", fmt.Errorf("%s lacks the lines <!-- %s --> and <!-- end -->", path, name)
		}
		text = block(name).ReplaceAllLiteralString(text, "<!-- "+name+" -->\n"+body+"<!-- end -->\n")
	}
	return text, nil
}

// headlines are the workloads of the page's first table, as table and column.
var headlines = [][2]string{
	{"int", "lockstep/1"}, {"int", "lockstep/10"}, {"int", "lockstep/100"}, {"int", "lockstep/1000"}, {"int", "lockstep/10000"},
	{"int", "contention/1000"}, {"int", "socket/1000"}, {"int", "blocking/1000"},
	{"int", "stream/1x1"}, {"int", "stream/1x10"}, {"int", "stream/1x100"}, {"int", "stream/1x1000"}, {"int", "stream/4x16"},
	{"pointer", "stream/1x1"}, {"pointer", "stream/1x100"},
}

// onPage reports whether the page or a chart can show c.
func onPage(c *cell) bool {
	switch c.table {
	case "scale", "calls", "topics", "twins":
		return true
	case "ladder":
		return c.column == ladderColumn
	}
	return slices.Contains(headlines, [2]string{c.table, c.column})
}

// blocks returns the page's tables by name.
func (s sheet) blocks(machine string) map[string]string {
	return map[string]string{
		"machine":   machine,
		"headlines": markdown(s.headlines()),
		"twins":     markdown(s.twins()),
		"scale":     markdown(s.scale()),
		"calls":     markdown(s.table("calls").grid(wall, false)),
		"topics":    markdown(s.table("topics").grid(wall, false)),
	}
}

// against formats how many times faster row is than peer.
func (s sheet) against(column, row, peer string) string {
	x := s.speedup(column, row, peer)
	if x < 2 {
		return fmt.Sprintf("%.2f×", x)
	}
	return fmt.Sprintf("%.1f×", x)
}

func (s sheet) headlines() [][]string {
	const base = "chan-range"
	lines := [][]string{{"Workload", "chan, `range`", "chan, `select`", "`Recv`", "`Consume`", "`lockbased`", "Best other peer"}}
	for _, h := range headlines {
		t, column, label := s.table(h[0]), h[1], strings.NewReplacer("/", " ", "x", "×").Replace(h[1])
		if h[0] == "pointer" {
			label += ", pointers"
		}
		ns, _ := t.at(column, base, wall)
		line := []string{label, number(ns) + " ns"}
		for _, row := range []string{"chan-select", "lockfree", "lockfree+Consume", "lockbased"} {
			line = append(line, t.against(column, row, base))
		}
		best, most := "", math.Inf(-1)
		for _, c := range peers.All[int64]() {
			if x := t.speedup(column, c.Name, base); x > most && !strings.HasPrefix(c.Name, "chan-") {
				best, most = c.Name, x
			}
		}
		lines = append(lines, append(line, best+" "+t.against(column, best, base)))
	}
	return lines
}

func (s sheet) twins() [][]string {
	lines := [][]string{{"Call", "Against", "lockstep 1000", "stream 1×100"}}
	t := s.table("twins")
	for _, twin := range twins() {
		line := []string{twin.call, twin.peerText}
		for _, w := range twinWorkloads[1:] {
			line = append(line, t.against(w.Name, twin.ours.Name, twin.peer.Name))
		}
		lines = append(lines, line)
	}
	return lines
}

func (s sheet) scale() [][]string {
	t := s.table("scale")
	lines := [][]string{{"", "ns, 10,000", "ns, 100,000", "bytes, 10,000", "bytes, 100,000"}}
	for _, row := range t.rows() {
		line := []string{row}
		for _, f := range []figure{wall, bytesEach} {
			for _, column := range t.table("scale", "lockstep").columns() {
				median, _ := t.at(column, row, f)
				line = append(line, number(median))
			}
		}
		lines = append(lines, line)
	}
	return lines
}
