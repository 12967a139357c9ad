package peers

import (
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/broadcast/broadcast/internal/workload"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestPeersAccountForEveryMessage(t *testing.T) {
	for _, c := range append(All[*workload.Block](), CondRingBatch[*workload.Block]()) {
		for _, w := range []workload.Workload{workload.Lockstep(5), workload.Stream(4, 5)} {
			if res, err := workload.Measure(t.Context(), w, c, workload.Pointer, 0); err != nil || res.Delivered != 5*res.Sent {
				t.Errorf("%s on %s: %+v, %v", c.Name, w.Name, res, err)
			}
		}
		overload := workload.Load{Senders: 2, Receivers: 3, Capacity: 2}
		if _, err := workload.MeasureLoad(t.Context(), overload, c, workload.Pointer, 5*time.Millisecond); err != nil {
			t.Errorf("%s under overload: %v", c.Name, err)
		}
	}
}
