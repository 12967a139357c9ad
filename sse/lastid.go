package sse

import (
	"cmp"
	"net/http"

	"github.com/broadcast/broadcast"
)

// LastEventID returns the bookmark at which the client wants to resume. It reads the
// first of these that is not empty:
//
//   - the Last-Event-ID header, which a browser sends when it reconnects
//   - lastEventId in the query, which polyfills of EventSource send instead
//   - last_event_id in the query, which a page can set when it opens a new EventSource
//
// The page's own parameter comes last because a reconnection does not update it.
//
// An id that is absent or malformed gives the zero Bookmark. Resume refuses that as
// it does a stale bookmark, so compare the result with the zero Bookmark to tell a
// new client from one that may have missed messages.
func LastEventID(r *http.Request) broadcast.Bookmark {
	text := r.Header.Get("Last-Event-ID")
	if text == "" {
		query := r.URL.Query()
		text = cmp.Or(query.Get("lastEventId"), query.Get("last_event_id"))
	}
	var b broadcast.Bookmark
	if err := b.UnmarshalText([]byte(text)); err != nil {
		return broadcast.Bookmark{}
	}
	return b
}
