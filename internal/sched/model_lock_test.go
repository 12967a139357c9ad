//go:build broadcast_modelcheck

package sched

import (
	"testing"

	"github.com/broadcast/broadcast/internal/testing/explore"
)

// The lock can be seen held though its holder takes no step inside.
func TestModelTryLock(t *testing.T) {
	wantOutcomes(t, 2, "[false true]", func() any {
		var mu Mutex
		var got bool
		explore.Parallel(func() {
			mu.Lock()
			defer mu.Unlock()
		}, func() {
			got = mu.TryLock()
			if got {
				mu.Unlock()
			}
		})
		return got
	})
}
