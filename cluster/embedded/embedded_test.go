package embedded_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster"
	"github.com/broadcast/broadcast/cluster/embedded"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// sendOne runs a server on dir for one send, and returns its position.
func sendOne(t *testing.T, dir string) uint64 {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	srv, err := embedded.Start(dir)
	must(err)
	defer srv.Close()
	if !strings.HasPrefix(srv.URL(), "nats://127.0.0.1:") {
		t.Fatalf("URL = %q, want loopback", srv.URL())
	}
	nc, err := nats.Connect(srv.URL(), nats.NoReconnect())
	must(err)
	defer nc.Close()
	topic, err := cluster.Open[int](t.Context(), nc, "t", 1)
	must(err)
	defer topic.Close()
	position, err := topic.Send(t.Context(), 0)
	must(err)
	must(srv.Close())
	return position
}

func TestDirectoryOutlivesTheServer(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "store")
	for want := range uint64(2) {
		if got := sendOne(t, dir); got != want {
			t.Errorf("position = %d, want %d", got, want)
		}
	}
}

func TestTemporaryDirectoryIsRemoved(t *testing.T) {
	tmp := t.TempDir()
	t.Setenv("TMPDIR", tmp)
	sendOne(t, "")
	if left, err := os.ReadDir(tmp); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestUnusableDirectory(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := embedded.Start(file); err == nil || !strings.Contains(err.Error(), "directory") {
		t.Errorf("error = %v, want one about the directory", err)
	}
}

func TestZeroServer(t *testing.T) {
	defer func() {
		if msg := fmt.Sprint(recover()); !strings.Contains(msg, "get one from Start") {
			t.Errorf("panic = %s", msg)
		}
	}()
	new(embedded.Server).URL()
}
