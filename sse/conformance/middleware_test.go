package conformance

import (
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-chi/chi/v5"
	chiware "github.com/go-chi/chi/v5/middleware"
	"github.com/gorilla/handlers"
	"github.com/klauspost/compress/gzhttp"
	"github.com/labstack/echo/v4"
	echoware "github.com/labstack/echo/v4/middleware"
	gosse "github.com/tmaxmax/go-sse"

	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

// A stack puts a logger, which writes to logs, and a compressor in front of h.
type stack func(h http.Handler, logs io.Writer) http.Handler

// stacks has gin too under the tag nomsgpack.
var stacks = map[string]stack{
	"echo": func(h http.Handler, logs io.Writer) http.Handler {
		router, logger := echo.New(), log.New(logs, "", 0)
		router.Use(echoware.RequestLoggerWithConfig(echoware.RequestLoggerConfig{
			LogStatus: true,
			LogValuesFunc: func(_ echo.Context, v echoware.RequestLoggerValues) error {
				logger.Print("status ", v.Status, " ")
				return nil
			},
		}), echoware.Gzip())
		router.GET("/", func(c echo.Context) error {
			h.ServeHTTP(c.Response(), c.Request())
			return nil
		})
		return router
	},
	"chi": func(h http.Handler, logs io.Writer) http.Handler {
		router := chi.NewRouter()
		router.Use(chiware.RequestLogger(&chiware.DefaultLogFormatter{Logger: log.New(logs, "", 0), NoColor: true}),
			chiware.Compress(5, "text/*"))
		router.Get("/", h.ServeHTTP)
		return router
	},
	"gorilla": func(h http.Handler, logs io.Writer) http.Handler {
		return handlers.LoggingHandler(logs, handlers.CompressHandler(h))
	},
	"gzhttp": func(h http.Handler, logs io.Writer) http.Handler {
		return handlers.LoggingHandler(logs, gzhttp.GzipHandler(h))
	},
}

// onEachStack runs test for each stack and call, with a client that accepts gzip and
// one that does not.
func onEachStack(t *testing.T, test func(t *testing.T, s stack, c call, gzip bool)) {
	for name, s := range stacks {
		for encoding, gzip := range map[string]bool{"gzip": true, "plain": false} {
			t.Run(name+" "+encoding, func(t *testing.T) {
				onEachCall(t, func(t *testing.T, c call) { test(t, s, c, gzip) })
			})
		}
	}
}

// A lineWriter passes on each write, which for a logger is a line.
type lineWriter chan string

func (w lineWriter) Write(p []byte) (int, error) { w <- string(p); return len(p), nil }

func TestMiddlewarePassesEventsAtOnce(t *testing.T) {
	for _, proto := range []string{"HTTP/1.1", "HTTP/2.0"} {
		t.Run(proto, func(t *testing.T) {
			onEachStack(t, func(t *testing.T, s stack, c call, gzip bool) {
				f, logs := newFeed(t, c, sse.WithHeartbeat(time.Hour)), make(lineWriter, 10)
				server := httptest.NewUnstartedServer(s(f, logs))
				server.Config.ErrorLog = log.New(logs, "net/http: ", 0)
				server.EnableHTTP2 = proto == "HTTP/2.0"
				server.StartTLS()
				t.Cleanup(server.Close)
				server.Client().Transport.(*http.Transport).DisableCompression = !gzip

				responses := make(chan *http.Response, 1)
				follow(t, server.Client(), server.URL, func(r *http.Response) error {
					responses <- r
					return gosse.DefaultValidator(r)
				}).checkText(t, f, verbatim)
				r := <-responses
				testkit.Equal(t, "protocol", r.Proto, proto)
				testkit.Equal(t, "compressed", r.Uncompressed, gzip)

				if c == detach && !gzip && !server.EnableHTTP2 { // so the handler returns
					if line := await(t, logs); !strings.Contains(line, " 200 ") {
						t.Errorf("the log has %q", line)
					}
				} else if len(logs) > 0 {
					t.Errorf("during the stream, the log has %q", <-logs)
				}
			})
		})
	}
}

// request serves h in memory, and returns the response to a GET.
func request(t *testing.T, h http.Handler, gzip bool) *http.Response {
	client, listen := inMemory(t)
	client.Transport.(*http.Transport).DisableCompression = !gzip
	var complaints strings.Builder
	server := &http.Server{Handler: h, WriteTimeout: time.Second, ErrorLog: log.New(&complaints, "", 0)}
	go server.Serve(listen())
	t.Cleanup(func() {
		server.Close()
		synctest.Wait()
		testkit.Equal(t, "the log of net/http", complaints.String(), "")
	})
	resp, err := client.Get("http://localhost/")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { resp.Body.Close() })
	return resp
}

func TestBehindMiddlewareAStreamOutlivesTheWriteTimeoutAndEndsProperly(t *testing.T) {
	onEachStack(t, func(t *testing.T, s stack, c call, gzip bool) {
		synctest.Test(t, func(t *testing.T) {
			f, logs := newFeed(t, c), make(lineWriter, 10)
			resp := request(t, s(f, logs), gzip)
			time.AfterFunc(time.Minute, func() {
				f.tx.Send(sse.Event{Data: "last"})
				f.tx.Close()
			})
			events := parse(t, resp.Body)
			testkit.Equal(t, "last event", events[len(events)-1].Data, "last")
			if line := await(t, logs); !strings.Contains(line, " 200 ") {
				t.Errorf("the log has %q", line)
			}
		})
	})
}

func TestBehindMiddlewareAStalledClientIsDropped(t *testing.T) {
	onEachStack(t, func(t *testing.T, s stack, c call, gzip bool) {
		synctest.Test(t, func(t *testing.T) {
			f, logs, results := newFeed(t, c), make(lineWriter, 10), make(chan error, 1)
			f.end = func(err error) { results <- err }
			request(t, s(f, logs), gzip)
			testkit.Send(t, f.tx, sse.Event{Data: "unread"})
			if err := await(t, results); !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Errorf("the result is %v", err)
			}
			await(t, logs) // the handler has returned
		})
	})
}

func TestMiddlewareInsideATimeoutHandlerGets500(t *testing.T) {
	onEachStack(t, func(t *testing.T, s stack, c call, gzip bool) {
		synctest.Test(t, func(t *testing.T) {
			resp := request(t, http.TimeoutHandler(s(newFeed(t, c), io.Discard), time.Minute, ""), gzip)
			body, err := io.ReadAll(resp.Body)
			if resp.StatusCode != 500 || !strings.Contains(string(body), "cannot stream through a *http.timeoutWriter") {
				t.Errorf("status %d, body %q, error %v", resp.StatusCode, body, err)
			}
		})
	})
}
