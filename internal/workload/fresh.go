package workload

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
)

// Each run gets a process of its own. In a shared one, a run inherits the
// goroutines and stacks of those before it, in shuffled order. From 1,000 receivers
// up that slows chans by a third or more, and the broadcast channel by far less.

const assignment = "BROADCAST_MEASURE" // in a child's environment: the name of its series

// A Named is a struct that embeds a [Series] and has a name.
type Named interface {
	fmt.Stringer
	series() *Series
}

func (s *Series) series() *Series { return s }

// Isolate makes each run of all happen in a new process of this program, started
// with args. There [Assigned] is true, and the program must make the same series
// and pass them to [Serve].
func Isolate[N Named](all []N, args []string) {
	for _, n := range all {
		n.series().Once = func(ctx context.Context) (Result, error) { return spawn(ctx, n, args) }
	}
}

func spawn(ctx context.Context, n Named, args []string) (res Result, err error) {
	self, err := os.Executable()
	if err != nil {
		return res, err
	}
	var complaint strings.Builder
	cmd := exec.CommandContext(ctx, self, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), assignment+"="+n.String()), &complaint
	if procs := n.series().Procs; procs > 0 {
		// Set here and not by the child, so that its packages see the value as they start.
		cmd.Env = append(cmd.Env, fmt.Sprint("GOMAXPROCS=", procs))
	}
	out, err := cmd.Output()
	if err != nil {
		return res, fmt.Errorf("%w: %s", err, strings.TrimSpace(complaint.String()))
	}
	err = json.Unmarshal(out, &res)
	return res, err
}

// Assigned reports whether this process was started to do one run.
func Assigned() bool { return os.Getenv(assignment) != "" }

// Serve does that run, reports to the parent process, and returns an exit status.
func Serve[N Named](ctx context.Context, all []N, stdout, stderr io.Writer) (status int) {
	name := os.Getenv(assignment)
	err := fmt.Errorf("%s=%s names no measurement", assignment, name)
	if i := slices.IndexFunc(all, func(n N) bool { return n.String() == name }); i >= 0 {
		s := all[i].series()
		touchHeap()
		if err = s.Run(ctx); err == nil {
			err = json.NewEncoder(stdout).Encode(s.Runs[0])
		}
	}
	if err != nil {
		fmt.Fprintln(stderr, err)
		return 1
	}
	return 0
}

// touchHeap has the kernel map the pages of a small heap. A program pays for that
// once, and a short run would charge it to whichever subject allocates.
func touchHeap() {
	runtime.KeepAlive(bytes.Repeat([]byte{1}, 8<<20))
	runtime.GC()
}
