//go:build !unix

package workload

import "time"

// CPUTime is not measured on this platform.
func CPUTime() time.Duration { return 0 }
