package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"github.com/broadcast/broadcast/cluster/embedded"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func expect(t *testing.T, url string, lines ...string) {
	t.Helper()
	var out strings.Builder
	if err := run(t.Context(), &out, url, "demo"); err != nil {
		t.Fatal(err)
	}
	for _, line := range lines {
		if !strings.Contains(out.String(), line+"\n") {
			t.Errorf("no %q in:\n%s", line, &out)
		}
	}
}

func TestEmbeddedServer(t *testing.T) {
	expect(t, "",
		"on A, position 1: hello from B",
		"on B, position 0: hello from A",
		"on B, position 2: sent while the client was away",
		"on B, position 3: (missed 12)",
		"on B, position 22: tick 20")
}

func TestOutsideServer(t *testing.T) {
	srv, err := embedded.Start(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer srv.Close()
	expect(t, srv.URL(), "on B, position 0: hello from A")
	expect(t, srv.URL(), "on B, position 23: hello from A", "on B, position 26: (missed 12)")
	if err := run(t.Context(), io.Discard, srv.URL(), "a.b"); err == nil || !strings.Contains(err.Error(), "'.'") {
		t.Errorf("error = %v, want one about the name", err)
	}
}

func TestRooms(t *testing.T) {
	srv, err := embedded.Start(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer srv.Close()
	want := regexp.MustCompile(`(?s)from A, id \w+-2: hello from B\n.*from B, id \w+-3: first while away\n.*missed nothing`)
	for _, url := range []string{"", srv.URL(), srv.URL()} {
		var out strings.Builder
		if err := runRooms(t.Context(), &out, url, "demo", false); err != nil || !want.MatchString(out.String()) {
			t.Errorf("on %q: error = %v after:\n%s", url, err, &out)
		}
	}
}

func TestRoomsTellAStaleClientAndWaitOutAnOutage(t *testing.T) {
	srv, err := embedded.Start(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer srv.Close()
	nc, err := nats.Connect(srv.URL())
	if err != nil {
		t.Fatal(err)
	}
	defer nc.Close()
	rooms, err := cluster.OpenTopics[string](t.Context(), nc, "rooms", roomCapacity)
	if err != nil {
		t.Fatal(err)
	}
	defer rooms.Close()
	web := httptest.NewServer(roomsHandler(rooms))
	defer web.Close()
	get := func() *http.Response {
		resp, err := web.Client().Get(web.URL + "/rooms/lobby?last_event_id=" + broadcast.Bookmark{Epoch: 1}.String())
		if err != nil {
			t.Fatal(err)
		}
		return resp
	}

	stale := get()
	defer stale.Body.Close()
	rooms.Close() // which ends that stream, and fails the next Resume
	if body, _ := io.ReadAll(stale.Body); !strings.Contains(string(body), "event: reset\n") {
		t.Errorf("a stale client got %q", body)
	}
	outage := get()
	defer outage.Body.Close()
	if body, _ := io.ReadAll(outage.Body); outage.StatusCode != http.StatusOK || len(body) != 0 {
		t.Errorf("during an outage: %s, %q", outage.Status, body)
	}
}
