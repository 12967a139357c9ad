// Package sse streams a broadcast to browsers as Server-Sent Events.
//
// A handler subscribes, and gives the receiver to [Serve]:
//
//	rx, err := rooms.Resume(room, sse.LastEventID(r))
//	if err != nil {
//		rx = rooms.SubscribeLast(room, 20)
//	}
//	sse.Serve(w, r, rx, func(text string) sse.Event { return sse.Event{Data: text} })
//
// Each event's id is a [broadcast.Bookmark]. A browser that reconnects sends the
// last one back, so it gets every message once, or an event of type "missed" that
// says how many it did not.
//
// Over HTTP/1.1 a browser opens at most six connections to a host, and each stream
// takes one. With six tabs open, every other request to that host hangs. HTTP/2 is
// the cure: serve over TLS, or behind a proxy that does.
package sse
