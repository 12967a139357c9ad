//go:build unix

package conformance

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

// behindNginx returns a client whose every request goes to f, through an nginx
// that has nothing but proxy_pass and the directives.
func behindNginx(t *testing.T, f *feed, directives string) *http.Client {
	upstream := httptest.NewServer(f)
	t.Cleanup(upstream.Close)
	dir := t.TempDir()
	socket, config := filepath.Join(dir, "s"), filepath.Join(dir, "nginx.conf")
	err := os.WriteFile(config, fmt.Appendf(nil, `
		daemon off; master_process off; pid pid; events {}
		http {
			access_log off;
			client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
			server { listen unix:%s; location / { proxy_pass %s; %s } }
		}`, socket, upstream.URL, directives), 0o600)
	if err != nil {
		t.Fatal(err)
	}
	background(t, exec.Command("nginx", "-e", "stderr", "-p", dir, "-c", config))

	return &http.Client{Timeout: patience, Transport: &http.Transport{
		DialContext: func(context.Context, string, string) (net.Conn, error) {
			for { // nginx gives no sign that it has started
				conn, err := net.Dial("unix", socket)
				if err == nil || t.Context().Err() != nil {
					return conn, err
				}
				time.Sleep(10 * time.Millisecond)
			}
		},
	}}
}

func TestNginxHoldsNothingBack(t *testing.T) {
	needInstalled(t)
	for name, directives := range map[string]string{
		"defaults": "",
		"HTTP1.1":  "proxy_http_version 1.1;",
		"gzip":     "gzip on; gzip_types text/event-stream;",
	} {
		t.Run(name, func(t *testing.T) {
			f := newFeed(sse.WithHeartbeat(time.Hour)) // so that none pushes an event through
			follow(t, behindNginx(t, f, directives), "http://localhost/", func(r *http.Response) error {
				if r.Uncompressed != (name == "gzip") {
					return fmt.Errorf("compressed: %v", r.Uncompressed)
				}
				return nil
			}).checkText(t, f, verbatim)
		})
	}
}

func TestHeartbeatsOutlastTheTimeoutOfNginx(t *testing.T) {
	needInstalled(t)
	resp, err := behindNginx(t, newFeed(sse.WithHeartbeat(100*time.Millisecond)), "proxy_read_timeout 2s;").Get("http://localhost/")
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	beats := 0
	for lines := bufio.NewScanner(resp.Body); beats < 25 && lines.Scan(); {
		if lines.Text() == ": heartbeat" {
			beats++
		}
	}
	testkit.Equal(t, "heartbeats", beats, 25)
}
