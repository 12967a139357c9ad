//go:build broadcast_modelcheck

package verify

import (
	"regexp"
	"strings"
	"testing"

	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/testing/explore"
	"github.com/broadcast/broadcast/mwcas"
)

// wakeupRace is one sender and one receiver on a tail and a list of one waiter.
// The receiver's last two steps are left to enlist, which reports whether to sleep.
func wakeupRace(enlist func(tail *mwcas.Word[int], list *mwcas.Word[chan struct{}], me *chan struct{}) bool) func() {
	return func() {
		var tail mwcas.Word[int]
		var list mwcas.Word[chan struct{}]
		explore.Parallel(func() {
			tail.Store(new(1)) // A: publish
			if w := list.Load(); w != nil {
				sched.Close(*w) // B: wake
			}
		}, func() {
			if me := make(chan struct{}); tail.Load() == nil && enlist(&tail, &list, &me) { // C: check, D: enlist
				sched.Wait(me)
			}
		})
	}
}

func TestModelFindsTheLostWakeup(t *testing.T) {
	model := wakeupRace(func(_ *mwcas.Word[int], list *mwcas.Word[chan struct{}], me *chan struct{}) bool {
		return list.CompareAndSwap(nil, me)
	})
	_, f := explore.Search(2, model)
	if f == nil || !strings.Contains(f.Cause, "deadlock") {
		t.Fatalf("failure: %v", f)
	}
	order := regexp.MustCompile(`g2 load.*\n(g1 load.*\n)?g1 cas.*\ng1 load.*\ng2 cas.*\ng2 sleep`) // C, A, B, D
	if again := explore.Replay(f.Schedule, model); again == nil || !order.MatchString(again.Trace) {
		t.Errorf("replay: %v", again)
	}
}

func TestModelMWCASClosesTheLostWakeup(t *testing.T) {
	explore.Check(t, wakeupRace(func(tail *mwcas.Word[int], list *mwcas.Word[chan struct{}], me *chan struct{}) bool {
		return mwcas.CompareAndSwap(tail.Expect(nil), list.Change(nil, me))
	}))
}
