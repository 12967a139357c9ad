//go:build unix

package conformance

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

// browse shows url in headless Chromium until the test ends.
func browse(t *testing.T, url string, flags ...string) {
	profile, err := os.MkdirTemp("", "chromium")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(profile) }) // t.TempDir would fail the test on a late write
	flags = append(flags, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
		"--disable-background-networking", "--disable-component-update", "--user-data-dir="+profile,
		"--remote-debugging-port=0", // without which it exits once the page has loaded
		"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	if os.Geteuid() == 0 {
		flags = append(flags, "--no-sandbox")
	}
	cmd := exec.Command("chromium", append(flags, url)...)
	cmd.Env = append(os.Environ(), "TMPDIR="+profile, "XDG_CONFIG_HOME="+profile)
	background(t, cmd)
}

// pages serves testdata, and passes on what its scripts report.
func pages(t *testing.T) (*http.ServeMux, witness) {
	mux, reports := http.NewServeMux(), make(witness, 100)
	mux.Handle("/", http.FileServer(http.Dir("testdata")))
	var next atomic.Int64
	mux.HandleFunc("POST /report", func(_ http.ResponseWriter, r *http.Request) {
		var report struct {
			Seq int64
			sse.Event
		}
		if err := json.NewDecoder(r.Body).Decode(&report); err != nil {
			t.Error(err)
		}
		if next.CompareAndSwap(report.Seq, report.Seq+1) { // Chromium repeats a request that was cut
			reports <- report.Event
		}
	})
	return mux, reports
}

func TestChromiumResumesThroughOutages(t *testing.T) {
	needInstalled(t)
	onEachCall(t, func(t *testing.T, c call) {
		mux, w := pages(t)
		addr := "127.0.0.1:0"
		s := &site{mux: mux, listen: func() net.Listener {
			ln, err := net.Listen("tcp", addr)
			if err != nil {
				t.Fatal(err)
			}
			addr = ln.Addr().String()
			return ln
		}}
		s.up(t, newFeed(t, c, sse.WithHeartbeat(50*time.Millisecond))) // none of which may show
		browse(t, "http://"+addr+"/witness.html")
		w.checkText(t, s.feed, func(text string) string { return strings.ToValidUTF8(text, "\ufffd") })
		w.checkOutages(t, s)
	})
}

// Each step answers one request, and the next request shows which id the browser kept.
func TestChromiumKeepsTheRightID(t *testing.T) {
	needInstalled(t)
	onEachCall(t, func(t *testing.T, c call) {
		mux, w := pages(t)
		ids, steps := make(chan string), make(chan http.HandlerFunc)
		mux.HandleFunc("/events", func(w http.ResponseWriter, r *http.Request) {
			select {
			case ids <- r.Header.Get("Last-Event-ID"):
				(<-steps)(w, r)
			case <-t.Context().Done():
			}
		})
		server := httptest.NewServer(mux)
		t.Cleanup(server.Close)
		browse(t, server.URL+"/witness.html")

		// step streams the messages through a channel of one, and returns the id of their end.
		step := func(wantID string, messages []sse.Event, opts ...sse.Option) (id string) {
			t.Helper()
			testkit.Equal(t, "id", await(t, ids), wantID)
			tx, rx := broadcast.Channel[sse.Event](1)
			last := broadcast.Bookmark{Epoch: rx.Bookmark().Epoch, Position: uint64(len(messages))}
			tx.SendBatch(messages)
			tx.Close()
			steps <- func(w http.ResponseWriter, r *http.Request) { c.stream(w, r, rx, nil, append(opts, soon)...) }
			return last.String()
		}
		one, bye := numbered("m", 1), sse.Event{Data: "bye"}
		id := step("", nil) // the starting id alone, which dispatches nothing

		id = step(id, one, sse.WithFilter(func(sse.Event) bool { return false }), sse.WithEnd(func(error) (sse.Event, bool) { return bye, true }))
		w.expect(t, bye)

		step(id, numbered("m", 2), sse.WithID(func(e sse.Event) string { return "own " + e.Data }))
		w.expect(t, sse.Event{Type: "missed", Data: "1"}, sse.Event{Data: "m1"})

		testkit.Equal(t, "id", await(t, ids), "own m1")
		steps <- clusterHandler(unreachable{})
		testkit.Equal(t, "id after the outage of a cluster", await(t, ids), "own m1")
		steps <- http.NotFound
	})
}

// A cuttingListener's connections pass on only so many bytes in all. The write that
// goes beyond waits for cut and then closes its connection, and later ones are spared.
type cuttingListener struct {
	net.Listener
	left atomic.Int64
	cut  <-chan struct{}
}

func (l *cuttingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return cuttingConn{conn, l}, err
}

type cuttingConn struct {
	net.Conn
	l *cuttingListener
}

func (c cuttingConn) Write(p []byte) (int, error) {
	fits := int(c.l.left.Add(-int64(len(p)))) + len(p)
	if fits < 0 || fits >= len(p) {
		return c.Conn.Write(p)
	}
	c.Conn.Write(p[:fits])
	<-c.l.cut
	c.Close()
	return fits, net.ErrClosed
}

func TestChromiumGetsTheWholeOfASnapshotThatWasCutOff(t *testing.T) {
	needInstalled(t)
	rows := slices.Repeat([]sse.Event{{Type: "unreported", Data: strings.Repeat("x", 300)}}, 1000)
	rows[280], rows[999] = sse.Event{Data: "row 280"}, sse.Event{Data: "the last row"}
	onEachCall(t, func(t *testing.T, c call) {
		mux, w := pages(t)
		mux.Handle("/events", newFeed(t, c, sse.WithFirst(rows...)))
		server := httptest.NewUnstartedServer(mux)
		ctx, cut := context.WithCancel(t.Context())
		defer cut()
		ln := &cuttingListener{Listener: server.Listener, cut: ctx.Done()}
		ln.left.Store(150_000)
		server.Listener = ln
		server.Start()
		t.Cleanup(server.Close)
		browse(t, server.URL+"/witness.html")
		w.expect(t, fresh, rows[280])
		cut()
		w.expect(t, fresh, rows[280], rows[999])
	})
}

func TestSixStreamsBlockChromiumUnlessOverHTTP2(t *testing.T) {
	needInstalled(t)
	for outcome, wait := range map[string]time.Duration{"hung": time.Second, "answered": patience} {
		t.Run(outcome, func(t *testing.T) {
			onEachCall(t, func(t *testing.T, c call) {
				mux, w := pages(t)
				mux.Handle("/events", newFeed(t, c))
				server := httptest.NewUnstartedServer(mux)
				server.EnableHTTP2 = outcome == "answered"
				server.StartTLS()
				t.Cleanup(server.Close)
				key := sha256.Sum256(server.Certificate().RawSubjectPublicKeyInfo)
				browse(t, fmt.Sprint(server.URL, "/six.html#", wait.Milliseconds()),
					"--ignore-certificate-errors-spki-list="+base64.StdEncoding.EncodeToString(key[:]))
				w.expect(t, sse.Event{Data: outcome})
			})
		})
	}
}
