package cluster_test

import (
	"fmt"
	"hash/crc32"
	"maps"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
)

// The literals here are what users have stored. They must never change.
func TestWritesFormatKeys1(t *testing.T) {
	ctx, nc := beginKeys(t), connect(t, startServer(t))
	rooms := openKeysOf[quote](ctx, t, nc, 100)
	epoch := subscribeLast(ctx, t, rooms, "a b.é", 0).Bookmark().Epoch
	_, err := rooms.Send(ctx, "a b.é", quote{"X", 100})
	must(t, err)

	stream := streamOf(ctx, t, nc)
	cfg := stream.CachedInfo().Config
	root := regexp.MustCompile(`^broadcast\.t\.[A-Z2-7]+`).FindString(cfg.Subjects[0])
	equal(t, "version", cfg.Metadata["broadcast.format"], "keys-1")
	equal(t, "subjects", cfg.Subjects, []string{root + ".key.>"})
	equal(t, "republish", *cfg.RePublish, jetstream.RePublish{Source: root + ".key.>", Destination: root + ".live.>"})
	equal(t, "max_msgs_per_subject", cfg.MaxMsgsPerSubject, 128)
	if stream.DeleteMsg(ctx, 2) == nil {
		t.Error("the stream lets a key's last message be deleted")
	}

	var link uint32
	for i, payload := range []string{"", `{"symbol":"X","cents":100}`} {
		msg, err := stream.GetMsg(ctx, uint64(i+1))
		must(t, err)
		equal(t, "subject", msg.Subject, root+".key.a%20b%2E%C3%A9")
		equal(t, "payload", string(msg.Data), payload)
		equal(t, "condition", msg.Header.Get("Nats-Expected-Last-Subject-Sequence"), fmt.Sprint(i))
		stamp := fmt.Sprintf("%016x-%d %08x", epoch, i, link)
		link = crc32.ChecksumIEEE(fmt.Appendf(nil, "%s %s %d %s", msg.Subject, msg.Header.Get("Nats-Msg-Id"), i, stamp))
		equal(t, "stamp", msg.Header.Get("Broadcast-Stamp"), fmt.Sprintf("%s %08x", stamp, link))
	}
}

func TestOpensAStoreOfFormatKeys1(t *testing.T) {
	ctx, dir := beginKeys(t), t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/store-keys-1")))
	rooms := openKeysOf[quote](ctx, t, connect(t, startServer(t, storeIn(dir))), 4)
	for _, c := range []struct {
		key   string
		epoch uint64
		next  uint64
		want  string
	}{
		{"lobby", 0x7a7de47062eb4f34, 6, "-2 {C 200} {D 300} {E 400} {F 500}"},
		{"a b.é", 0xbf91560c2ac23819, 2, "{A 0} ?1"},
		{"", 0xa38e6d2884b4ed64, 0, ""},
	} {
		rx := resume(ctx, t, rooms, c.key, broadcast.Bookmark{Epoch: c.epoch})
		expect(ctx, t, rx, c.next, c.want)
		_, err := rooms.Send(ctx, c.key, quote{"G", 600})
		must(t, err)
		expect(ctx, t, rx, c.next+1, "{G 600}")
	}
}

func TestForeignMessagesStopNoKey(t *testing.T) {
	ctx, srv, log := beginKeys(t), startServer(t), new(recorder)
	nc := connect(t, srv, quiet)
	sender, rooms := openKeys(ctx, t, nc, 64), openKeys(ctx, t, connect(t, srv, quiet), 64, log.option())
	rx, subject := subscribeLast(ctx, t, rooms, "k", 0), subjectOf(ctx, t, nc, "k")
	sendTo(ctx, t, sender, "k", 0, 1)
	first, err := streamOf(ctx, t, nc).GetLastMsgForSubject(ctx, subject)
	must(t, err)

	want, position := []string{"0"}, 1
	for _, run := range [][]string{
		{"NATS/1.0\r\nA: b"},
		{"NATS/1.0\r\nStatus: 404", "NATS/1.0\r\nStatus: 204\r\nNats-Num-Pending: 0", "NATS/1.0 503"},
		{"NATS/1.0\r\nNats-Sequence: 999\r\nNats-Last-Sequence: 998\r\nNats-Subject: other"},
		{"NATS/1.0\r\nBroadcast-Stamp: nonsense", "NATS/1.0\r\nBroadcast-Stamp: " + first.Header.Get("Broadcast-Stamp")},
		{"NATS/1.0\r\nno colon"},
		{"not a header block", "NATS/1.0\r\nno colon", "NATS/1.0\r\nA: b"},
	} {
		for _, headers := range run {
			publishRaw(t, srv, subject, headers+"\r\n\r\n")
			want, position = append(want, fmt.Sprint("?", position)), position+1
		}
		equal(t, "position of a new receiver", subscribeLast(ctx, t, sender, "k", 0).Position(), uint64(position))
		sendTo(ctx, t, openKeys(ctx, t, nc, 64), "k", position, position+1)
		want, position = append(want, fmt.Sprint(position)), position+1
	}

	// Neither of these is stored.
	live := strings.Replace(subject, ".key.", ".live.", 1)
	must(t, nc.Publish(live, []byte("77")))
	replayed := maps.Clone(first.Header)
	replayed.Set("Nats-Sequence", "999")
	must(t, nc.PublishMsg(&nats.Msg{Subject: live, Header: replayed, Data: []byte("77")}))
	sendTo(ctx, t, sender, "k", position, position+1)
	all := strings.Join(append(want, fmt.Sprint(position)), " ")

	expect(ctx, t, rx, uint64(position+1), all)
	expect(ctx, t, subscribeLast(ctx, t, openKeys(ctx, t, nc, 64), "k", 64), uint64(position+1), all)
	if lines := log.all(); len(lines) != 6 || !strings.Contains(lines[0], "key=k") || !strings.Contains(lines[0], "not written by Topics.Send") {
		t.Errorf("log = %q, want a line for each run", lines)
	}
}

func TestKeyWithOnlyForeignMessages(t *testing.T) {
	ctx, nc := beginKeys(t), connect(t, startServer(t))
	rooms := openKeys(ctx, t, nc, 2)
	publish := func() {
		_, err := operator(t, nc).Publish(ctx, subjectOf(ctx, t, nc, "k"), []byte("77"))
		must(t, err)
	}
	publish()
	rx := subscribeLast(ctx, t, rooms, "k", 2)
	sendTo(ctx, t, rooms, "k", 0, 1)
	expect(ctx, t, rx, 1, "0")
	for position := range uint64(3) { // which leave no stamp to count from
		publish()
		expect(ctx, t, rx, position+2, fmt.Sprint("?", position+1))
	}
	sendTo(ctx, t, openKeys(ctx, t, nc, 2), "k", 0, 1)
	equal(t, "received", next(ctx, rx, 1), "0")
}
