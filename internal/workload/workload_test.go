package workload

import (
	"context"
	"errors"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/broadcast/broadcast"
)

func TestMain(m *testing.M) {
	if Assigned() {
		os.Exit(Serve(context.Background(), probes()[:2], os.Stdout, os.Stderr))
	}
	goleak.VerifyTestMain(m)
}

type probe struct {
	name string
	Series
}

func (p *probe) String() string { return p.name }

func probes() []*probe {
	return []*probe{
		{"pid", Series{Once: func(context.Context) (Result, error) { return Result{Sent: uint64(os.Getpid())}, nil }}},
		{"fault", Series{Once: func(context.Context) (Result, error) { return Result{}, errors.New("counts differ") }}},
		{name: "unknown"},
	}
}

func TestIsolatedRunsReportBack(t *testing.T) {
	t.Setenv("GORACE", "atexit_sleep_ms=0")
	all := probes()
	Isolate(all, nil)
	if err := all[0].Run(t.Context()); err != nil {
		t.Fatal(err)
	} else if pid := int(all[0].Runs[0].Sent); pid == 0 || pid == os.Getpid() {
		t.Errorf("ran in process %d", pid)
	}
	for i, want := range []string{"counts differ", "names no measurement"} {
		if err := all[1+i].Run(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("err = %v, want %q", err, want)
		}
	}
}

func candidates() []Candidate[int64] {
	return append(Engines[int64](), All[int64](), RecvBatch[int64](), SendWait[int64](), Consume[int64](), Ready[int64](), Timeout[int64](),
		ChanSelect[int64](), ChanRange[int64](), ChanSelect3[int64](), ChanTimeout[int64]())
}

func TestClosedLoopsDeliverEverything(t *testing.T) {
	for _, c := range candidates() {
		for _, w := range []Workload{Lockstep(3), Contention(3), Socket(3), Blocking(3), Logging(3), Stream(1, 3), Stream(1, 3).WithCapacity(8), Stream(3, 3)} {
			res, err := Measure(t.Context(), w, c, Int, 0)
			if err != nil || res.Sent == 0 || res.Delivered != 3*res.Sent || res.Missed != 0 {
				t.Errorf("%s on %s: %+v, %v", c.Name, w.Name, res, err)
			}
		}
	}
}

func TestLoadKeepsItsRate(t *testing.T) {
	for _, c := range candidates() {
		synctest.Test(t, func(t *testing.T) {
			res, err := MeasureLoad(t.Context(), Load{Senders: 3, Receivers: 2, Capacity: 8, Rate: 100}, c, Int, time.Second)
			if err != nil || res.Sent != 100 || res.Delivered != 200 {
				t.Errorf("%s: %+v, %v", c.Name, res, err)
			}
		})
	}
}

func TestConsumersHaveNoGoroutine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		before := runtime.NumGoroutine()
		rig, err := Start(Lockstep(100), Consume[int64](), Int)
		if err != nil {
			t.Fatal(err)
		}
		defer rig.Stop()
		synctest.Wait()
		if n := runtime.NumGoroutine() - before; n > 10 { // a few may be on their way out
			t.Errorf("%d goroutines for 100 idle consumers", n)
		}
	})
}

func TestAFailedWriteIsAnError(t *testing.T) {
	rig, err := Start(Socket(2), Recv[int64](), Int)
	if err != nil {
		t.Fatal(err)
	}
	rig.worker.(*sockets).near[1].Close()
	rig.Round()
	if _, err := rig.Stop(); !errors.Is(err, net.ErrClosed) {
		t.Errorf("err = %v", err)
	}
}

// lossy drops the first message and does not report it.
type lossy struct {
	Subject[int64]
	dropped bool
}

func (l *lossy) Send(v int64) {
	if l.dropped {
		l.Subject.Send(v)
	}
	l.dropped = true
}

func TestSilentLossIsAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := Candidate[int64]{"lossy", func(n int) Subject[int64] { return &lossy{Subject: Recv[int64]().Open(n)} }}
		_, err := MeasureLoad(context.Background(), Load{Senders: 1, Receivers: 1, Capacity: 8, Rate: 10}, c, Int, time.Second)
		if err == nil || !strings.Contains(err.Error(), "received 9 plus missed 0 is not the 10 sent") {
			t.Errorf("err = %v", err)
		}
	})
}

func TestEnginesCarryTheirOwnNames(t *testing.T) {
	var got []string
	for _, c := range Engines[int64]() {
		_, direct := c.Open(1).(lockSubject[int64])
		if direct != (c.Name == "lockbased") {
			t.Errorf("%s: direct import = %v", c.Name, direct)
		}
		got = append(got, c.Name)
	}
	want := map[string][]string{"lockfree": {"lockfree", "lockbased"}, "lockbased": {"lockbased"}}
	if diff := cmp.Diff(want[broadcast.Implementation], got); diff != "" {
		t.Error(diff)
	}
}

func TestSummarize(t *testing.T) {
	id := func(x float64) float64 { return x }
	if m, s := Summarize([]float64{12, 8, 10}, id); m != 10 || s != 0.2 {
		t.Errorf("odd count: %v ± %v", m, s)
	}
	if m, _ := Summarize([]float64{4, 1, 2, 9}, id); m != 3 {
		t.Errorf("even count: %v", m)
	}
}

func TestHistogram(t *testing.T) {
	var h histogram
	if got := h.quantile(0.5); got != 0 {
		t.Errorf("empty: %v", got)
	}
	for i := range 1000 {
		h.add(time.Duration(i+1) * time.Microsecond)
	}
	for q, want := range map[float64]time.Duration{0.5: 500 * time.Microsecond, 0.99: 990 * time.Microsecond} {
		if got := h.quantile(q); got > want || got < want-want/32 {
			t.Errorf("quantile(%v) = %v, want within 1/32 below %v", q, got, want)
		}
	}
}
