//go:build !broadcast_modelcheck

package verify

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// The files that hold the code of docs/migrating.md, and the code that it replaces.
const (
	beforeExamples = "examples/migrating/before_test.go"
	afterExamples  = "examples/migrating/after_test.go"
	topicsExamples = "example_topics_test.go"
)

// readText returns the files at paths from the repository's root, one after another.
func readText(t *testing.T, paths ...string) string {
	t.Helper()
	var text []byte
	for _, path := range paths {
		data, err := os.ReadFile(filepath.Join("..", path))
		if err != nil {
			t.Fatal(err)
		}
		text = append(text, data...)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

func oneLine(s string) string { return strings.Join(strings.Fields(s), " ") }

// Code in these pages is a copy of an example, and must stay one.
func TestDocsQuoteTheExamples(t *testing.T) {
	read := func(paths ...string) string { return oneLine(readText(t, paths...)) }
	for page, c := range map[string]struct {
		sources []string
		snippet string
	}{
		"docs/migrating.md": {[]string{afterExamples, topicsExamples}, "```go (.*?)```"},
		"README.md":         {[]string{"example_test.go"}, `func main\(\) \{(.*?)\} ` + "```"},
	} {
		snippets := regexp.MustCompile(c.snippet).FindAllStringSubmatch(read(page), -1)
		if len(snippets) == 0 {
			t.Errorf("%s has no code", page)
		}
		for _, m := range snippets {
			if !strings.Contains(read(c.sources...), m[1]) {
				t.Errorf("%s: not in %s: %s", page, c.sources, m[1])
			}
		}
	}
}

func TestEachMigrationIsOnThePageAndShorter(t *testing.T) {
	shapes := func(suffix string, paths ...string) map[string]string {
		bodies := map[string]string{}
		example := regexp.MustCompile(`(?s)func Example_(\w+)` + suffix + `\(\) \{\n(.*?)\n\}\n`)
		for _, m := range example.FindAllStringSubmatch(readText(t, paths...), -1) {
			bodies[m[1]] = m[2]
		}
		return bodies
	}
	before, after := shapes("Before", beforeExamples), shapes("After", afterExamples)
	if len(after) == 0 || len(before) != len(after) {
		t.Fatalf("%d examples before and %d after", len(before), len(after))
	}
	codeLines := func(body string) int { return len(regexp.MustCompile(`(?m)^\t+[^\t/\n]`).FindAllString(body, -1)) }
	for shape, body := range after {
		was, is := codeLines(before[shape]), codeLines(body)
		t.Logf("%s: %d lines before, %d after", shape, was, is)
		if is >= was {
			t.Errorf("%s is no shorter than the code it replaces", shape)
		}
	}
	page := oneLine(readText(t, "docs/migrating.md"))
	for name, body := range shapes("", afterExamples, topicsExamples) {
		if !strings.Contains(page, oneLine(body)) {
			t.Errorf("docs/migrating.md lacks the whole of %s", name)
		}
	}
}
