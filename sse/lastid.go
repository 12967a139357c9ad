package sse

import (
	"net/http"

	"github.com/broadcast/broadcast"
)

// LastEventID returns the bookmark at which the client wants to resume: that of
// the Last-Event-ID header or, if there is none, of the query's last_event_id. The
// header wins because a browser that reconnects updates it, but not the URL.
//
// An id that is absent or malformed gives the zero Bookmark, which Resume refuses
// as it does a stale one.
func LastEventID(r *http.Request) broadcast.Bookmark {
	text := r.Header.Get("Last-Event-ID")
	if text == "" {
		text = r.URL.Query().Get("last_event_id")
	}
	var b broadcast.Bookmark
	if err := b.UnmarshalText([]byte(text)); err != nil {
		return broadcast.Bookmark{}
	}
	return b
}
