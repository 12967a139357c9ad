//go:build unix

package conformance

import (
	"bytes"
	"flag"
	"os/exec"
	"syscall"
	"testing"
)

var installed = flag.Bool("installed", false, "run the tests that need chromium and nginx on PATH")

func needInstalled(t *testing.T) {
	if !*installed {
		t.Skip("needs -installed; .ci/browser runs it")
	}
}

// background runs cmd, and the processes that it starts, until the test ends.
func background(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr, cmd.SysProcAttr = &stderr, &syscall.SysProcAttr{Setpgid: true}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		cmd.Wait()
		if t.Failed() {
			t.Logf("%s said:\n%s", cmd.Path, &stderr)
		}
	})
}
