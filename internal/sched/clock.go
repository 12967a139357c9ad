//go:build !broadcast_modelcheck

package sched

import "time"

// Now is [time.Now].
func Now() time.Time { return time.Now() }

// Since is [time.Since].
func Since(t time.Time) time.Duration { return time.Since(t) }

// AfterDuration is [time.AfterFunc], and returns the timer's Stop.
func AfterDuration(d time.Duration, f func()) (stop func() bool) { return time.AfterFunc(d, f).Stop }
