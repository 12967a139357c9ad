package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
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

// A part is a table or chart of the page, which can be refreshed alone.
type part struct {
	name  string
	needs func(*cell) bool
	table func(sheet) [][]string // nil for a chart alone
}

var parts = []part{
	{"headlines", func(c *cell) bool { return slices.Contains(headlines, [2]string{c.table, c.column}) }, sheet.headlines},
	{"twins", func(c *cell) bool { return c.table == "twins" && c.column != twinWorkloads[0].Name }, sheet.twins},
	wallByRow("calls"),
	wallByColumn("lone"),
	wallByRow("topics"),
	wallByColumn("inboxes"),
	wallByColumn("crowd"),
	wallByColumn("forward"),
	wallByRow("limits"),
	{"evict", in("evict"), sheet.evict},
	{"expire", in("expire"), sheet.expire},
	{"scale", func(c *cell) bool { return c.table == "scale" && strings.HasPrefix(c.column, "lockstep") }, sheet.scale},
	{"idle", in("idle"), sheet.idle},
	{"build", in("compile", "binary"), sheet.build},
	{"ladder", func(c *cell) bool { return c.table == "ladder" && c.column == ladderColumn }, nil},
}

func in(tables ...string) func(*cell) bool {
	return func(c *cell) bool { return slices.Contains(tables, c.table) }
}

// wallByRow is a table of the sheet with a line for each row.
func wallByRow(name string) part {
	return part{name, in(name), func(s sheet) [][]string { return s.grid(wall, false) }}
}

func wallByColumn(name string) part {
	return part{name, in(name), func(s sheet) [][]string { return transpose(s.grid(wall, false)) }}
}

func partNames() (names []string) {
	for _, p := range parts {
		names = append(names, p.name)
	}
	return names
}

// chooseParts returns the parts in a list of names with commas, or all for "".
func chooseParts(list string) ([]part, error) {
	if list == "" {
		return parts, nil
	}
	names := strings.Split(list, ",")
	for _, name := range names {
		if !slices.Contains(partNames(), name) {
			return nil, fmt.Errorf("the page has no part %q, only %s", name, strings.Join(partNames(), ", "))
		}
	}
	return slices.DeleteFunc(slices.Clone(parts), func(p part) bool { return !slices.Contains(names, p.name) }), nil
}

// shownIn returns the cells that the parts need.
func (s sheet) shownIn(chosen []part) sheet {
	return s.where(func(c *cell) bool {
		return slices.ContainsFunc(chosen, func(p part) bool { return p.needs(c) })
	})
}

// blocks returns the chosen tables by name. The line on the machine speaks for the
// whole page, so it changes only with all of them.
func (s sheet) blocks(chosen []part, machine string) map[string]string {
	blocks := map[string]string{}
	if len(chosen) == len(parts) {
		blocks["machine"] = machine
	}
	for _, p := range chosen {
		if p.table != nil {
			blocks[p.name] = markdown(p.table(s.where(p.needs)))
		}
	}
	return blocks
}
