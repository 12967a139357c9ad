package cluster_test

import (
	"bufio"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/broadcast/broadcast/cluster"
	"github.com/broadcast/broadcast/sse"
)

// wantServed checks what sse.Serve makes of 0, a message that does not decode, and
// 2, on a topic that has been closed.
func wantServed(t *testing.T, rx *cluster.Receiver[int]) {
	t.Helper()
	w, epoch := httptest.NewRecorder(), fmt.Sprintf("%016x", rx.Bookmark().Epoch)
	must(t, sse.Serve(w, httptest.NewRequest("GET", "/", nil), rx, func(v int) sse.Event { return sse.Event{Data: fmt.Sprint(v)} }))
	var got []string
	for block := range strings.SplitSeq(strings.TrimSpace(w.Body.String()), "\n\n") {
		fields := make(map[string]string)
		for line := range strings.Lines(block) {
			name, value, _ := strings.Cut(line, ":")
			fields[name] = strings.TrimSpace(value)
		}
		got = append(got, strings.TrimSpace(fields["id"]+" "+fields["data"]+" "+fields["event"]))
	}
	equal(t, "events", got, []string{epoch + "-0", epoch + "-1 0", epoch + "-2 1 missed", epoch + "-3 2"})
}

func TestServeATopic(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	sender, topic := openOf[any](ctx, t, nc, 8), open(ctx, t, nc, 8)
	rx := subscribe(ctx, t, topic)
	_, err := sender.SendBatch(ctx, []any{0, "not a number", 2})
	must(t, err)
	arrived(ctx, t, topic, 2)
	topic.Close()
	wantServed(t, rx)
}

func TestServeAKey(t *testing.T) {
	ctx, nc := beginKeys(t), connect(t, startServer(t))
	sender, rooms := openKeysOf[any](ctx, t, nc, 8), openKeys(ctx, t, nc, 8)
	rx, twin := subscribeLast(ctx, t, rooms, "k", 0), subscribeLast(ctx, t, rooms, "k", 0)
	for _, v := range []any{0, "not a number", 2} {
		_, err := sender.Send(ctx, "k", v)
		must(t, err)
	}
	expect(ctx, t, twin, 3, "0 ?1 2")
	rooms.Close()
	wantServed(t, rx)
}

// Len counts three messages, of which the last cannot arrive until the client has the others.
func TestDetachSendsWhatHasArrived(t *testing.T) {
	ctx, nc := beginKeys(t), connect(t, startServer(t))
	sendTo(ctx, t, openKeys(ctx, t, nc, 8), "k", 0, 3)
	codec, release := stalledAt(t, 2)
	rooms := openKeys(ctx, t, nc, 8, codec)
	rx, returned, ended := subscribeLast(ctx, t, rooms, "k", 3), make(chan struct{}), make(chan error, 1)
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer close(returned)
		event := func(v int) sse.Event { return sse.Event{Data: fmt.Sprint(v)} }
		sse.Detach(w, r, rx, event, func(err error) { ended <- err }, sse.WithHeartbeat(time.Hour))
	}))
	defer web.Close()
	request, err := http.NewRequestWithContext(ctx, "GET", web.URL, nil)
	must(t, err)
	response, err := web.Client().Do(request)
	must(t, err)
	defer response.Body.Close()
	lines := bufio.NewScanner(response.Body)
	data := func() string {
		for lines.Scan() {
			if value, ok := strings.CutPrefix(lines.Text(), "data:"); ok {
				return strings.TrimSpace(value)
			}
		}
		return "the end"
	}

	<-returned
	equal(t, "events", data()+data(), "01")
	equal(t, "Len", rx.Len(), 1)
	release()
	equal(t, "event", data(), "2")
	rooms.Close()
	equal(t, "event", data(), "the end")
	must(t, <-ended)
	equal(t, "receivers", rooms.Totals().Receivers, 0)
}
