//go:build unix

package conformance

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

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
	s.up(t, newFeed(sse.WithHeartbeat(50*time.Millisecond))) // none of which may show
	browse(t, "http://"+addr+"/witness.html")
	w.checkText(t, s.feed, func(text string) string { return strings.ToValidUTF8(text, "\ufffd") })
	w.checkOutages(t, s)
}

// With no first event, the starting id is in a block that must dispatch nothing.
func TestChromiumResumesFromTheStartingID(t *testing.T) {
	needInstalled(t)
	mux, w := pages(t)
	f := newFeed()
	mux.HandleFunc("/events", func(w http.ResponseWriter, r *http.Request) {
		rx, err := f.tx.Resume(sse.LastEventID(r))
		if err != nil {
			rx = f.tx.Subscribe()
			rx.Close() // so the stream ends after its start
			defer f.tx.Send(sse.Event{Data: "sent in between"})
		}
		sse.Serve(w, r, rx, same)
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	browse(t, server.URL+"/witness.html")
	w.expect(t, sse.Event{Data: "sent in between"})
}

func TestSixStreamsBlockChromiumUnlessOverHTTP2(t *testing.T) {
	needInstalled(t)
	for outcome, wait := range map[string]time.Duration{"hung": time.Second, "answered": patience} {
		t.Run(outcome, func(t *testing.T) {
			mux, w := pages(t)
			mux.Handle("/events", newFeed())
			server := httptest.NewUnstartedServer(mux)
			server.EnableHTTP2 = outcome == "answered"
			server.StartTLS()
			t.Cleanup(server.Close)
			key := sha256.Sum256(server.Certificate().RawSubjectPublicKeyInfo)
			browse(t, fmt.Sprint(server.URL, "/six.html#", wait.Milliseconds()),
				"--ignore-certificate-errors-spki-list="+base64.StdEncoding.EncodeToString(key[:]))
			w.expect(t, sse.Event{Data: outcome})
		})
	}
}
