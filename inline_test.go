package broadcast_test

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
)

// The benchmarks import sync/atomic, so they cannot notice if inline.go stops working.
func TestAtomicsInlineInAUsersProgram(t *testing.T) {
	if testing.Short() || runtime.GOARCH != "amd64" {
		t.Skip("reads amd64 compiler output")
	}
	out, err := exec.Command("go", "build", "-gcflags=-S", "-o", filepath.Join(t.TempDir(), "user"), "testdata/user.go").CombinedOutput()
	if err != nil || !strings.Contains(string(out), ").Next STEXT") {
		t.Fatalf("no listing of the engine: %v\n%.2000s", err, out)
	}
	if call := regexp.MustCompile(`CALL\s+(sync/atomic\.\(\*(Bool|Uint32|Uint64)\)|\S+/sched\.Err).*`).Find(out); call != nil {
		t.Errorf("not inlined: %s", call)
	}
}
