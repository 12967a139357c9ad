package sse_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

var _ sse.Consumer[broadcast.Message[string, int]] = (*broadcast.Inbox[string, int])(nil)

// goroutines counts those of the current bubble, but for the caller.
func goroutines() int {
	synctest.Wait()
	stacks := make([]byte, 1<<20)
	stacks = stacks[:runtime.Stack(stacks, true)]
	own, _, _ := strings.Cut(string(stacks), "\n")
	return strings.Count(string(stacks), own[strings.Index(own, "synctest bubble"):]) - 1
}

func TestATakenConnectionOutlivesItsRequestAndServerWithNoGoroutine(t *testing.T) {
	onEachTaken(t, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](4)
		before, cancel := goroutines(), cancellable(&rt)
		c := rt.connect(t, time.Second, rx)
		<-c.returned
		cancel()
		began := time.Now()
		if err := c.server.Shutdown(t.Context()); err != nil || time.Since(began) > 0 {
			t.Errorf("Shutdown gave %v after %v", err, time.Since(began))
		}
		testkit.Send(t, tx, "a")
		c.expect("data: a", ": heartbeat")
		testkit.Equal(t, "goroutines", goroutines(), before)
		testkit.Equal(t, "the connection is not to be used again", c.Close, true)

		rx.Close()
		c.expect("end")
		testkit.Equal(t, "result", c.result(), nil)
	})
}

func TestATakenConnectionKeepsNothingOfItsRequest(t *testing.T) {
	onEachTaken(t, func(t *testing.T, rt route) {
		var writer weak.Pointer[onlyUnwrap]
		rt.wrap = func(w http.ResponseWriter) http.ResponseWriter {
			wrapper := &onlyUnwrap{w}
			writer = weak.Make(wrapper)
			return wrapper
		}
		c := rt.connect(t, 0, broadcast.New[string](4).Subscribe())
		<-c.returned
		synctest.Wait()
		runtime.GC()
		testkit.Equal(t, "the writer is collected", writer.Value() == nil, true)
	})
}

func TestEndFollowsTheCloseOfTheConnection(t *testing.T) {
	server := httptest.NewUnstartedServer(nil)
	type key struct{}
	server.Config.ConnContext = func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, key{}, c) }
	tx, ends := broadcast.New[string](4), make(chan []any, 1)
	server.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn := r.Context().Value(key{}).(net.Conn)
		sse.Detach(w, r, tx.Subscribe(), asData, func(err error) {
			ends <- []any{err, tx.ReceiverCount(), errors.Is(conn.SetDeadline(time.Time{}), net.ErrClosed)}
		}, sse.WithHeartbeat(time.Millisecond))
	})
	server.Start()
	defer server.Close()
	resp, err := server.Client().Get(server.URL)
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close() // which only a heartbeat can find, on a real socket
	testkit.Equal(t, "result, receivers, and whether the connection is closed", <-ends, []any{nil, 0, true})
}

func TestCloseAndFlushWaitUntilTheLastMessagesAreWritten(t *testing.T) {
	onEachTaken(t, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](4)
		c := rt.connect(t, 0, rx, without("noise"))
		tx.SendBatch([]string{"a", "b", "noise"})
		tx.Close()
		flush := testkit.Begin(func() (string, error) { return "flushed", tx.Flush(t.Context()) })
		time.Sleep(time.Second)
		testkit.Equal(t, "before the client reads", flush(), "blocked")
		c.expect("data: a", "data: b")
		testkit.Equal(t, "afterwards", flush(), "flushed")
		c.expect("end")
	})
}

func TestAStalledTakenConnectionCostsOneGoroutine(t *testing.T) {
	onEachTaken(t, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](4)
		c := rt.connect(t, 0, rx, sse.WithHeartbeat(time.Second))
		before := goroutines()
		testkit.Send(t, tx, tooMuch, "next")
		time.Sleep(19 * time.Second)
		testkit.Equal(t, "goroutines", goroutines(), before+1)
		if err := c.result(); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("end got %v", err)
		}
		testkit.Equal(t, "goroutines at the end", goroutines(), before)
	})
}

func TestAClientThatStallsInAHeartbeatIsDropped(t *testing.T) {
	onEachTaken(t, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](4)
		c, began := rt.connect(t, 0, rx), time.Now()
		time.Sleep(11 * time.Second)
		testkit.Send(t, tx, "a")
		if err := c.result(); !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(began) != 30*time.Second {
			t.Errorf("error %v after %v", err, time.Since(began))
		}
	})
}

func TestClosingTheReceiverOfAStalledTakenConnectionFreesTheSenderAtOnce(t *testing.T) {
	onEachTaken(t, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](1)
		rx.AfterLag(rx.Close)
		c, began := rt.connect(t, 0, rx), time.Now()
		testkit.Send(t, tx, tooMuch)
		synctest.Wait()
		tx.SendBatch([]string{"lost", "unread"})
		<-tx.NoReceivers()
		testkit.Equal(t, "time to close the receiver", time.Since(began), 0)
		if err := c.result(); !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(began) != 20*time.Second {
			t.Errorf("error %v after %v", err, time.Since(began))
		}
	})
}

