//go:build unix

package conformance

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	gosse "github.com/tmaxmax/go-sse"

	"github.com/broadcast/broadcast/internal/testing/testkit"
)

// onAnyPort takes the place of ListenAndServe, since the README's port may be in use.
const onAnyPort = `package main

import ("fmt"; "net"; "net/http")

func onAnyPort(_ string, h http.Handler) error {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	fmt.Printf("http://%s\n", ln.Addr())
	return http.Serve(ln, h)
}`

// startReadmeServer compiles and runs the server in the README, and returns its URL.
func startReadmeServer(t *testing.T) (site string) {
	readme, err := os.ReadFile("../../README.md")
	if err != nil {
		t.Fatal(err)
	}
	code := regexp.MustCompile("(?s)## To browsers\n.*?```go\n(.*?)```").FindSubmatch(readme)
	if code == nil {
		t.Fatal("the README has no server")
	}
	dir := t.TempDir()
	main, listen, program := filepath.Join(dir, "main.go"), filepath.Join(dir, "listen.go"), filepath.Join(dir, "server")
	if err := errors.Join(
		os.WriteFile(main, []byte(strings.Replace(string(code[1]), "http.ListenAndServe", "onAnyPort", 1)), 0o600),
		os.WriteFile(listen, []byte(onAnyPort), 0o600),
	); err != nil {
		t.Fatal(err)
	}
	if out, err := exec.Command("go", "build", "-o", program, main, listen).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}

	cmd := exec.Command(program)
	out, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	background(t, cmd)
	if _, err := fmt.Fscan(out, &site); err != nil {
		t.Fatal(err)
	}
	return site
}

func TestTheServerInTheReadme(t *testing.T) {
	site, client := startReadmeServer(t), &http.Client{Timeout: patience}
	ok := func(resp *http.Response, err error) *http.Response {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { resp.Body.Close() })
		testkit.Equal(t, "status of "+resp.Request.URL.Path, resp.StatusCode, http.StatusOK)
		return resp
	}
	firstMessage := func(stream *http.Response) gosse.Event {
		for e, err := range gosse.Read(stream.Body, nil) {
			if err != nil || e.Data != "" { // go-sse yields the starting id too
				return e
			}
		}
		return gosse.Event{}
	}

	page := ok(client.Get(site))
	text, _ := io.ReadAll(page.Body)
	if kind := page.Header.Get("Content-Type"); !strings.HasPrefix(kind, "text/html") || !strings.Contains(string(text), "EventSource") {
		t.Errorf("the page is %s: %s", kind, text)
	}

	live := ok(client.Get(site + "/events"))
	for _, text := range []string{"one", "two"} {
		ok(client.PostForm(site+"/say", url.Values{"text": {text}}))
	}
	one := firstMessage(live)
	late := firstMessage(ok(client.Get(site + "/events")))
	back := firstMessage(ok(client.Get(site + "/events?last_event_id=" + one.LastEventID)))
	testkit.Equal(t, "for a live, a late and a returning client", []string{one.Data, late.Data, back.Data}, []string{"one", "one", "two"})
}
