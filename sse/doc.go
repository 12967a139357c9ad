// Package sse streams a broadcast to browsers as Server-Sent Events.
//
// A handler subscribes, and gives the receiver to [Serve] with a function that turns
// a message into an [Event]. Here rooms is a [broadcast.Topics] with history:
//
//	room, last := r.PathValue("room"), sse.LastEventID(r)
//	var first []sse.Event
//	rx, err := rooms.Resume(room, last)
//	if err != nil {
//		rx = rooms.SubscribeLast(room, 20)
//		if last != (broadcast.Bookmark{}) { // not a new client, so it may have missed messages
//			first = []sse.Event{{Type: "reset"}}
//		}
//	}
//	sse.Serve(w, r, rx, func(text string) sse.Event { return sse.Event{Data: text} }, sse.WithFirst(first...))
//
// # Resuming
//
// Each message has a [broadcast.Bookmark] as its id, and a browser that reconnects
// sends the last id back. The browser then gets each message once, or an event of
// type "missed" that says how many are lost. A bookmark goes stale when the server
// restarts or the topic is removed. Nobody can count that loss, so the handler above
// tells the page with an event of its own.
//
// # Serve or Detach
//
// Serve streams from inside the handler, so middleware, the request's context and
// [http.Server.Shutdown] work as usual. [Detach] sends the same stream, but takes an
// HTTP/1 connection away from net/http. An idle client then needs no goroutine and a
// fraction of the memory. Start with Serve, and choose Detach for many thousands of
// HTTP/1 clients.
//
// # Limits
//
// Over HTTP/1.1 a browser opens at most six connections to a host, and each stream
// takes one. With six tabs open, every other request to that host hangs. HTTP/2 is
// the cure: serve over TLS, or behind a proxy that does.
//
// A message counts as received once it is in the socket's buffers, which can hold
// megabytes. So a client that is slower than its stream reads stale data while its
// receiver shows a backlog of 0. The repository's docs/sse.md has a listener that
// keeps those buffers small, and advice on middleware and proxies.
package sse
