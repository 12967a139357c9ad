// The engine is tested by the suite of package broadcast, under the build tag.
// These tests cover the direct import.

package lockbased_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/lockbased"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestSameErrorsAsBroadcast(t *testing.T) {
	check := func(want int, wantErr error) func(int, error) {
		return func(got int, err error) {
			t.Helper()
			if got != want || !errors.Is(err, wantErr) {
				t.Errorf("got %d, %v; want %d, %v", got, err, want, wantErr)
			}
		}
	}
	tx := lockbased.New[int](1)
	check(0, broadcast.ErrNoReceivers)(tx.Send(1))
	rx := tx.Subscribe()
	check(0, broadcast.ErrEmpty)(rx.TryRecv())
	check(1, nil)(tx.Send(2))
	check(1, nil)(tx.Send(3))
	tx.Close()
	check(0, broadcast.ErrClosed)(tx.Send(4))
	_, err := rx.Recv(t.Context())
	if diff := cmp.Diff(error(&broadcast.LaggedError{Missed: 1}), err); diff != "" {
		t.Error(diff)
	}
	check(3, nil)(rx.TryRecv())
	check(0, broadcast.ErrClosed)(rx.Recv(t.Context()))
}

func TestBlockedRecvEnds(t *testing.T) {
	for i, want := range []error{nil, lockbased.ErrClosed, lockbased.ErrClosed, context.Canceled} {
		synctest.Test(t, func(t *testing.T) {
			tx := lockbased.New[int](1)
			rx := tx.Subscribe()
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			go func() {
				synctest.Wait()
				[]func(){func() { tx.Send(1) }, tx.Close, rx.Close, cancel}[i]()
			}()
			if _, err := rx.Recv(ctx); err != want {
				t.Errorf("ending %d: got %v, want %v", i, err, want)
			}
		})
	}
}

func TestMisusePanics(t *testing.T) {
	for want, f := range map[string]func(){
		"capacity 0 is outside": func() { lockbased.New[int](0) },
		"from New":              new(lockbased.Sender[int]).Close,
		"from Sender.Subscribe": new(lockbased.Receiver[int]).Close,
	} {
		func() {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.Contains(got, want) {
					t.Errorf("panic %q lacks %q", got, want)
				}
			}()
			f()
		}()
	}
}
