package sse_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

// A call streams to a writer that cannot be hijacked, and returns the result.
type call func(http.ResponseWriter, *http.Request, sse.Consumer[string], func(string) sse.Event, ...sse.Option) error

func onEachCall(t *testing.T, test func(*testing.T, call)) {
	t.Run("Serve", func(t *testing.T) {
		test(t, func(w http.ResponseWriter, r *http.Request, rx sse.Consumer[string], event func(string) sse.Event, opts ...sse.Option) error {
			return sse.Serve(w, r, rx, event, opts...)
		})
	})
	t.Run("Detach", func(t *testing.T) {
		test(t, func(w http.ResponseWriter, r *http.Request, rx sse.Consumer[string], event func(string) sse.Event, opts ...sse.Option) error {
			var results []error
			sse.Detach(w, r, rx, event, func(err error) { results = append(results, err) }, opts...)
			testkit.Equal(t, "calls of end", len(results), 1)
			return results[0]
		})
	})
}

func TestHeadGetsOnlyTheHeaders(t *testing.T) {
	onEachCall(t, func(t *testing.T, stream call) {
		tx, rx := broadcast.Channel[string](1)
		w := httptest.NewRecorder()
		err := stream(noFlush{w}, httptest.NewRequest("HEAD", "/", nil), rx, asData)
		testkit.Equal(t, "answer", fmt.Sprint(w.Code, w.Header()["Content-Type"], w.Body.Len(), err, tx.ReceiverCount()), "200 [text/event-stream] 0 <nil> 0")
	})
}

func TestTheHandlersHeadersStay(t *testing.T) {
	for set, want := range map[string]string{
		"text/event-stream; charset=utf-8": "text/event-stream; charset=utf-8",
		"Text/Event-Stream ;charset=UTF-8": "Text/Event-Stream ;charset=UTF-8",
		"application/json; charset=utf-8":  "text/event-stream",
		"text/event-streams":               "text/event-stream",
	} {
		wrap := func(w http.ResponseWriter) http.ResponseWriter {
			w.Header().Set("Content-Type", set)
			w.Header().Set("Cache-Control", "private")
			w.Header()["Set-Cookie"] = []string{"a=1", "b=2"}
			return w
		}
		onEachProtocol(t, wrap, func(t *testing.T, rt route) {
			h := rt.connect(t, 0, ended(1)).Header
			testkit.Equal(t, "headers", [][]string{h["Content-Type"], h["Cache-Control"], h["Set-Cookie"]},
				[][]string{{want}, {"private"}, {"a=1", "b=2"}})
		})
	}
}

// A stamping writer adds a header in WriteHeader, as one for sessions or timing does.
type stamping struct{ unwrapping }

func (w stamping) WriteHeader(status int) {
	w.Header().Set("Stamp", "yes")
	w.inner.WriteHeader(status)
}

func TestTheResponseBeginsWithWriteHeader(t *testing.T) {
	stamp := func(w http.ResponseWriter) http.ResponseWriter { return stamping{unwrapping{opaque{w}}} }
	for name, wrap := range map[string]wrapper{
		"outermost": stamp,
		"beneath a late writer": func(w http.ResponseWriter) http.ResponseWriter {
			return &late{unwrapping: unwrapping{opaque{stamp(w)}}}
		},
	} {
		t.Run(name, func(t *testing.T) {
			onEachProtocol(t, wrap, func(t *testing.T, rt route) {
				testkit.Equal(t, "header", rt.connect(t, 0, ended(1)).Header.Get("Stamp"), "yes")
			})
		})
	}
}

type noFlush struct{ http.ResponseWriter }

// An onlyUnwrap writer leaves flushing to an http.ResponseController.
type onlyUnwrap struct{ http.ResponseWriter }

func (w onlyUnwrap) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// A hopeful writer flushes only if the next has a Flush, as gin's does.
type hopeful struct{ http.ResponseWriter }

func (w hopeful) Flush() {
	if f, ok := w.ResponseWriter.(http.Flusher); ok {
		f.Flush()
	}
}

