package sse_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

// ended returns a receiver of the messages, after which its channel is closed.
func ended(capacity int, messages ...string) *broadcast.Receiver[string] {
	tx, rx := broadcast.Channel[string](capacity)
	tx.SendBatch(messages)
	tx.Close()
	return rx
}

// idLine returns the id field for a position in the channel of rx.
func idLine(rx sse.Receiver[string], position uint64) string {
	return fmt.Sprintln("id:", broadcast.Bookmark{Epoch: rx.Bookmark().Epoch, Position: position})
}

func TestTheStartHasHeadersAJitteredRetryAndTheID(t *testing.T) {
	start := regexp.MustCompile(`^retry: (\d+)\n(id: .*\n)\n$`)
	var delays []int
	for range 200 {
		w, rx := httptest.NewRecorder(), ended(1)
		w.Header().Set("Content-Length", "1")
		if err := sse.Serve(w, get(), rx, asData); err != nil {
			t.Fatal(err)
		}
		testkit.Equal(t, "headers", w.Result().Header, http.Header{
			"Content-Type": {"text/event-stream"}, "Cache-Control": {"no-store, no-transform"}, "X-Accel-Buffering": {"no"},
		})
		m := start.FindStringSubmatch(w.Body.String())
		if m == nil || m[2] != idLine(rx, 0) {
			t.Fatalf("the stream is %q", w.Body)
		}
		ms, _ := strconv.Atoi(m[1])
		delays = append(delays, ms)
	}
	if low, high := slices.Min(delays), slices.Max(delays); low < 1000 || low > 2000 || high < 4000 || high > 5000 {
		t.Errorf("retry ranges from %d to %d ms", low, high)
	}
}

func TestOnlyTheLastOfTheFirstEventsHasTheStartingID(t *testing.T) {
	w, rx := httptest.NewRecorder(), ended(1, "m")
	sse.Serve(w, get(), rx, asData, sse.WithFirst(sse.Event{Type: "a"}, asData("b")), nil, sse.WithFirst(asData("c")))
	_, got, _ := strings.Cut(w.Body.String(), "\n")
	testkit.Equal(t, "stream", got, "event: a\ndata: \n\ndata: b\n\n"+idLine(rx, 0)+"data: c\n\n"+idLine(rx, 1)+"data: m\n\n")
}

func TestEachIDResumesRightAfterItsEvent(t *testing.T) {
	tx, rx := broadcast.Channel[string](2, broadcast.WithHistory(), testkit.WithOrigin(1<<40))
	testkit.Send(t, tx, "a", "b", "c", "d", "e")
	tx.Close()
	rest, _ := record(rx, asData)
	testkit.Equal(t, "stream", rest, idLine(rx, 1<<40+3)+"event: missed\ndata: 3\n\n"+
		idLine(rx, 1<<40+4)+"data: d\n\n"+idLine(rx, 1<<40+5)+"data: e\n\n")
	for rest != "" {
		r := get()
		r.Header.Set("Last-Event-ID", strings.Fields(rest)[1])
		_, rest, _ = strings.Cut(rest, "\n\n")
		resumed, err := tx.Resume(sse.LastEventID(r))
		if err != nil {
			t.Fatal(err)
		}
		got, _ := record(resumed, asData)
		testkit.Equal(t, "resumed stream", got, rest)
	}
}

func TestLastEventID(t *testing.T) {
	a, b := broadcast.Bookmark{Epoch: 10, Position: 1}, broadcast.Bookmark{Epoch: 11, Position: 2}
	for _, c := range []struct {
		header, query string
		want          broadcast.Bookmark
	}{
		{},
		{header: a.String(), want: a},
		{query: b.String(), want: b},
		{header: a.String(), query: b.String(), want: a},
		{header: "junk", query: b.String()}, // the query's is older, and would repeat messages
		{header: a.String() + "x"},
		{query: "%zz"},
		{query: "&lastEventId=" + a.String(), want: a},
		{query: b.String() + "&lastEventId=" + a.String(), want: a}, // a polyfill updates only its own
		{query: b.String() + "&lastEventId=", want: b},
		{header: a.String(), query: "&lastEventId=" + b.String(), want: a},
	} {
		r := httptest.NewRequest("GET", "/?last_event_id="+c.query, nil)
		r.Header.Set("Last-Event-ID", c.header)
		testkit.Equal(t, fmt.Sprint(c), sse.LastEventID(r), c.want)
	}
}

