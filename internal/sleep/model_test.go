//go:build broadcast_modelcheck

package sleep

import (
	"context"
	"testing"

	"go.uber.org/goleak"

	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/testing/explore"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The context is hooked already, and may end while the waiter is still idle.
func TestModelCancelAgainstAHookedSleep(t *testing.T) {
	explore.Check(t, func() {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		var w Waiter
		w.Init()
		done := ctx.Done()
		if w.tryHook(ctx, done, false); !w.tryHook(ctx, done, false) {
			explore.Failf("the second sleep did not hook the context")
		}
		explore.Parallel(func() { sched.Step("cancel"); cancel() }, func() {
			if sched.Err(ctx) == nil {
				w.Arm(0)
				w.Sleep(ctx, false)
			}
		})
	})
}