// A restored writer gives Flush back to a wrapper that hides it.
type restored struct {
	http.ResponseWriter
	http.Flusher
}

func TestAWorkingFlushIsFoundBeneathOneThatGoesNowhere(t *testing.T) {
	for name, wrap := range map[string]wrapper{
		"unwrap":   func(w http.ResponseWriter) http.ResponseWriter { return onlyUnwrap{w} },
		"hopeful":  func(w http.ResponseWriter) http.ResponseWriter { return hopeful{onlyUnwrap{w}} },
		"twice":    func(w http.ResponseWriter) http.ResponseWriter { return hopeful{onlyUnwrap{hopeful{onlyUnwrap{w}}}} },
		"restored": func(w http.ResponseWriter) http.ResponseWriter { return restored{noFlush{w}, w.(http.Flusher)} },
	} {
		t.Run(name, func(t *testing.T) {
			onEachProtocol(t, wrap, func(t *testing.T, rt route) {
				tx, rx := broadcast.Channel[string](1)
				c := rt.connect(t, 0, rx)
				sent := time.Now()
				testkit.Send(t, tx, "a")
				c.expect("data: a")
				testkit.Equal(t, "delay", time.Since(sent), 0)
			})
		})
	}
}

func TestWhatCannotWorkGets500AndTheReason(t *testing.T) {
	type args struct {
		w     http.ResponseWriter
		rx    sse.Consumer[string]
		event func(string) sse.Event
		opt   sse.Option
	}
	with := func(opt sse.Option) func(*args) { return func(a *args) { a.opt = opt } }
	onEachCall(t, func(t *testing.T, stream call) {
		for _, c := range []struct {
			reason string
			spoil  func(*args)
		}{
			{"sse_test.noFlush, which needs a Flush", func(a *args) { a.w = noFlush{a.w} }},
			{"sse_test.noFlush, which needs a Flush", func(a *args) { a.w = hopeful{noFlush{a.w}} }},
			{"sse_test.noFlush, which needs a Flush", func(a *args) { a.w = hopeful{onlyUnwrap{hopeful{noFlush{a.w}}}} }},
			{"nil event", func(a *args) { a.event = nil }},
			{"nil Receiver", func(a *args) { a.rx.Close(); a.rx = nil }},
			{"WithHeartbeat(0s)", with(sse.WithHeartbeat(0))},
			{"WithWriteTimeout(-1s)", with(sse.WithWriteTimeout(-time.Second))},
			{"WithRetry(0s)", with(sse.WithRetry(0))},
			{"WithID with a nil", with(sse.WithID[string](nil))},
			{"WithFilter with a nil", with(sse.WithFilter[string](nil))},
			{"WithID has a func(int) string, and this stream needs a func(string) string", with(sse.WithID(func(int) string { return "" }))},
			{"WithFilter has a func(int) bool, and this stream needs a func(string) bool", with(sse.WithFilter(func(int) bool { return true }))},
		} {
			tx, rx := broadcast.Channel[string](1)
			w := httptest.NewRecorder()
			a := args{w: w, rx: rx, event: asData}
			c.spoil(&a)
			err := stream(a.w, get(), a.rx, a.event, a.opt)
			if w.Code != 500 || w.Body.String() != fmt.Sprintln(err) || !strings.Contains(w.Body.String(), c.reason) || tx.ReceiverCount() > 0 {
				t.Errorf("%s: status %d, body %q, error %v, %d receivers", c.reason, w.Code, w.Body, err, tx.ReceiverCount())
			}
		}
	})
}

// A brittle writer's flushes fail after the first.
type brittle struct {
	http.ResponseWriter
	flushed bool
}

func (w *brittle) FlushError() error {
	if w.flushed {
		return http.ErrNotSupported
	}
	w.flushed = true
	return nil
}

func TestAFlushThatFailsLaterEndsTheStream(t *testing.T) {
	onEachCall(t, func(t *testing.T, stream call) {
		tx, rx := broadcast.Channel[string](1)
		testkit.Send(t, tx, "a")
		w := httptest.NewRecorder()
		if err := stream(&brittle{ResponseWriter: w}, get(), rx, asData); !errors.Is(err, http.ErrNotSupported) || w.Code != 200 {
			t.Errorf("status %d, error %v", w.Code, err)
		}
	})
}