func TestTextStaysText(t *testing.T) {
	for event, want := range map[sse.Event]string{
		{}:                           "data: ",
		{Data: " a"}:                 "data:  a",
		{Data: "\x00\xff\u2028"}:     "data: \x00\xff\u2028",
		{Data: "a\rb\nc\r\nd"}:       "data: a\ndata: b\ndata: c\ndata: d",
		{Data: "\n\r"}:               "data: \ndata: \ndata: ",
		{Data: "\r\r\n"}:             "data: \ndata: \ndata: ",
		{Data: "\n\nevent: x"}:       "data: \ndata: \ndata: event: x",
		{Type: "a\nid: 1\r\n\rdata"}: "event: a id: 1   data\ndata: ",
	} {
		rx := ended(1, "")
		got, _ := record(rx, func(string) sse.Event { return event })
		testkit.Equal(t, fmt.Sprintf("%q", event), got, idLine(rx, 1)+want+"\n\n")
	}
}

func TestAnInboxIsAReceiver(t *testing.T) {
	topics := broadcast.NewTopics[string, string](4)
	inbox := topics.NewInbox(1)
	inbox.Add("a", "b")
	for _, key := range []string{"a", "b", "c"} {
		topics.Send(key, "to "+key)
	}
	topics.Close()
	w := httptest.NewRecorder()
	err := sse.Serve(w, get(), inbox, func(m broadcast.Message[string, string]) sse.Event {
		return sse.Event{Type: m.Key, Data: m.Value}
	})
	want := regexp.MustCompile(`\nevent: missed\ndata: 1\n\nid: .*-2\nevent: b\ndata: to b\n\n$`)
	if err != nil || !want.MatchString(w.Body.String()) {
		t.Errorf("stream %q, error %v", w.Body, err)
	}
}

// A script is a Receiver whose results are given, as a cluster's may come.
type script struct {
	steps []step
	at    broadcast.Bookmark
}

type step struct {
	epoch, position uint64 // afterwards
	err             error
}

func (s *script) Bookmark() broadcast.Bookmark { return s.at }
func (s *script) Close()                       {}

func (s *script) TryRecv() (string, error) {
	next := s.steps[0]
	s.steps, s.at = s.steps[1:], broadcast.Bookmark{Epoch: next.epoch, Position: next.position}
	return "m", next.err
}

func (s *script) RecvBatch(_ context.Context, buf []string) (n int, err error) {
	if buf[0], err = s.TryRecv(); err != nil {
		return 0, err
	}
	return 1, nil
}

func TestGapsGoByPositionAndIDsFollowTheEpoch(t *testing.T) {
	got, err := record(&script{at: broadcast.Bookmark{Epoch: 1, Position: 7}, steps: []step{
		{1, 8, fmt.Errorf("cannot decode: %w", broadcast.ErrClosed)},
		{1, 9, nil},
		{2, 1, nil},
		{2, 1, broadcast.ErrEmpty},
		{3, 5, &broadcast.LaggedError{Missed: 5}},
		{4, 1, errors.New("cannot decode")},
		{5, 9, broadcast.ErrStaleBookmark},
	}}, asData)
	testkit.Equal(t, "stream", got, ""+
		"id: 0000000000000001-8\nevent: missed\ndata: 1\n\n"+
		"id: 0000000000000001-9\ndata: m\n\n"+
		"id: 0000000000000002-1\ndata: m\n\n"+
		"id: 0000000000000003-5\nevent: missed\ndata: 5\n\n"+
		"id: 0000000000000004-1\nevent: missed\ndata: 1\n\n")
	if err != broadcast.ErrStaleBookmark {
		t.Errorf("a gap that cannot be counted gave %v", err)
	}
}