// On real sockets and the real clock, the timer competes with Consume for each turn.
func TestTakenConnectionsGetEveryMessageAmongHeartbeats(t *testing.T) {
	const clients, messages = 8, 500
	for name, start := range map[string]func(http.Handler) *httptest.Server{"TCP": httptest.NewServer, "TLS": httptest.NewTLSServer} {
		t.Run(name, func(t *testing.T) {
			topics, ends := broadcast.NewTopics[string, int](4), make(chan error, clients)
			server := start(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				inbox := topics.NewInbox(4)
				inbox.Add("key")
				sse.Detach(w, r, inbox, func(m broadcast.Message[string, int]) sse.Event { return asData(strconv.Itoa(m.Value)) },
					func(err error) { ends <- err }, sse.WithHeartbeat(200*time.Microsecond))
			}))
			defer server.Close()
			bodies := make(chan []byte, clients)
			for range clients {
				resp, err := server.Client().Get(server.URL)
				if err != nil {
					t.Fatal(err)
				}
				go func() {
					defer resp.Body.Close()
					body, err := io.ReadAll(resp.Body)
					if err != nil {
						t.Error(err)
					}
					bodies <- body
				}()
			}
			want := "\n"
			for i := range messages {
				topics.SendWait(t.Context(), "key", i)
				want += fmt.Sprintf("data: %d\n\n", i)
			}
			topics.Close()
			for range clients {
				got := strings.ReplaceAll(random.ReplaceAllString(string(<-bodies), ""), ": heartbeat\n\n", "")
				testkit.Equal(t, "stream", got, want)
				testkit.Equal(t, "result", <-ends, nil)
			}
		})
	}
}

// An expectant receiver counts messages that have yet to arrive, as a cluster's may.
type expectant struct{ *broadcast.Receiver[string] }

func (r expectant) Len() int { return r.Receiver.Len() + 5 }

func TestWhatHasArrivedIsNotHeldBackForTheRest(t *testing.T) {
	onEachTaken(t, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](4)
		c := rt.connect(t, 0, expectant{rx})
		for range 3 {
			sent := time.Now()
			tx.SendBatch([]string{"a", "b"})
			c.expect("data: a", "data: b")
			if took := time.Since(sent); took > 2*time.Millisecond {
				t.Errorf("the messages took %v", took)
			}
			c.expect(": heartbeat")
		}
		testkit.Send(t, tx, "last")
		tx.Close()
		c.expect("data: last", "end")
	})
}

func TestWaitingMessagesShareAWriteToATakenConnection(t *testing.T) {
	route{protocol: http10, detach: true}.run(t, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](128)
		c := rt.connect(t, 0, rx)
		tx.SendBatch(make([]string, 100))
		write := make([]byte, 64<<10)
		n, _ := c.socket.Read(write) // a pipe gives one write to each read
		testkit.Equal(t, "events in the write", strings.Count(string(write[:n]), "data:"), 100)
	})
}

func TestAPanicEndsATakenConnection(t *testing.T) {
	boom := errors.New("boom")
	onBad := func(text string) string {
		if text == "bad" {
			panic(boom)
		}
		return text
	}
	for name, c := range map[string]struct {
		event    func(string) sse.Event
		opt      sse.Option
		messages []string
	}{
		"event":  {func(text string) sse.Event { return asData(onBad(text)) }, nil, []string{"bad", "unsent"}},
		"id":     {nil, sse.WithID(onBad), []string{"bad", "unsent"}},
		"filter": {nil, sse.WithFilter(func(text string) bool { return onBad(text) != "" }), []string{"bad", "unsent"}},
		"missed": {nil, sse.WithMissed(func(uint64) []sse.Event { panic(boom) }), []string{"lost", "unsent", "unsent"}},
		"end":    {nil, sse.WithEnd(func(error) (sse.Event, bool) { panic(boom) }), nil},
	} {
		t.Run(name, func(t *testing.T) {
			onEachTaken(t, func(t *testing.T, rt route) {
				rt.event = c.event
				client := rt.connect(t, 0, ended(2, c.messages...), sse.WithEnd(notAsked(t)), c.opt)
				rest, _ := io.ReadAll(client.lines)
				if err := client.result(); !errors.Is(err, boom) || len(rest) > 0 {
					t.Errorf("error %v, after %q", err, rest)
				}
			})
		})
	}
}

func TestGoexitEndsATakenConnection(t *testing.T) {
	onEachTaken(t, func(t *testing.T, rt route) {
		rt.event = func(string) sse.Event { runtime.Goexit(); return sse.Event{} }
		c := rt.connect(t, 0, ended(1, "a"))
		c.expect("end")
		if err := c.result(); err == nil {
			t.Error("end got no error")
		}
	})
}

