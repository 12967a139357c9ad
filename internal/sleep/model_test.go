//go:build broadcast_modelcheck

package sleep

import (
	"context"
	"testing"

	"go.uber.org/goleak"

	"github.com/broadcast/broadcast/internal/explore"
	"github.com/broadcast/broadcast/internal/sched"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The context is hooked already, and may end while the bell is still idle.
func TestModelCancelAgainstAHookedSleep(t *testing.T) {
	explore.Check(t, func() {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		var b Bell
		b.Init()
		if b.Watch(ctx, false); b.Watch(ctx, false) != nil {
			explore.Failf("the second sleep did not hook the context")
		}
		explore.Parallel(func() { sched.Step("cancel"); cancel() }, func() {
			if sched.Err(ctx) == nil {
				b.Arm(0)
				sched.WaitEither(b.C(), b.Watch(ctx, false))
			}
		})
	})
}
