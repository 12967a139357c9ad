//go:build broadcast_modelcheck

package core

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
		var p Parker
		var b Bell
		b.Init(false)
		if p.Watch(ctx, &b); p.Watch(ctx, &b) != nil {
			explore.Failf("the second sleep did not hook the context")
		}
		explore.Parallel(func() { sched.Step("cancel"); cancel() }, func() {
			if sched.Err(ctx) == nil {
				b.Arm(nil)
				sched.WaitEither(b.C(), p.Watch(ctx, &b))
			}
		})
	})
}