func TestAHangUpIsSeenAfterAnUnreadBody(t *testing.T) {
	largest := strings.Repeat("x", 256<<10)
	for name, request := range map[string]string{
		"keep-alive": "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n{}",
		"HTTP1.0":    "POST / HTTP/1.0\r\nContent-Length: 2\r\n\r\n{}",
		"close":      "POST / HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: 2\r\n\r\n{}",
		"chunked":    "POST / HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n",
		"largest":    fmt.Sprint("POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: ", len(largest), "\r\n\r\n", largest),
	} {
		t.Run(name, func(t *testing.T) {
			test := func(t *testing.T, rt route) {
				c, began := rt.connect(t, 0, broadcast.New[string](1).Subscribe()), time.Now()
				c.Body.Close()
				var allowed time.Duration
				if rt.takes() {
					allowed = 20 * time.Second // two heartbeats
				}
				if err := c.result(); err != nil || time.Since(began) > allowed {
					t.Errorf("error %v after %v", err, time.Since(began))
				}
			}
			route{protocol: http11, request: request}.run(t, test)
			route{protocol: http11, request: request, detach: true}.run(t, test)
		})
	}
}

func TestAClientThatStallsInItsBodyIsDroppedAtTheTimeout(t *testing.T) {
	for _, detach := range []bool{false, true} {
		route{protocol: http11, detach: detach}.run(t, func(t *testing.T, rt route) {
			c, conn := rt.dial(t, 0, broadcast.New[string](1).Subscribe())
			began := time.Now()
			io.WriteString(conn, "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n{")
			if err := c.result(); !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(began) != 20*time.Second {
				t.Errorf("error %v after %v", err, time.Since(began))
			}
		})
	}
}

// countResets passes on the HTTP/2 frames of a server, and counts each RST_STREAM.
func countResets(to io.Writer, from io.Reader) (resets int) {
	const headerSize, rstStream = 9, 3
	for frames := bufio.NewReader(from); ; {
		header, err := frames.Peek(headerSize)
		if err != nil {
			return resets
		}
		if header[3] == rstStream {
			resets++
		}
		io.CopyN(to, frames, headerSize+int64(header[0])<<16+int64(header[1])<<8+int64(header[2]))
	}
}

func TestNoResetFollowsAnHTTP2StreamThatHasClosed(t *testing.T) {
	for name, end := range map[string]func(*broadcast.Sender[string], io.Closer){
		"the client leaves":  func(_ *broadcast.Sender[string], body io.Closer) { body.Close() },
		"the broadcast ends": func(tx *broadcast.Sender[string], _ io.Closer) { tx.Close() },
		"the client leaves during a write": func(tx *broadcast.Sender[string], body io.Closer) {
			tx.Send(tooMuch)
			synctest.Wait()
			body.Close()
		},
	} {
		t.Run(name, func(t *testing.T) {
			test := func(t *testing.T, rt route) {
				tx, rx := broadcast.Channel[string](1)
				c, conn := rt.dial(t, 0, rx)
				frames, tap := io.Pipe()
				resets := make(chan int)
				go func() {
					n := countResets(tap, conn)
					tap.Close()
					resets <- n
				}()
				resp, err := rt.getHTTP2(tapped{conn, frames})
				if err != nil {
					t.Fatal(err)
				}
				synctest.Wait()
				end(tx, resp.Body)
				testkit.Equal(t, "result", c.result(), nil)
				time.Sleep(time.Minute)
				conn.Close()
				testkit.Equal(t, "resets", <-resets, 0)
			}
			route{protocol: http2}.run(t, test)
			route{protocol: http2, detach: true}.run(t, test)
		})
	}
}

// A tapped connection reads what a test has passed on.
type tapped struct {
	net.Conn
	from io.Reader
}

func (c tapped) Read(p []byte) (int, error) { return c.from.Read(p) }
