package broadcast_test

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/broadcast/broadcast"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

// outcome renders the result of a send or a receive.
func outcome[T any](v T, err error) string {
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

// drain receives until there is nothing more, and lists every result.
func drain[T any](rx *broadcast.Receiver[T]) string {
	var results []string
	for {
		v, err := rx.TryRecv()
		results = append(results, outcome(v, err))
		if err == broadcast.ErrEmpty || errors.Is(err, broadcast.ErrClosed) {
			return strings.Join(results, ", ")
		}
	}
}

func send[T any](t testing.TB, tx *broadcast.Sender[T], vs ...T) {
	t.Helper()
	for _, v := range vs {
		if _, err := tx.Send(v); err != nil {
			t.Fatalf("Send(%v): %v", v, err)
		}
	}
}

func fired(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// begin starts call in the current bubble. The function it returns gives the
// call's outcome, or "blocked", once the bubble is at rest.
func begin[T any](call func() (T, error)) (result func() string) {
	got, done := "", make(chan struct{})
	go func() {
		defer close(done)
		got = outcome(call())
	}()
	synctest.Wait()
	return func() string {
		synctest.Wait()
		if !fired(done) {
			return "blocked"
		}
		return got
	}
}

func panicOf(f func()) (message string) {
	defer func() { message = fmt.Sprint(recover()) }()
	f()
	return
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

// scaled returns n, or a tenth of it under -short.
func scaled(n int) int {
	if testing.Short() {
		return n / 10
	}
	return n
}
