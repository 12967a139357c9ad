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

// onAnyPort takes the place of ListenAndServe, since the program's port may be in use.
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

func readText(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(text), "\r\n", "\n")
}

// documentedCode returns the Go in docs/sse.md: a whole program, and then excerpts.
func documentedCode(t *testing.T) (program string, excerpts []string) {
	for _, m := range regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(readText(t, "../../docs/sse.md"), -1) {
		excerpts = append(excerpts, m[1])
	}
	if len(excerpts) < 2 {
		t.Fatalf("the page has %d pieces of Go", len(excerpts))
	}
	return excerpts[0], excerpts[1:]
}

func TestTheDocsQuoteCodeThatIsTested(t *testing.T) {
	oneLine := func(s string) string { return strings.Join(strings.Fields(s), " ") }
	program, excerpts := documentedCode(t)
	tested := program
	for _, path := range []string{"../example_test.go", "cluster_test.go", "listener_linux_test.go"} {
		tested += readText(t, path)
	}
	inPackageDoc := regexp.MustCompile(`(?m)(^//\t.*\n)+`).FindString(readText(t, "../doc.go"))
	for _, excerpt := range append(excerpts, strings.ReplaceAll(inPackageDoc, "//\t", "")) {
		if excerpt == "" || !strings.Contains(oneLine(tested), oneLine(excerpt)) {
			t.Errorf("no test has this code:\n%s", excerpt)
		}
	}
}

// startDocumentedServer compiles and runs the program in the docs, and returns its URL.
func startDocumentedServer(t *testing.T) (site string) {
	code, _ := documentedCode(t)
	dir := t.TempDir()
	main, listen, program := filepath.Join(dir, "main.go"), filepath.Join(dir, "listen.go"), filepath.Join(dir, "server")
	if err := errors.Join(
		os.WriteFile(main, []byte(strings.Replace(code, "http.ListenAndServe", "onAnyPort", 1)), 0o600),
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

func TestTheServerInTheDocs(t *testing.T) {
	site, client := startDocumentedServer(t), &http.Client{Timeout: patience}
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
			if err != nil || e.Type+e.Data != "" { // go-sse yields the starting id too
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

	room := site + "/rooms/lobby"
	live := ok(client.Get(room))
	for _, text := range []string{"one", "two"} {
		ok(client.PostForm(room, url.Values{"text": {text}}))
	}
	one := firstMessage(live)
	late := firstMessage(ok(client.Get(room)))
	back := firstMessage(ok(client.Get(room + "?last_event_id=" + one.LastEventID)))
	stale := firstMessage(ok(client.Get(room + "?last_event_id=0123456789abcdef-0")))
	testkit.Equal(t, "for a live, a late, a returning and a stale client",
		[]string{one.Data, late.Data, back.Data, stale.Type}, []string{"one", "one", "two", "reset"})

	// The only client of a room with no message leaves, and misses more than a new one gets.
	room = site + "/rooms/empty"
	only, id := ok(client.Get(room)), ""
	for e := range gosse.Read(only.Body, nil) {
		id = e.LastEventID
		break
	}
	only.Body.Close()
	for i := range 30 {
		ok(client.PostForm(room, url.Values{"text": {fmt.Sprint(i)}}))
	}
	testkit.Equal(t, "for the only client of a room", firstMessage(ok(client.Get(room+"?last_event_id="+id))).Data, "0")
}
