//go:build !broadcast_modelcheck

package verify

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"testing"

	"github.com/broadcast/broadcast"
)

// build builds a program that uses a Sender, or a Topics, of so many types. It returns
// the binary, and the functions that were compiled for the program's own package.
func build(t *testing.T, types int, keyed bool) (binary string, functions [][]string) {
	t.Helper()
	if testing.Short() {
		t.Skip("runs the compiler")
	}
	use := "tx, rx := broadcast.Channel[E](16); tx.Send(E{})"
	if keyed {
		use = `ts := broadcast.NewTopics[string, E](16); rx := ts.Subscribe("k"); ts.Send("k", E{})`
	}
	program := "package main\nimport (\"context\"; \"github.com/broadcast/broadcast\")\nfunc main() {\n"
	for i := range types {
		program += fmt.Sprintf("{ type E struct{ A string; B [%d]byte }; %s; rx.Recv(context.Background()) }\n", i+1, use)
	}
	dir := t.TempDir()
	source, binary := filepath.Join(dir, "main.go"), filepath.Join(dir, "main")
	if err := os.WriteFile(source, []byte(program+"}\n"), 0o666); err != nil {
		t.Fatal(err)
	}
	tags := ""
	if broadcast.Implementation == "lockbased" {
		tags = "broadcast_lockbased"
	}
	out, err := exec.Command("go", "build", "-race=false", "-tags", tags, "-gcflags=-S", "-o", binary, source).CombinedOutput()
	functions = regexp.MustCompile(`(?m)^(\S.*) STEXT .*\n((?:\t.*\n)*)`).FindAllStringSubmatch(string(out), -1)
	if err != nil || len(functions) == 0 {
		t.Fatalf("no listing: %v\n%.2000s", err, out)
	}
	return binary, functions
}

func TestEachTypeAddsLittleToABuild(t *testing.T) {
	size := func(binary string) int {
		info, err := os.Stat(binary)
		if err != nil {
			t.Fatal(err)
		}
		return int(info.Size())
	}
	atMost := func(what string, got, limit int) {
		t.Helper()
		if t.Logf("%s: %d", what, got); got > limit {
			t.Errorf("%s: %d, want at most %d", what, got, limit)
		}
	}
	for keyed, limit := range map[bool]struct{ bytes, functions int }{
		false: {33_000, 190},
		true:  {66_000, 470}, // with an Inbox, and its own type of Receiver
	} {
		small, few := build(t, 1, keyed)
		large, many := build(t, 3, keyed)
		atMost("bytes of binary for each type", (size(large)-size(small))/2, limit.bytes)
		atMost("functions for each type", (len(many)-len(few))/2, limit.functions)
		atMost("functions for the first type", len(few), limit.functions+40)
	}
}

// A user's package compiles Recv, and need not import what that calls.
func TestFastPathsInlineInAUsersProgram(t *testing.T) {
	if runtime.GOARCH != "amd64" {
		t.Skip("reads amd64 compiler output")
	}
	_, functions := build(t, 1, false)
	avoidable := regexp.MustCompile(`CALL\s+(sync/atomic\.\(|\S+/sched\.|\S+/value\.|\S+/broadcast\.(ctxErr|field|receiverOf|senderOf)\b).*`)
	hot := regexp.MustCompile(`\.(Recv|CallEach|send)$|\.(take|drain)\[`)
	checked := 0
	for _, f := range functions {
		if name := f[1]; hot.MatchString(name) {
			checked++
			if call := avoidable.FindString(f[2]); call != "" {
				t.Errorf("%s does not inline: %s", name, call)
			}
		}
	}
	if checked == 0 {
		t.Error("the listing has no Recv")
	}
}
