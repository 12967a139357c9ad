// Package cluster carries a broadcast channel across machines, on NATS
// JetStream.
//
//	topic, err := cluster.Open[Event](ctx, nc, "events", 1024)
//	defer topic.Close()
//
//	rx, err := topic.Subscribe(ctx)
//	defer rx.Close()
//
//	position, err := topic.Send(ctx, event)
//	event, err = rx.Recv(ctx)
//
// A topic is a stream that keeps its newest messages. Each [Topic] reads the
// stream with one NATS consumer, decodes each message once, and hands it to its
// receivers through a local channel. They share the decoded value: treat
// whatever it points to as read-only.
//
// # Keys
//
// For rooms, users or jobs, [OpenTopics] puts a topic for each key on one stream.
// An instance gets only the keys that it has receivers for.
//
//	rooms, err := cluster.OpenTopics[Event](ctx, nc, "rooms", 64)
//	rx, err := rooms.Subscribe(ctx, "lobby")
//	position, err := rooms.Send(ctx, "lobby", event)
//
// # Differences from package broadcast
//
// Sending and subscribing take a context and can fail, and a message arrives a moment
// after its Send has returned. There is no back pressure, no inbox, and no way to end a
// key for other instances. docs/cluster.md in the repository lists every difference,
// with the way round it.
//
// # Positions and lag
//
// All instances see one order and the same positions, so a client can leave one
// and resume on another with its [Receiver.Bookmark]. A receiver that misses
// messages gets a [*broadcast.LaggedError] with the exact count, whether it
// read too slowly or the stream dropped them before this instance saw them.
//
// # Outages
//
// A Topic rides out reconnects, server restarts and leader changes. It ends
// when it is closed, when its connection is closed for good, or when the stream
// is lost ([ErrStreamLost]). Receivers then drain what has arrived and get an
// error that matches [broadcast.ErrClosed] and the cause.
//
// While nothing can arrive, [Topic.Health] says why. Every call obeys its
// context, whatever the server or the socket does. [Topic.Totals] has the
// figures to export.
//
// The oldest supported server is nats-server 2.10.29, or 2.12.2 for keys.
package cluster
