package broadcast_test

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

// Code in these pages is a copy of an example, and must stay one.
func TestDocsQuoteTheExamples(t *testing.T) {
	read := func(path string) string {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return strings.Join(strings.Fields(string(data)), " ")
	}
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
