package conformance

import (
	"context"
	"errors"
	"log"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

// clusterTopics has the calls of a cluster.Topics, whose module would bring in a NATS server.
type clusterTopics interface {
	Resume(ctx context.Context, key string, b broadcast.Bookmark) (*broadcast.Receiver[string], error)
	SubscribeLast(ctx context.Context, key string, n int) (*broadcast.Receiver[string], error)
}

func asData(text string) sse.Event { return sse.Event{Data: text} }

// clusterHandler is the one in docs/sse.md.
func clusterHandler(rooms clusterTopics) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		room, last := r.PathValue("room"), sse.LastEventID(r)
		var first []sse.Event
		rx, err := rooms.Resume(r.Context(), room, last)
		if errors.Is(err, broadcast.ErrStaleBookmark) {
			rx, err = rooms.SubscribeLast(r.Context(), room, 20)
			if last != (broadcast.Bookmark{}) {
				first = []sse.Event{{Type: "reset"}}
			}
		}
		if err != nil { // an outage: after an empty stream, the browser tries again with the same id
			log.Print(err)
			w.Header().Set("Content-Type", "text/event-stream")
			w.Header().Set("Cache-Control", "no-store")
			return
		}
		sse.Serve(w, r, rx, asData, sse.WithFirst(first...))
	}
}

// A reachable cluster is local topics.
type reachable struct {
	topics *broadcast.Topics[string, string]
}

func (c reachable) Resume(_ context.Context, key string, b broadcast.Bookmark) (*broadcast.Receiver[string], error) {
	return c.topics.Resume(key, b)
}

func (c reachable) SubscribeLast(_ context.Context, key string, n int) (*broadcast.Receiver[string], error) {
	return c.topics.SubscribeLast(key, n), nil
}

// An unreachable cluster is back right after a Resume has failed.
type unreachable struct{ reachable }

func (unreachable) Resume(context.Context, string, broadcast.Bookmark) (*broadcast.Receiver[string], error) {
	return nil, errors.New("the test's cluster is down")
}

func TestTheClusterHandlerTellsAStaleClientFromANewOneAndFromAnOutage(t *testing.T) {
	rooms := reachable{broadcast.NewTopics[string, string](64, broadcast.WithHistory())}
	rx := rooms.topics.Subscribe("")
	lapsed := rx.Bookmark().String()
	rx.Close() // and the room, which has no message, goes with its only client
	rx = rooms.topics.Subscribe("")
	good := rx.Bookmark().String()
	for range 30 {
		rooms.topics.Send("", "m")
	}
	rooms.topics.Close()

	for name, c := range map[string]struct {
		rooms clusterTopics
		id    string
		want  map[string]int
	}{
		"new":     {rooms, "", map[string]int{"m": 20}},
		"resumed": {rooms, good, map[string]int{"m": 30}},
		"stale":   {rooms, lapsed, map[string]int{"reset": 1, "m": 20}},
		"outage":  {unreachable{rooms}, good, map[string]int{}},
	} {
		w, got := httptest.NewRecorder(), map[string]int{}
		clusterHandler(c.rooms)(w, httptest.NewRequest("GET", "/?lastEventId="+c.id, nil))
		for _, e := range parse(t, w.Body) {
			got[e.Type+e.Data]++
		}
		delete(got, "") // go-sse yields the starting id too
		testkit.Equal(t, name, got, c.want)
	}
}
