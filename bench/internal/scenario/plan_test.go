package scenario

import (
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/bench/internal/sheet"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// Each run checks what it delivered, so these need only run. They are the smaller
// size of each workload.
func TestWorkloadsDeliver(t *testing.T) {
	for _, pattern := range []string{
		`^topics/.*(one key|close)/`, `^inboxes/.*100/`, `^crowd/.* (10|1000) `, `^forward/(lockstep|polled|stream/1x3/)`, `^limits/`, `^lone/`,
	} {
		s := Plan(nil, time.Millisecond).Matching(regexp.MustCompile(pattern))
		err := s.Measure(t.Context(), 1, io.Discard)
		if err != nil || len(s) == 0 {
			t.Fatalf("%s: %d cells, err %v", pattern, len(s), err)
		}
		for _, c := range s {
			if res := c.Runs[0]; res.Delivered == 0 || res.Missed != 0 {
				t.Errorf("%v: %+v", c, res)
			}
		}
	}
}

func TestEachKeyHasItsShareOfSubscribers(t *testing.T) {
	const subscribers = 100
	for _, perKey := range []int{4, 100} {
		r, got := newRoutes(subscribers, perKey), map[string]int{}
		for range subscribers {
			for _, key := range r.nextSubscriber() {
				got[key]++
			}
		}
		if want := 3 * subscribers / perKey; len(got) != want {
			t.Errorf("%d to a key: %d keys, want %d", perKey, len(got), want)
		}
		for key, n := range got {
			if n != perKey {
				t.Errorf("%s has %d subscribers, want %d", key, n, perKey)
			}
		}
	}
}

func TestATrialFailsIfAnAttemptOrItsCheckDoes(t *testing.T) {
	for name, setup := range map[string]func() trial{
		"attempt": func() trial { return trial{attempt: func(n int) int { return n - 1 }} },
		"a limit that does not bind": func() trial {
			return sendToHistory(broadcast.New[string](1024, broadcast.WithHistory()), word, 512, false)
		},
	} {
		var p planner
		p.addTrial("", name, "", setup)
		if p.Measure(t.Context(), 1, io.Discard) == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

func TestIdleSubscribersAreWeighed(t *testing.T) {
	s := Plan(nil, 0).Table("idle", "key, capacity 16", "inbox", "Forward")
	if err := s.Measure(t.Context(), 1, io.Discard); err != nil {
		t.Fatal(err)
	}
	const buffer = keyCapacity * 8 // the least that a chan of strings can take
	for _, c := range s.Where(func(c *sheet.Cell) bool { return c.Row == ByHand && c.Column != "Forward" }) {
		if c.Runs[0].Bytes < buffer {
			t.Errorf("%v: %v bytes is less than its chan", c, c.Runs[0].Bytes)
		}
	}
	if n := s.Runs("Forward", ByHand)[0].Goroutines; n < 0.5 {
		t.Errorf("a goroutine each was counted as %v", n)
	}
}

func TestKeysUsedOnceGo(t *testing.T) {
	if _, err := evict(1000, 100); err != nil {
		t.Error("evict:", err)
	}
	if _, err := expire(t.Context(), 1000, 20*time.Millisecond); err != nil {
		t.Error("expire:", err)
	}
}

func TestProgramsBuildAndRun(t *testing.T) {
	if testing.Short() {
		t.Skip("runs the compiler")
	}
	for _, p := range []program{{handMadeHub, 2, false}, {library, 1, true}} {
		if _, err := p.size(t.Context()); err != nil {
			t.Errorf("%+v: %v", p, err)
		}
	}
	res, err := program{library, 1, false}.compile(t.Context())
	if err != nil || res.CPU <= 0 {
		t.Errorf("compiled in %v, err %v", res.CPU, err)
	}
}

func TestLosslessRungsLoseNothing(t *testing.T) {
	s := Plan(nil, time.Millisecond).Table("ladder")
	if err := s.Measure(t.Context(), 1, io.Discard); err != nil {
		t.Fatal(err)
	}
	for _, c := range s {
		res := c.Runs[0]
		if lossless := !strings.Contains(c.Row, "lossy"); lossless && res.Lagged != 0 || res.Lagged < 0 {
			t.Errorf("%v: %v of the messages were lost", c, res.Lagged)
		}
	}
}
