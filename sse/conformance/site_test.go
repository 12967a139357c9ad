package conformance

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

// patience ends a test that would otherwise hang. No passing test waits for it.
const patience = time.Minute

// awkward events are those that a careless encoder loses, splits or forges.
var awkward = []sse.Event{
	{},
	{Data: "a\rb\nc\r\nd\n\r"},
	{Data: " leading and trailing "},
	{Data: "\x00"},
	{Data: "\ufeffé\u2028"},
	{Data: "\xff, and cut short \xe2\x82"},
	{Data: "\n\nevent: x"},
	{Data: ": no comment\nid: 1\nretry: 1"},
	{Data: strings.Repeat("a long line\n", 10_000)},
	{Type: " spaced"},
	{Type: "a\ndata: forged\r\rid: 1", Data: "b"},
}

var (
	dataLines = strings.NewReplacer("\r\n", "\n", "\r", "\n")
	typeLines = strings.NewReplacer("\r", " ", "\n", " ")
)

// arrivesAs returns what a client must make of e.
func arrivesAs(e sse.Event) sse.Event {
	return sse.Event{Type: typeLines.Replace(e.Type), Data: dataLines.Replace(e.Data)}
}

func same(e sse.Event) sse.Event { return e }

// A call is one of the two ways to stream.
type call string

const (
	serve  call = "Serve"
	detach call = "Detach"
)

func onEachCall(t *testing.T, test func(*testing.T, call)) {
	for _, c := range []call{serve, detach} {
		t.Run(string(c), func(t *testing.T) { test(t, c) })
	}
}

// stream gives the result to end, unless that is nil.
func (c call) stream(w http.ResponseWriter, r *http.Request, rx sse.Consumer[sse.Event], end func(error), opts ...sse.Option) {
	if c == detach {
		sse.Detach(w, r, rx, same, end, opts...)
	} else if err := sse.Serve(w, r, rx, same, opts...); end != nil {
		end(err)
	}
}

// soon spares a test the client's usual wait before it reconnects.
var soon = sse.WithRetry(50 * time.Millisecond)

// A feed is a handler that resumes its clients. Its first event says how it started.
type feed struct {
	call call
	tx   *broadcast.Sender[sse.Event]
	opts []sse.Option
	end  func(error) // may be nil
}

const capacity = 16

func newFeed(t *testing.T, c call, opts ...sse.Option) *feed {
	f := &feed{call: c, tx: broadcast.New[sse.Event](capacity, broadcast.WithHistory()), opts: opts}
	t.Cleanup(f.tx.Close)
	return f
}

var (
	fresh   = sse.Event{Type: "start", Data: "fresh"}
	resumed = sse.Event{Type: "start", Data: "resumed"}
)

func (f *feed) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	start := resumed
	rx, err := f.tx.Resume(sse.LastEventID(r))
	if err != nil {
		start, rx = fresh, f.tx.SubscribeLast(capacity)
	}
	f.call.stream(w, r, rx, f.end, append([]sse.Option{sse.WithFirst(start), soon}, f.opts...)...)
}

// numbered returns n events.
func numbered(prefix string, n int) (events []sse.Event) {
	for i := range n {
		events = append(events, sse.Event{Data: fmt.Sprint(prefix, i)})
	}
	return events
}

// A site is a server that can go down and come back at one address.
type site struct {
	listen func() net.Listener
	mux    *http.ServeMux // for all but the feed
	feed   *feed
	down   func()
}

func (s *site) up(t *testing.T, f *feed) {
	mux := http.NewServeMux()
	mux.Handle("/events", f)
	mux.Handle("/", s.mux)
	var conns sync.Map // since Close leaves those that Detach has taken
	server := &http.Server{Handler: mux, ConnState: func(c net.Conn, _ http.ConnState) { conns.Store(c, nil) }}
	s.feed, s.down = f, func() {
		server.Close()
		for c := range conns.Range {
			c.(net.Conn).Close()
		}
	}
	go server.Serve(s.listen())
	t.Cleanup(s.down)
}

// outage cuts every connection, and comes back with next, which has sent the events.
func (s *site) outage(t *testing.T, next *feed, events []sse.Event) {
	s.down()
	testkit.Send(t, next.tx, events...)
	s.up(t, next)
}

// A witness yields the events that a client has dispatched.
type witness chan sse.Event

func (w witness) expect(t *testing.T, events ...sse.Event) {
	t.Helper()
	for _, want := range events {
		select {
		case got := <-w:
			testkit.Equal(t, "event", got, want)
		case <-time.After(patience):
			t.Fatalf("%.80q never came", want)
		}
	}
}

// checkText sends each awkward event once the last has arrived, so anything that
// holds one back fails. The client turns text into what decode gives.
func (w witness) checkText(t *testing.T, f *feed, decode func(string) string) {
	t.Helper()
	w.expect(t, fresh)
	for _, e := range awkward {
		testkit.Send(t, f.tx, e)
		want := arrivesAs(e)
		want.Data = decode(want.Data)
		w.expect(t, want)
	}
}

func verbatim(text string) string { return text }

// checkOutages follows a client that has caught up through a lost connection, a gap
// and a restart.
func (w witness) checkOutages(t *testing.T, s *site) {
	t.Helper()
	few, many, anew := numbered("few", 3), numbered("many", capacity+5), numbered("anew", 2)
	s.outage(t, s.feed, few)
	w.expect(t, resumed)
	w.expect(t, few...)

	s.outage(t, s.feed, many)
	w.expect(t, resumed, sse.Event{Type: "missed", Data: "5"})
	w.expect(t, many[5:]...)

	s.outage(t, newFeed(t, s.feed.call), anew)
	w.expect(t, fresh)
	w.expect(t, anew...)
}

// await receives from c.
func await[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		t.Fatalf("nothing came on a %T", c)
		panic("unreachable")
	}
}
