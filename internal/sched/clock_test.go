package sched

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestClockOutsideAModel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, fired := Now(), make(chan struct{})
		stop := AfterDuration(time.Second, func() { t.Error("a stopped timer fired") })
		AfterDuration(time.Minute, func() { close(fired) })
		if !stop() {
			t.Error("stop failed")
		}
		<-fired
		if d := Since(start); d != time.Minute {
			t.Errorf("fired after %v", d)
		}
	})
}