func TestTheCauseOfACloseIsReturnedAfterTheMessages(t *testing.T) {
	for _, cause := range []error{errors.New("why"), &broadcast.LaggedError{Missed: 3}, context.Canceled, context.DeadlineExceeded, broadcast.ErrEmpty} {
		tx, rx := broadcast.Channel[string](1)
		testkit.Send(t, tx, "last")
		tx.CloseWithError(cause)
		got, err := record(rx, asData)
		if got != idLine(rx, 1)+"data: last\n\n" || !errors.Is(err, cause) {
			t.Errorf("cause %v: stream %q, error %v", cause, got, err)
		}
	}
}

func TestThePlainEndsGiveNil(t *testing.T) {
	for name, end := range map[string]func(*client, *broadcast.Sender[string], *broadcast.Receiver[string]){
		"the broadcast ends": func(c *client, tx *broadcast.Sender[string], _ *broadcast.Receiver[string]) {
			tx.Send("last")
			tx.Close()
			c.expect("data: last", "end")
		},
		"the receiver is closed": func(c *client, _ *broadcast.Sender[string], rx *broadcast.Receiver[string]) {
			rx.Close()
			c.expect("end")
		},
		"the client leaves": func(c *client, _ *broadcast.Sender[string], _ *broadcast.Receiver[string]) { c.Body.Close() },
		"the client leaves during a write": func(c *client, tx *broadcast.Sender[string], _ *broadcast.Receiver[string]) {
			tx.Send(tooMuch)
			synctest.Wait()
			c.Body.Close()
		},
	} {
		t.Run(name, func(t *testing.T) {
			onEachRoute(t, func(t *testing.T, rt route) {
				tx, rx := broadcast.Channel[string](4)
				c, began := rt.connect(t, 0, rx), time.Now()
				var allowed time.Duration
				if rt.takes() && name == "the client leaves" {
					allowed = 20 * time.Second // two heartbeats
				}
				end(c, tx, rx)
				if err := c.result(); err != nil || time.Since(began) > allowed || tx.ReceiverCount() > 0 {
					t.Errorf("error %v after %v, with %d receivers", err, time.Since(began), tx.ReceiverCount())
				}
			})
		})
	}
}

func TestTheDeadlineOfTheRequestIsAReason(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 25*time.Second)
		defer cancel()
		w := httptest.NewRecorder()
		err := sse.Serve(w, get().WithContext(ctx), broadcast.New[string](1).Subscribe(), asData)
		if beats := strings.Count(w.Body.String(), "heartbeat"); err != context.DeadlineExceeded || beats != 2 {
			t.Errorf("error %v after %d heartbeats", err, beats)
		}
	})
}

func TestABusyStreamNoticesItsClientLeave(t *testing.T) {
	ctx, leave := context.WithCancel(t.Context())
	tx, rx := broadcast.Channel[string](1)
	tx.Send("")
	err := sse.Serve(httptest.NewRecorder(), get().WithContext(ctx), rx, func(string) sse.Event {
		leave()
		tx.Send("") // so that there is always another
		return sse.Event{}
	})
	if err != nil {
		t.Error(err)
	}
}

type failing struct {
	*httptest.ResponseRecorder
	err error
}

func (w failing) Write([]byte) (int, error) { return 0, w.err }

func TestAFailedWriteIsReturned(t *testing.T) {
	for _, failure := range []error{errors.New("disk full"), broadcast.ErrClosed, context.Canceled} {
		tx, rx := broadcast.Channel[string](1)
		err := sse.Serve(failing{httptest.NewRecorder(), failure}, get(), rx, asData)
		if !errors.Is(err, failure) || tx.ReceiverCount() > 0 {
			t.Errorf("%v: error %v, with %d receivers", failure, err, tx.ReceiverCount())
		}
	}
}

func TestAPanicInEventClosesTheReceiver(t *testing.T) {
	tx, rx := broadcast.Channel[string](1)
	tx.Send("boom")
	testkit.Equal(t, "panic", testkit.PanicOf(func() { record(rx, func(s string) sse.Event { panic(s) }) }), "boom")
	testkit.Equal(t, "receivers", tx.ReceiverCount(), 0)
}
