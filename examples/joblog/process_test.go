//go:build unix

package main

import (
	"bufio"
	"bytes"
	"flag"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"
)

var installed = flag.Bool("installed", false, "run the test that needs chromium on PATH")

func TestMain(m *testing.M) {
	if os.Getenv("JOBLOG_RUN_MAIN") != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

// background runs cmd, and the processes that it starts, until the test ends.
func background(t *testing.T, cmd *exec.Cmd) {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr, cmd.SysProcAttr = &stderr, &syscall.SysProcAttr{Setpgid: true}
	equal(t, "start", cmd.Start(), nil)
	t.Cleanup(func() {
		if cmd.ProcessState == nil {
			syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
			cmd.Wait()
		}
		if t.Failed() {
			t.Logf("%s said:\n%s", cmd.Path, &stderr)
		}
	})
}

func TestTheProgramServesItsDemoOnLoopback(t *testing.T) {
	cmd := exec.Command(os.Args[0])
	cmd.Env = append(os.Environ(), "JOBLOG_RUN_MAIN=1", "GORACE=atexit_sleep_ms=0")
	stdout, err := cmd.StdoutPipe()
	equal(t, "pipe", err, nil)
	background(t, cmd)
	url, _ := bufio.NewReader(stdout).ReadString('\n')
	port, ok := strings.CutPrefix(strings.TrimSpace(url), "http://127.0.0.1:")
	if !ok {
		t.Fatalf("printed %q", url)
	}
	s := site{"127.0.0.1:" + port, new(net.Dialer).DialContext}
	equal(t, "page", s.do("GET", "/", nil), "200 "+strings.TrimSpace(string(page)))

	var viewers []*viewer
	for _, p := range protocols {
		v := p.view(t, s, "demo", "")
		v.expect("line started demo", "line test 1 of 60 passed")
		viewers = append(viewers, v)
	}
	equal(t, "signal", cmd.Process.Signal(syscall.SIGTERM), nil)
	equal(t, "exit", cmd.Wait(), nil)
	for _, v := range viewers {
		e, err := v.next()
		for err == nil && e.Type == "line" {
			e, err = v.next()
		}
		if !v.shutDown(err) {
			t.Errorf("%s: got %v, %v in place of the close", v.name, e, err)
		}
	}
}

// browse shows url in headless Chromium until the test ends.
func browse(t *testing.T, url string) {
	profile, err := os.MkdirTemp("", "chromium")
	equal(t, "profile", err, nil)
	t.Cleanup(func() { os.RemoveAll(profile) }) // t.TempDir would fail the test on a late write
	flags := []string{"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
		"--disable-background-networking", "--disable-component-update", "--user-data-dir=" + profile,
		"--remote-debugging-port=0", // without which it exits once the page has loaded
		"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"}
	if os.Geteuid() == 0 {
		flags = append(flags, "--no-sandbox")
	}
	cmd := exec.Command("chromium", append(flags, url)...)
	cmd.Env = append(os.Environ(), "TMPDIR="+profile, "XDG_CONFIG_HOME="+profile)
	background(t, cmd)
}

// witness shows the page in a frame, and keeps reporting the text of its links, status and log.
const witness = `<!doctype html><iframe src="/?job=build"></iframe><script>
onload = async () => {
  for (;;) {
    const parts = frames[0].document.querySelectorAll("nav a[href^='?'], #status, #log div");
    await fetch("/report", {method: "POST", body: [...parts].map(e => e.textContent).join("|")}).catch(() => {});
    await new Promise(resolve => setTimeout(resolve, 20));
  }
};
</script>`

func TestThePageInChromium(t *testing.T) {
	if !*installed {
		t.Skip("needs -installed; .ci/browser runs it")
	}
	s, reports := newServer(), make(chan string)
	mux := s.routes()
	mux.HandleFunc("GET /witness", func(w http.ResponseWriter, _ *http.Request) { io.WriteString(w, witness) })
	mux.HandleFunc("POST /report", func(_ http.ResponseWriter, r *http.Request) {
		text, _ := io.ReadAll(r.Body)
		select {
		case reports <- string(text):
		case <-r.Context().Done():
		}
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	shows := func(want string) {
		t.Helper()
		timeout := time.After(time.Minute)
		for got := ""; got != want; {
			select {
			case got = <-reports:
			case <-timeout:
				t.Fatalf("the page shows %.300q, want %.300q", got, want)
			}
		}
	}

	const markup = `<img src=x><b>&amp;</b>`
	s.start("build")
	s.logs.Send("build", markup)
	browse(t, server.URL+"/witness")
	shows("build|Following.|started build|" + markup)

	server.CloseClientConnections()
	s.logs.Send("build", "meanwhile")
	shows("build|Following.|started build|" + markup + "|meanwhile")

	// The log is replaced, as by a restart, and the new one has outgrown its history.
	s.logs.CloseTopic("build", nil)
	s.start("build")
	for range keptLines {
		s.logs.Send("build", "x")
	}
	s.logs.Finish("build", outcome("failed: "+markup))
	shows("build|Ended: failed: " + markup + "|1 line(s) are no longer kept." + strings.Repeat("|x", keptLines))
}
