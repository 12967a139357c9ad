package sse_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

// tooMuch is more than a client that does not read can be sent.
var tooMuch = strings.Repeat("x", 256<<10)

// forEachTiming runs test with a heartbeat below, at and above the write timeout.
func forEachTiming(t *testing.T, test func(t *testing.T, heartbeat, timeout time.Duration, opts []sse.Option)) {
	t.Run("defaults", func(t *testing.T) { test(t, 10*time.Second, 20*time.Second, nil) })
	for _, d := range [][2]time.Duration{{time.Minute, time.Minute}, {time.Minute, time.Second}, {time.Second, 3 * time.Second}} {
		t.Run(fmt.Sprint(d), func(t *testing.T) {
			test(t, d[0], d[1], []sse.Option{sse.WithHeartbeat(d[0]), sse.WithWriteTimeout(d[1])})
		})
	}
}

func TestAQuietStreamOutlivesEveryTimeout(t *testing.T) {
	forEachTiming(t, func(t *testing.T, heartbeat, _ time.Duration, opts []sse.Option) {
		onEachRoute(t, func(t *testing.T, rt route) {
			tx, rx := broadcast.Channel[string](4)
			c := rt.connect(t, time.Second/2, rx, opts...)
			for _, pause := range []time.Duration{0, heartbeat / 100, heartbeat / 2, heartbeat - 1} {
				time.Sleep(pause)
				sent := time.Now()
				testkit.Send(t, tx, "a")
				c.expect("data: a")
				testkit.Equal(t, "delay of a lone message", time.Since(sent), 0)
				c.expect(": heartbeat", ": heartbeat", ": heartbeat")
				testkit.Equal(t, "time for three heartbeats", time.Since(sent), 3*heartbeat)
			}
			time.Sleep(heartbeat - 1)
			tx.Close()
			c.expect("end")
			if err := <-c.served; err != nil {
				t.Error(err)
			}
		})
	})
}

func TestTheLongestDurationsMeanNever(t *testing.T) {
	onEachRoute(t, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](4)
		c := rt.connect(t, time.Second, rx, sse.WithHeartbeat(math.MaxInt64), sse.WithWriteTimeout(math.MaxInt64))
		time.Sleep(time.Hour)
		testkit.Send(t, tx, tooMuch)
		time.Sleep(time.Hour)
		c.expect("data: " + tooMuch)
	})
}

func TestAStalledClientIsDroppedAtTheTimeout(t *testing.T) {
	forEachTiming(t, func(t *testing.T, heartbeat, timeout time.Duration, opts []sse.Option) {
		onEachRoute(t, func(t *testing.T, rt route) {
			for _, pause := range []time.Duration{0, min(heartbeat, timeout) / 40, heartbeat / 2} {
				tx, rx := broadcast.Channel[string](4)
				stalled := rt.connect(t, 0, rx, opts...)
				other := rt.connect(t, 0, tx.Subscribe(), opts...)
				time.Sleep(pause)
				sent := time.Now()
				testkit.Send(t, tx, tooMuch, "next")
				other.expect("data: "+tooMuch, "data: next")
				testkit.Equal(t, "delay for the other client", time.Since(sent), 0)
				other.Body.Close()

				err := <-stalled.served
				if took := time.Since(sent); !errors.Is(err, os.ErrDeadlineExceeded) || took != timeout+rt.cutTakes() {
					t.Errorf("error %v after %v", err, took)
				}
				testkit.Equal(t, "result for the other client", other.result(), nil)
				testkit.Equal(t, "receivers", tx.ReceiverCount(), 0)
			}
		})
	})
}

// HTTP/2 cannot reset a stream through a full socket, so there the goroutine waits
// for the server's WriteByteTimeout.
func TestAFrozenSocketLosesItsReceiverAtTheTimeout(t *testing.T) {
	onEachRoute(t, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](4)
		c, sent := rt.connect(t, time.Minute, rx), time.Now()
		c.socket.frozen.Store(true)
		testkit.Send(t, tx, tooMuch)
		<-tx.NoReceivers()
		testkit.Equal(t, "time to close the receiver", time.Since(sent), 20*time.Second)
		if err := <-c.served; !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("Serve gave %v", err)
		}
	})
}

func TestASlowClientGetsAHugeEvent(t *testing.T) {
	onEachRoute(t, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](4)
		c := rt.connect(t, 0, rx)
		testkit.Send(t, tx, strings.Repeat(tooMuch, 2))
		for range 2 * len(tooMuch) / (32 << 10) {
			time.Sleep(5 * time.Second)
			if _, err := io.CopyN(io.Discard, c.lines, 32<<10); err != nil {
				t.Fatal(err)
			}
		}
		tx.Close()
		io.Copy(io.Discard, c.lines)
		if err := <-c.served; err != nil {
			t.Error(err)
		}
	})
}

// The slow function also stands for a process that was suspended.
func TestOnlyWritesCountTowardsTheTimeout(t *testing.T) {
	onEachRoute(t, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](4)
		rt.event = func(text string) sse.Event {
			time.Sleep(time.Minute)
			return asData(text)
		}
		c := rt.connect(t, 0, rx)
		testkit.Send(t, tx, "a")
		c.expect("data: a", ": heartbeat")
	})
}

