package broadcast_test

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func readText(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func oneLine(s string) string { return strings.Join(strings.Fields(s), " ") }

// Code in these pages is a copy of an example, and must stay one.
func TestDocsQuoteTheExamples(t *testing.T) {
	read := func(path string) string { return oneLine(readText(t, path)) }
	for page, c := range map[string]struct{ source, snippet string }{
		"docs/migrating.md": {"example_migrate_test.go", "```go (.*?)```"},
		"README.md":         {"example_test.go", `func main\(\) \{(.*?)\} ` + "```"},
	} {
		snippets := regexp.MustCompile(c.snippet).FindAllStringSubmatch(read(page), -1)
		if len(snippets) == 0 {
			t.Errorf("%s has no code", page)
		}
		for _, m := range snippets {
			if !strings.Contains(read(c.source), m[1]) {
				t.Errorf("%s: not in %s: %s", page, c.source, m[1])
			}
		}
	}
}

func TestEachMigrationIsOnThePageAndShorter(t *testing.T) {
	shapes := func(path, suffix string) map[string]string {
		bodies := map[string]string{}
		example := regexp.MustCompile(`(?s)func Example_(\w+)` + suffix + `\(\) \{\n(.*?)\n\}\n`)
		for _, m := range example.FindAllStringSubmatch(readText(t, path), -1) {
			bodies[m[1]] = m[2]
		}
		return bodies
	}
	before, after := shapes("example_migrate_before_test.go", "Before"), shapes("example_migrate_test.go", "After")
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
	for name, body := range shapes("example_migrate_test.go", "") {
		if !strings.Contains(page, oneLine(body)) {
			t.Errorf("docs/migrating.md lacks the whole of %s", name)
		}
	}
}
