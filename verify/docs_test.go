//go:build !broadcast_modelcheck

package verify

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// The files that hold the code of docs/migrating.md.
const (
	beforeExamples = "examples/migrating/before_test.go"
	afterExamples  = "examples/migrating/after_test.go"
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

// goBlocks returns the Go code blocks of a page.
func goBlocks(t *testing.T, page string) (blocks []string) {
	t.Helper()
	for _, m := range regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(readText(t, page), -1) {
		blocks = append(blocks, m[1])
	}
	if len(blocks) == 0 {
		t.Fatalf("%s has no code", page)
	}
	return blocks
}

// Each block in the README is a whole program, and the text quotes the lines that it prints.
func TestTheReadmeProgramRuns(t *testing.T) {
	if testing.Short() {
		t.Skip("builds a program")
	}
	for _, program := range goBlocks(t, "README.md") {
		file := filepath.Join(t.TempDir(), "main.go")
		if err := os.WriteFile(file, []byte(program), 0o600); err != nil {
			t.Fatal(err)
		}
		cmd := exec.CommandContext(t.Context(), "go", "run", file)
		var stderr strings.Builder
		cmd.Stderr = &stderr
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%v\n%s", err, &stderr)
		}
		lines := strings.Split(strings.TrimSpace(string(out)), "\n")
		last := len(lines) - 1
		claim := "prints `" + strings.Join(lines[:last], "`, `") + "` and `" + lines[last] + "`."
		if !strings.Contains(oneLine(readText(t, "README.md")), claim) {
			t.Errorf("the README does not say that its program %s", claim)
		}
	}
}

// Each block in these pages is an excerpt of code that tests run, and must stay one.
func TestDocsQuoteTestedCode(t *testing.T) {
	for page, sources := range map[string][]string{
		"docs/guide.md":     {"verify/guide_test.go", "examples/joblog/follow.go", "examples/joblog/monitor.go"},
		"docs/migrating.md": {beforeExamples, afterExamples},
	} {
		code := oneLine(readText(t, sources...))
		for _, block := range goBlocks(t, page) {
			if !strings.Contains(code, oneLine(block)) {
				t.Errorf("%s has a block that is not in %s:\n%s", page, sources, block)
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
	for name, body := range after {
		if !strings.Contains(page, oneLine(body)) {
			t.Errorf("docs/migrating.md lacks the whole of %s", name)
		}
	}
}
