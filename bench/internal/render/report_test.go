package render

import (
	"encoding/xml"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/broadcast/broadcast/bench/internal/scenario"
	"github.com/broadcast/broadcast/bench/internal/sheet"
	"github.com/broadcast/broadcast/internal/workload"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// timed returns the whole plan, with each row taking the given time a delivery,
// or 100 ns.
func timed(ns map[string]time.Duration) sheet.Sheet {
	s := scenario.Plan(&scenario.Tokio{Name: "tokio-1"}, time.Millisecond)
	for _, c := range s {
		wall, ok := ns[c.Row]
		if !ok {
			wall = 100
		}
		c.Runs = []workload.Result{{Wall: wall, CPU: wall, Delivered: 1, Bytes: 1}}
	}
	return s
}

func TestHeadlinesNameTheBestOtherPeer(t *testing.T) {
	s := timed(map[string]time.Duration{"lockfree": 200, "lockfree+Consume": 10, "chan-select": 5, "close-list": 20, "cond-ring": 50})
	want := []string{"lockstep 1", "100 ns", "20.0×", "0.50×", "10.0×", "1.00×", "close-list 5.0×"}
	if diff := cmp.Diff(want, headlineTable(s)[1]); diff != "" {
		t.Error(diff)
	}
}

func TestTimeRatiosLeaveOutWhatWasNotMeasured(t *testing.T) {
	s := timed(map[string]time.Duration{"ForwardValues": 140, "Consume": 50}).Matching(regexp.MustCompile(
		`^inboxes/(lockstep/100/4 .*/(Forward|Consume|map)|lockstep/100/100 .*/(Consume|map)|stream/1x100/4 .*/Consume)`))
	want := [][]string{
		{"", "map of chans", "ForwardValues", "Consume"},
		{"lockstep/100/4 to a key", "100 ns", "1.40×", "0.50×"},
		{"lockstep/100/100 to a key", "100 ns", "", "0.50×"},
	}
	if diff := cmp.Diff(want, timeRatios(s, scenario.MapOfChans)); diff != "" {
		t.Error(diff)
	}
}

func TestReportShowsOnlyWhatWasMeasured(t *testing.T) {
	if text := Report(nil); text != "" {
		t.Errorf("an empty sheet gave:\n%s", text)
	}
	all := timed(nil)
	for _, table := range all.Distinct(func(c *sheet.Cell) string { return c.Table }) {
		if text := Report(all.Table(table)); text == "" || strings.Contains(text, "NaN") {
			t.Errorf("table %s gave:\n%s", table, text)
		}
	}
}

func TestThePageHasEveryBlockAndEveryFigure(t *testing.T) {
	text, err := fillPage(filepath.Join("..", "..", "..", "docs", page), blocks(Needed(timed(nil), parts), parts, ""))
	if err != nil || strings.Contains(text, "NaN") {
		t.Errorf("err %v, page:\n%s", err, text)
	}
}

func TestPageKeepsItsProse(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, page)
	const a, b, end = "<!-- a -->\n", "<!-- b -->\n", "<!-- end -->\n"
	for before, want := range map[string]string{
		"x\n" + a + "old\n" + end + "y\n" + b + end + "z\n": "x\n" + a + "1\n" + end + "y\n" + b + "$2\n" + end + "z\n",
		a + "old\n" + end: a + "old\n" + end,
	} {
		if err := os.WriteFile(path, []byte(before), 0o644); err != nil {
			t.Fatal(err)
		}
		err := writePage(dir, map[string]string{"a": "1\n", "b": "$2\n"})
		if got, _ := os.ReadFile(path); string(got) != want || (err == nil) != strings.Contains(before, b) {
			t.Errorf("%q became %q, err %v", before, got, err)
		}
	}
}

func TestOnlyTheChosenPartsChange(t *testing.T) {
	chosen, err := ChooseParts("idle,forward")
	if err != nil {
		t.Fatal(err)
	}
	s, dir := Needed(timed(nil), chosen), t.TempDir()
	want := []string{"forward", "idle"}
	if diff := cmp.Diff(want, slices.Sorted(maps.Keys(blocks(s, chosen, "")))); diff != "" {
		t.Error("blocks:", diff)
	}
	if diff := cmp.Diff(want, slices.Sorted(slices.Values(s.Distinct(func(c *sheet.Cell) string { return c.Table })))); diff != "" {
		t.Error("measured:", diff)
	}
	err = drawCharts(s, dir)
	if charts, _ := os.ReadDir(dir); err != nil || len(charts) > 0 {
		t.Errorf("drew %v, err %v", charts, err)
	}
	if _, err := ChooseParts("idle,nothing"); err == nil {
		t.Error("an unknown part was accepted")
	}
}

func TestChartsNameTheirRows(t *testing.T) {
	dir := t.TempDir()
	if err := drawCharts(Needed(timed(map[string]time.Duration{"lockfree": 10}), parts), dir); err != nil {
		t.Fatal(err)
	}
	for name, row := range map[string]string{"stream.svg": "chan-range", "lockstep.svg": "lockfree+Consume", "ladder.svg": "Disruptor ring"} {
		data, _ := os.ReadFile(filepath.Join(dir, name))
		if err := xml.Unmarshal(data, new(struct{})); err != nil || !strings.Contains(string(data), row) {
			t.Errorf("%s lacks %q, or is not XML: %v", name, row, err)
		}
	}
}
