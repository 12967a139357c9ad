// Package testkit holds the helpers that the unit tests and package verify share.
package testkit

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/google/go-cmp/cmp"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/config"
)

// WithOrigin makes positions count from origin, so that a test can reach high
// ones without sending that many messages.
func WithOrigin(origin uint64) broadcast.Option {
	return func(c *config.Config) { c.Origin = origin }
}

// Equal fails the test unless got equals want.
func Equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

// Outcome renders the result of a send or a receive.
func Outcome[T any](v T, err error) string {
	if lag, ok := err.(*broadcast.LaggedError); ok {
		return fmt.Sprint("lagged ", lag.Missed)
	}
	switch err {
	case nil:
		return fmt.Sprint(v)
	case broadcast.ErrEmpty:
		return "empty"
	case broadcast.ErrClosed:
		return "closed"
	case broadcast.ErrNoReceivers:
		return "no-receivers"
	case broadcast.ErrFull:
		return "full"
	}
	return err.Error()
}

// Drain receives until there is nothing more, and lists every result.
func Drain[T any](rx *broadcast.Receiver[T]) string {
	var results []string
	for {
		v, err := rx.TryRecv()
		results = append(results, Outcome(v, err))
		if err == broadcast.ErrEmpty || errors.Is(err, broadcast.ErrClosed) {
			return strings.Join(results, ", ")
		}
	}
}

// Send sends each of vs, and fails the test on an error.
func Send[T any](t testing.TB, tx *broadcast.Sender[T], vs ...T) {
	t.Helper()
	for _, v := range vs {
		if _, err := tx.Send(v); err != nil {
			t.Fatalf("Send(%v): %v", v, err)
		}
	}
}

// Fired reports whether c is closed.
func Fired(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// Begin starts call in the current bubble. The function it returns gives the
// call's outcome, or "blocked", once the bubble is at rest.
func Begin[T any](call func() (T, error)) (result func() string) {
	got, done := "", make(chan struct{})
	go func() {
		defer close(done)
		got = Outcome(call())
	}()
	synctest.Wait()
	return func() string {
		synctest.Wait()
		if !Fired(done) {
			return "blocked"
		}
		return got
	}
}

// PanicOf returns what f panics with.
func PanicOf(f func()) (message string) {
	defer func() { message = fmt.Sprint(recover()) }()
	f()
	return
}

// LiveHeap returns the bytes that survive collection.
func LiveHeap() int64 {
	runtime.GC()
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

// Scaled returns n, or a tenth of it under -short.
func Scaled(n int) int {
	if testing.Short() {
		return n / 10
	}
	return n
}