// With no deadline to be had, only the connection's end frees the goroutine.
func TestBehindOpaqueMiddlewareAStalledClientHoldsUpNoSender(t *testing.T) {
	wrap := func(w http.ResponseWriter) http.ResponseWriter { return opaque{w} }
	onEachProtocol(t, wrap, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](1)
		c := rt.connect(t, 0, rx)
		testkit.Send(t, tx, "a")
		c.expect("data: a", ": heartbeat", ": heartbeat", ": heartbeat")

		testkit.Send(t, tx, tooMuch)
		synctest.Wait()
		testkit.Send(t, tx, "unread")
		began := time.Now()
		_, err := tx.SendWait(t.Context(), "waits")
		if took := time.Since(began); err != broadcast.ErrNoReceivers || took != 20*time.Second {
			t.Errorf("SendWait gave %v after %v", err, took)
		}
		c.Body.Close()
		if err := <-c.served; !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("Serve gave %v", err)
		}
	})
}

// cancellable gives the request of rt a context that the returned function ends.
func cancellable(rt *route) (cancel func()) {
	cancels := make(chan func(), 1)
	rt.context = func(ctx context.Context) context.Context {
		ctx, cancel := context.WithCancel(ctx)
		cancels <- cancel
		return ctx
	}
	return func() { (<-cancels)() }
}

func TestAfterLagCutsOffAStalledClient(t *testing.T) {
	onEachRoute(t, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](1)
		if rt.takes() {
			return // it outlives its request
		}
		defer rx.AfterLag(cancellable(&rt))()
		c := rt.connect(t, 0, rx, sse.WithEnd(notAsked(t)))
		testkit.Send(t, tx, tooMuch)
		synctest.Wait()

		lagged := time.Now()
		tx.SendBatch([]string{"lost", "unread"})
		<-tx.NoReceivers()
		testkit.Equal(t, "time to close the receiver", time.Since(lagged), 0)
		if err := c.result(); err != nil || time.Since(lagged) > time.Second/10+rt.cutTakes() {
			t.Errorf("error %v after %v", err, time.Since(lagged))
		}
	})
}

func notAsked(t *testing.T) func(error) (sse.Event, bool) {
	return func(err error) (sse.Event, bool) {
		t.Errorf("WithEnd was asked about %v", err)
		return sse.Event{}, false
	}
}

func TestTheDeadlineOfTheRequestEndsAStalledWrite(t *testing.T) {
	onEachRoute(t, func(t *testing.T, rt route) {
		if rt.takes() {
			return // it outlives its request
		}
		rt.context = func(ctx context.Context) context.Context {
			ctx, cancel := context.WithTimeout(ctx, time.Second)
			t.Cleanup(cancel)
			return ctx
		}
		tx, rx := broadcast.Channel[string](1)
		c, began := rt.connect(t, 0, rx), time.Now()
		testkit.Send(t, tx, tooMuch)
		if err := c.result(); err != context.DeadlineExceeded || time.Since(began) > 1100*time.Millisecond+rt.cutTakes() {
			t.Errorf("error %v after %v", err, time.Since(began))
		}
	})
}

func TestACancelledRequestDoesNotHoldUpShutdown(t *testing.T) {
	for name, messages := range map[string][]string{"in a write": {tooMuch}, "in the last chunk": nil} {
		t.Run(name, func(t *testing.T) {
			test := func(t *testing.T, rt route) {
				tx, rx := broadcast.Channel[string](1)
				cancel := cancellable(&rt)
				c := rt.connect(t, 0, rx)
				testkit.Send(t, tx, messages...)
				synctest.Wait()
				cancel()
				ctx, stop := context.WithTimeout(t.Context(), 2*time.Second)
				defer stop()
				if err := c.server.Shutdown(ctx); err != nil {
					t.Error(err)
				}
			}
			route{protocol: http11}.run(t, test)
			route{protocol: http11, detach: true, wrap: func(w http.ResponseWriter) http.ResponseWriter { return &embedding{w} }}.run(t, test)
		})
	}
}

func TestAClientThatReadsSeesACancelledStreamEndProperly(t *testing.T) {
	onEachRoute(t, func(t *testing.T, rt route) {
		if rt.takes() {
			return // it outlives its request
		}
		cancel := cancellable(&rt)
		c := rt.connect(t, 0, broadcast.New[string](1).Subscribe(), sse.WithEnd(notAsked(t)))
		cancel()
		c.expect("end")
		testkit.Equal(t, "result", c.result(), nil)
	})
}

func TestBehindOpaqueMiddlewareCancellingFreesTheSender(t *testing.T) {
	wrap := func(w http.ResponseWriter) http.ResponseWriter { return opaque{w} }
	onEachProtocol(t, wrap, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](1)
		cancel := cancellable(&rt)
		c := rt.connect(t, 0, rx)
		testkit.Send(t, tx, tooMuch)
		synctest.Wait()
		cancel()
		synctest.Wait()
		testkit.Equal(t, "receivers", tx.ReceiverCount(), 0)
		c.Body.Close()
		testkit.Equal(t, "result", c.result(), nil)
	})
}
