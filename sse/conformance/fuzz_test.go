package conformance

import (
	"io"
	"net/http/httptest"
	"strings"
	"testing"

	gosse "github.com/tmaxmax/go-sse"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

// FuzzEncoder sends any event between two others. The padding of the first, which has
// no id, moves it across the end of a write.
func FuzzEncoder(f *testing.F) {
	for _, e := range awkward {
		f.Add(e.Type, e.Data[:min(len(e.Data), 100)], uint16(0), uint64(0))
	}
	f.Add("type", "a\r\nb", uint16(65420), uint64(1<<40))
	f.Fuzz(func(t *testing.T, kind, data string, padding uint16, origin uint64) {
		before, e, after := sse.Event{Data: strings.Repeat("x", int(padding))}, sse.Event{Type: kind, Data: data}, sse.Event{Data: "after"}
		tx, rx := broadcast.Channel[sse.Event](2, testkit.WithOrigin(origin>>4))
		start := rx.Bookmark()
		testkit.Send(t, tx, e, after)
		tx.Close()
		w := httptest.NewRecorder()
		if err := sse.Serve(w, httptest.NewRequest("GET", "/", nil), rx, same, sse.WithFirst(before, e)); err != nil {
			t.Fatal(err)
		}

		var want []gosse.Event
		for i, e := range []sse.Event{before, e, e, after} {
			id := broadcast.Bookmark{Epoch: start.Epoch, Position: start.Position + uint64(max(i-1, 0))}
			e = arrivesAs(e)
			want = append(want, gosse.Event{LastEventID: id.String(), Type: e.Type, Data: e.Data})
		}
		want[0].LastEventID = ""
		testkit.Equal(t, "events", parse(t, w.Body), want)
	})
}

// FuzzOwnID checks that any id arrives as one id, and adds nothing to the stream.
func FuzzOwnID(f *testing.F) {
	for _, e := range awkward {
		f.Add(e.Data[:min(len(e.Data), 100)])
	}
	spaces := strings.NewReplacer("\r", " ", "\n", " ", "\x00", " ")
	f.Fuzz(func(t *testing.T, id string) {
		tx, rx := broadcast.Channel[sse.Event](1)
		testkit.Send(t, tx, sse.Event{Data: "a"})
		tx.Close()
		w := httptest.NewRecorder()
		err := sse.Serve(w, httptest.NewRequest("GET", "/", nil), rx, same,
			sse.WithFirst(sse.Event{Data: "first"}), sse.WithID(func(sse.Event) string { return id }))
		if err != nil {
			t.Fatal(err)
		}
		testkit.Equal(t, "events", parse(t, w.Body), []gosse.Event{{Data: "first"}, {LastEventID: spaces.Replace(id), Data: "a"}})
	})
}

// parse reads a stream to its end.
func parse(t *testing.T, stream io.Reader) (events []gosse.Event) {
	t.Helper()
	for e, err := range gosse.Read(stream, &gosse.ReadConfig{MaxEventSize: 1 << 30}) {
		if err != nil {
			t.Fatal(err)
		}
		events = append(events, e)
	}
	return events
}
