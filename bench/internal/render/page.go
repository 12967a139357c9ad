package render

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/broadcast/broadcast/bench/internal/scenario"
	"github.com/broadcast/broadcast/bench/internal/sheet"
)

const page = "performance.md"

// A block is a part of the page that this package writes, between the lines
// <!-- name --> and <!-- end -->.
func block(name string) *regexp.Regexp {
	return regexp.MustCompile(`(?s)<!-- ` + name + ` -->\n.*?<!-- end -->\n`)
}

// CheckPage returns an error if the page in dir has no place for one of the parts.
func CheckPage(dir string, chosen []Part) error {
	_, err := fillPage(filepath.Join(dir, page), blocks(nil, chosen, ""))
	return err
}

// UpdatePage writes the chosen tables and charts of s into dir.
func UpdatePage(dir string, s sheet.Sheet, chosen []Part, machine string) error {
	return errors.Join(writePage(dir, blocks(s, chosen, machine)), drawCharts(s, dir))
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

// A Part is a table or chart of the page, which can be refreshed alone.
type Part struct {
	name  string
	needs func(*sheet.Cell) bool
	table func(sheet.Sheet) [][]string // nil for a chart alone
}

var parts = []Part{
	{"headlines", func(c *sheet.Cell) bool { return slices.Contains(headlines, [2]string{c.Table, c.Column}) }, headlineTable},
	{"twins", func(c *sheet.Cell) bool { return c.Table == "twins" && c.Column != scenario.TwinWorkloads[0].Name }, twinTable},
	wallByRow("calls"),
	wallByColumn("lone"),
	wallByRow("topics"),
	ratiosTo("inboxes", scenario.MapOfChans),
	ratiosTo("forward", scenario.ChanLoop),
	wallByRow("limits"),
	{"scale", func(c *sheet.Cell) bool { return c.Table == "scale" && strings.HasPrefix(c.Column, "lockstep") }, scaleTable},
	{"idle", in("idle"), idleTable},
	{"build", in("compile", "binary"), buildTable},
	{"ladder", func(c *sheet.Cell) bool { return c.Table == "ladder" && c.Column == ladderColumn }, nil},
}

func in(tables ...string) func(*sheet.Cell) bool {
	return func(c *sheet.Cell) bool { return slices.Contains(tables, c.Table) }
}

// wallByRow is a table of the sheet with a line for each row.
func wallByRow(name string) Part {
	return Part{name, in(name), func(s sheet.Sheet) [][]string { return grid(s, wall, false) }}
}

func wallByColumn(name string) Part {
	return Part{name, in(name), func(s sheet.Sheet) [][]string { return transpose(grid(s, wall, false)) }}
}

// ratiosTo is a table of the sheet with each row's time over that of a peer.
func ratiosTo(name, peer string) Part {
	return Part{name, in(name), func(s sheet.Sheet) [][]string { return timeRatios(s, peer) }}
}

// PartNames lists the parts of the page.
func PartNames() (names []string) {
	for _, p := range parts {
		names = append(names, p.name)
	}
	return names
}

// ChooseParts returns the parts in a list of names with commas, or all for "".
func ChooseParts(list string) ([]Part, error) {
	if list == "" {
		return parts, nil
	}
	names := strings.Split(list, ",")
	for _, name := range names {
		if !slices.Contains(PartNames(), name) {
			return nil, fmt.Errorf("the page has no part %q, only %s", name, strings.Join(PartNames(), ", "))
		}
	}
	return slices.DeleteFunc(slices.Clone(parts), func(p Part) bool { return !slices.Contains(names, p.name) }), nil
}

// Needed returns the cells that the parts need.
func Needed(s sheet.Sheet, chosen []Part) sheet.Sheet {
	return s.Where(func(c *sheet.Cell) bool {
		return slices.ContainsFunc(chosen, func(p Part) bool { return p.needs(c) })
	})
}

// blocks returns the chosen tables by name. The line on the machine speaks for the
// whole page, so it changes only with all of them.
func blocks(s sheet.Sheet, chosen []Part, machine string) map[string]string {
	blocks := map[string]string{}
	if len(chosen) == len(parts) {
		blocks["machine"] = machine
	}
	for _, p := range chosen {
		if p.table != nil {
			blocks[p.name] = markdown(p.table(s.Where(p.needs)))
		}
	}
	return blocks
}