// A lineWriter passes on each write, which for a logger is a line.
type lineWriter chan string

func (w lineWriter) Write(p []byte) (int, error) { w <- string(p); return len(p), nil }

func TestAPanicThatEndCannotHearOfIsLogged(t *testing.T) {
	logged := make(lineWriter, 1)
	defer log.SetOutput(log.Writer())
	log.SetOutput(logged)
	for want, c := range map[string]struct {
		event func(string) sse.Event
		end   func(error)
	}{
		"panic: in event": {func(string) sse.Event { panic("in event") }, nil},
		"panic: in end":   {asData, func(error) { panic("in end") }},
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			sse.Detach(w, r, ended(1, "a"), c.event, c.end)
		}))
		defer server.Close()
		resp, err := server.Client().Get(server.URL)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		if line := <-logged; !strings.Contains(line, want) {
			t.Errorf("the log has %q", line)
		}
	}
}

func TestAPanicOnTheHandlersGoroutineGoesOnAfterEnd(t *testing.T) {
	tx, rx := broadcast.Channel[string](1)
	tx.Send("boom")
	var got error
	testkit.Equal(t, "panic", testkit.PanicOf(func() {
		sse.Detach(httptest.NewRecorder(), get(), rx, func(s string) sse.Event { panic(s) }, func(err error) { got = err })
	}), "boom")
	if got == nil || tx.ReceiverCount() > 0 {
		t.Errorf("error %v, with %d receivers", got, tx.ReceiverCount())
	}
}

// A trusting writer panics if the next cannot be hijacked, as gin's does.
type trusting struct{ *embedding }

func (w trusting) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w trusting) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return w.ResponseWriter.(http.Hijacker).Hijack()
}

type refusing struct{ unwrapping }

func (refusing) Hijack() (net.Conn, *bufio.ReadWriter, error) { return nil, nil, errors.New("no") }

// A late writer keeps the header until the first byte of the body, as some compressors do.
type late struct {
	unwrapping
	begun bool
}

func (w *late) WriteHeader(int) {}

func (w *late) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if !w.begun {
		w.begun = true
		w.inner.WriteHeader(http.StatusOK)
	}
	return w.inner.Write(p)
}

func (w *late) Flush() {
	if w.begun {
		w.unwrapping.Flush()
	}
}

func TestDetachTakesTheConnectionOnlyWhereItCan(t *testing.T) {
	type writer = http.ResponseWriter
	withHeader := func(name, value string) wrapper {
		return func(w writer) writer { w.Header().Set(name, value); return w }
	}
	for name, c := range map[string]struct {
		wrap  wrapper
		takes bool
	}{
		"unwrapping":           {func(w writer) writer { return unwrapping{opaque{w}} }, true},
		"trusting":             {func(w writer) writer { return trusting{&embedding{w}} }, true},
		"trusting, unwrapping": {func(w writer) writer { return trusting{&embedding{unwrapping{opaque{w}}}} }, true},
		"late":                 {func(w writer) writer { return &late{unwrapping: unwrapping{opaque{w}}} }, true},
		"not chunked":          {withHeader("Transfer-Encoding", "identity"), true},
		"embedding":            {func(w writer) writer { return &embedding{w} }, false},
		"trusting, opaque":     {func(w writer) writer { return trusting{&embedding{opaque{w}}} }, false},
		"refusing":             {func(w writer) writer { return refusing{unwrapping{opaque{w}}} }, false},
		"encoded":              {withHeader("Content-Encoding", "x-custom"), false},
	} {
		t.Run(name, func(t *testing.T) {
			route{protocol: http11, detach: true, wrap: c.wrap}.run(t, func(t *testing.T, rt route) {
				tx, rx := broadcast.Channel[string](1)
				client := rt.connect(t, 0, rx)
				testkit.Send(t, tx, "a")
				client.expect("data: a")
				synctest.Wait()
				testkit.Equal(t, "the handler has returned", testkit.Fired(client.returned), c.takes)
				tx.Close()
				client.expect("end")
				testkit.Equal(t, "result", client.result(), nil)
			})
		})
	}
}

func TestDetachOfARequestThatHasEnded(t *testing.T) {
	onEachTaken(t, func(t *testing.T, rt route) {
		rt.context = func(ctx context.Context) context.Context {
			ctx, cancel := context.WithTimeout(ctx, 0)
			cancel()
			return ctx
		}
		tx, rx := broadcast.Channel[string](1)
		c := rt.connect(t, 0, rx, sse.WithEnd(notAsked(t)))
		c.expect("end")
		if err := c.result(); err != context.DeadlineExceeded || tx.ReceiverCount() > 0 {
			t.Errorf("error %v, with %d receivers", err, tx.ReceiverCount())
		}
	})
}
