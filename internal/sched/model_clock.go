//go:build broadcast_modelcheck

package sched

import (
	"time"

	"github.com/broadcast/broadcast/internal/testing/explore"
)

// These are the functions of clock.go. In a model each is a step, and time moves
// only by [explore.Advance].

func Now() time.Time {
	if explore.Active() {
		return explore.Now()
	}
	return time.Now()
}

func Since(t time.Time) time.Duration { return Now().Sub(t) }

func AfterDuration(d time.Duration, f func()) (stop func() bool) {
	if explore.Active() {
		return explore.AfterDuration(d, f)
	}
	return time.AfterFunc(d, func() { explore.Outside(f) }).Stop
}
