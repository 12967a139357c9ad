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

// startNginx starts an nginx that has nothing but proxy_pass and the directives. It
// returns once that listens.
func startNginx(t *testing.T, upstream, directives string) (socket string) {
	dir, err := os.MkdirTemp("", "nginx") // t.TempDir can be too long for a socket's address
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	socket, config := filepath.Join(dir, "s"), filepath.Join(dir, "nginx.conf")
	err = os.WriteFile(config, fmt.Appendf(nil, `
		daemon off; master_process off; pid pid; events {}
		http {
			access_log off;
			client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
			server { listen unix:%s; location / { proxy_pass %s; %s } }
		}`, socket, upstream, directives), 0o600)
	if err != nil {
		t.Fatal(err)
	}
	background(t, exec.Command("nginx", "-e", "stderr", "-p", dir, "-c", config))
	for began := time.Now(); ; time.Sleep(10 * time.Millisecond) { // nginx gives no sign that it has started
		conn, err := net.Dial("unix", socket)
		if err == nil {
			conn.Close()
			return socket
		} else if time.Since(began) > patience {
			t.Fatal(err)
		}
	}
}

// behindNginx returns a client whose every request goes to f, through an nginx for
// each set of directives. The first is next to f.
func behindNginx(t *testing.T, f *feed, directives ...string) *http.Client {
	server := httptest.NewServer(f)
	t.Cleanup(server.Close)
	upstream, socket := server.URL, ""
	for _, d := range directives {
		socket = startNginx(t, upstream, d)
		upstream = "http://unix:" + socket
	}
	return &http.Client{Timeout: patience, Transport: &http.Transport{
		DialContext: func(context.Context, string, string) (net.Conn, error) { return net.Dial("unix", socket) },
	}}
}

func TestNginxHoldsNothingBack(t *testing.T) {
	needInstalled(t)
	for name, directives := range map[string][]string{
		"HTTP1.0":      {"proxy_http_version 1.0;"},
		"HTTP1.1":      {"proxy_http_version 1.1;"},
		"gzip":         {"gzip on; gzip_types text/event-stream;"},
		"two in a row": {"proxy_pass_header X-Accel-Buffering;", ""},
	} {
		t.Run(name, func(t *testing.T) {
			onEachCall(t, func(t *testing.T, c call) {
				f := newFeed(t, c, sse.WithHeartbeat(time.Hour)) // so that none pushes an event through
				follow(t, behindNginx(t, f, directives...), "http://localhost/", func(r *http.Response) error {
					if r.Uncompressed != (name == "gzip") {
						return fmt.Errorf("compressed: %v", r.Uncompressed)
					}
					return nil
				}).checkText(t, f, verbatim)
			})
		})
	}
}

func TestHeartbeatsOutlastTheTimeoutOfNginx(t *testing.T) {
	needInstalled(t)
	onEachCall(t, func(t *testing.T, c call) {
		t.Parallel()
		f := newFeed(t, c, sse.WithHeartbeat(100*time.Millisecond))
		resp, err := behindNginx(t, f, "proxy_read_timeout 2s;").Get("http://localhost/")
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
	})
}
