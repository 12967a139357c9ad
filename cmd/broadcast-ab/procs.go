package main

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
)

const maxProcs = 1024

// parseProcs reads the value of -procs, and returns its counts in ascending order.
func parseProcs(list string) ([]int, error) {
	var counts []int
	for field := range strings.SplitSeq(list, ",") {
		n, err := strconv.Atoi(strings.TrimSpace(field))
		switch {
		case err != nil || n < 1 || n > maxProcs:
			return nil, fmt.Errorf("-procs %q: %q is not a number in 1..%d; give a list such as 1,2,4,8", list, field, maxProcs)
		case slices.Contains(counts, n):
			return nil, fmt.Errorf("-procs %q lists %d twice", list, n)
		}
		counts = append(counts, n)
	}
	slices.Sort(counts)
	return counts, nil
}

// usableCPUs returns how many CPUs this process can keep busy.
func usableCPUs() int {
	if os.Getenv("GOMAXPROCS") != "" {
		return runtime.NumCPU()
	}
	return runtime.GOMAXPROCS(0) // unlike NumCPU, the default heeds a container's CPU limit
}

// tooManyProcs returns a warning if any of the counts is above cpus, and otherwise "".
func tooManyProcs(counts []int, cpus int) string {
	over := slices.DeleteFunc(slices.Clone(counts), func(n int) bool { return n <= cpus })
	if len(over) == 0 {
		return ""
	}
	return fmt.Sprintf("Warning: -procs %s exceeds the CPUs available (%d). Those rows show threads taking turns, not scaling.\n",
		joinCounts(over), cpus)
}

// joinCounts formats counts as the value of -procs.
func joinCounts(counts []int) string {
	fields := make([]string, len(counts))
	for i, n := range counts {
		fields[i] = strconv.Itoa(n)
	}
	return strings.Join(fields, ",")
}
