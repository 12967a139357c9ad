package cluster_test

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/broadcast/broadcast/cluster"
)

const firstRelease, firstReleaseWithKeys = "c641ad6", "9f6471b"

func TestOpensAStoreOfTheFirstRelease(t *testing.T) {
	ctx, dir := begin(t), t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/store-v1")))
	topic := openOf[quote](ctx, t, connect(t, startServer(t, storeIn(dir))), 4)
	rx := subscribeAt(ctx, t, topic, 0)
	expect(ctx, t, rx, 6, "-2 {C 200} {D 300} {E 400} {F 500}")
	positions, err := topic.SendBatch(ctx, []quote{{"G", 600}, {"H", 700}})
	must(t, err)
	equal(t, "positions", positions, []uint64{6, 7})
	expect(ctx, t, rx, 8, "{G 600} {H 700}")

	// Users save these, so they must never change either.
	want, epoch := "WYF4REYAZOMJGIKNDL7WJWDWYE", uint64(0x9700989c038917ae)
	if serverIs(2, 14, 6) {
		want, epoch = want+"-dnpnqlad3oir", 0xd45b5faee95893cc
	}
	equal(t, "ID", topic.ID(), want)
	equal(t, "epoch", rx.Bookmark().Epoch, epoch)
}

// checkOut extracts a commit of the repository's history. It returns the function that
// builds a program of testdata inside that.
func checkOut(t *testing.T, commit string) (build func(name string) (program string)) {
	if testing.Short() {
		t.Skip("builds a release")
	}
	t.Parallel()
	dir := t.TempDir()
	run := func(in string, args ...string) error {
		cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
		cmd.Dir = in
		out, err := cmd.CombinedOutput()
		if err != nil {
			return fmt.Errorf("%s: %w: %s", args[0], err, out)
		}
		return nil
	}
	if run("..", "git", "archive", "-o", filepath.Join(dir, "tree.tar"), commit) != nil {
		t.Skip("needs git and the commit", commit)
	}
	must(t, run(dir, "tar", "-xf", "tree.tar"))
	return func(name string) string {
		source := filepath.Join(dir, "cluster", name)
		must(t, os.CopyFS(source, os.DirFS("testdata/"+name)))
		must(t, run(source, "go", "build", "-buildvcs=false", "-o", "instance"))
		return filepath.Join(source, "instance")
	}
}

func TestBesideAnInstanceOfTheFirstRelease(t *testing.T) {
	program := checkOut(t, firstRelease)("released")
	shareATopicWith(t, program)
	t.Run("with a new option", func(t *testing.T) {
		ctx, srv := begin(t), startServer(t)
		open(ctx, t, connect(t, srv), 2, cluster.WithMaxBytes(4096))
		out, err := exec.CommandContext(ctx, program, "join", srv.ClientURL(), "1").CombinedOutput()
		if err == nil || !bytes.Contains(out, []byte("incompatible stream")) {
			t.Fatalf("the old instance ended with %v: %s", err, out)
		}
	})
}

func TestBesideAnInstanceOfTheFirstReleaseWithKeys(t *testing.T) {
	build := checkOut(t, firstReleaseWithKeys)
	shareATopicWith(t, build("released"))
	if serverIs(2, 12, 2) {
		shareAKeyWith(t, build("released-keys"))
	}
}

func shareATopicWith(t *testing.T, program string) {
	for _, creator := range []string{"old", "new"} {
		t.Run("created by the "+creator, func(t *testing.T) {
			ctx, srv := begin(t), startServer(t)
			nc := connect(t, srv)
			if creator == "new" {
				open(ctx, t, nc, 1024).Close()
			}
			var printed, complaints bytes.Buffer
			old := exec.CommandContext(ctx, program, "join", srv.ClientURL(), "512")
			old.Stdout, old.Stderr = &printed, &complaints
			must(t, old.Start())
			poll(t, "the old instance to send", func() bool {
				stream, err := operator(t, nc).Stream(ctx, streamName)
				return err == nil && stream.CachedInfo().State.Msgs > 0
			})

			topic := open(ctx, t, nc, 1024)
			for v := 0; v < 512; v += 8 {
				_, err := topic.Send(ctx, v)
				must(t, err)
				_, err = topic.SendBatch(ctx, numbers(v+1, v+8))
				must(t, err)
			}
			if err := old.Wait(); err != nil {
				t.Fatal(err, complaints.String())
			}
			expect(ctx, t, subscribeAt(ctx, t, topic, 0), 1024, strings.Join(strings.Fields(printed.String()), " "))
		})
	}
}

// Both instances have only the permissions that the release documents.
func shareAKeyWith(t *testing.T, program string) {
	const each = 128
	for _, creator := range []string{"old", "new"} {
		t.Run("keys created by the "+creator, func(t *testing.T) {
			ctx, srv := begin(t), startWith(t, permitting(releasedKeyPermissions))
			nc := connect(t, srv)
			if creator == "new" {
				openKeys(ctx, t, nc, 2*each).Close()
			}
			var printed, complaints bytes.Buffer
			old := exec.CommandContext(ctx, program, srv.ClientURL(), fmt.Sprint(each))
			old.Stdout, old.Stderr = &printed, &complaints
			must(t, old.Start())
			poll(t, "the old instance to subscribe", func() bool {
				stream, err := operator(t, nc).Stream(ctx, streamName)
				return err == nil && stream.CachedInfo().State.Msgs > 0
			})

			rooms := openKeys(ctx, t, nc, 2*each)
			rx := subscribeKeyAt(ctx, t, rooms, "k", 0)
			for v := range each {
				_, err := rooms.Send(ctx, "k", v)
				must(t, err)
			}
			if err := old.Wait(); err != nil {
				t.Fatal(err, complaints.String())
			}
			lines := slices.Collect(strings.Lines(printed.String()))
			equal(t, "messages of the old instance", len(lines), 2*each)
			for _, line := range lines {
				equal(t, "message and bookmark", fmt.Sprintln(next(ctx, rx, 1), rx.Bookmark()), line)
			}

			b := rx.Bookmark()
			b.Position -= 3
			out, err := exec.CommandContext(ctx, program, srv.ClientURL(), fmt.Sprint(each), b.String()).CombinedOutput()
			equal(t, "what the old instance resumes with", string(out), strings.Join(lines[2*each-3:], ""))
			must(t, err)
			must(t, nc.LastError())
		})
	}
}
