// Package keyed puts many topics on one stream, each on a subject of its own.
//
// The server keeps no count for a subject, so each message bears its position. A
// Writer takes the last one's plus one, and publishes on the condition that the
// last is still the last.
//
// The server republishes each message that it stores, and a Reader subscribes to
// that for the keys that have receivers. Republishing is at most once. A loss shows
// in the next message of the key, or else in a periodic sweep that asks for the last
// of each. Direct gets then fill the gap; see getter for who answers those.
//
// Everything rests on one invariant: a key loses only its oldest messages. Limits
// and purges do that, and the stream denies deletes.
package keyed

import (
	"context"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/conn"
	"github.com/broadcast/broadcast/cluster/internal/health"
	"github.com/broadcast/broadcast/cluster/internal/publish"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// A Sink is the instance's copy of the end of one key. Positions are those of its
// current epoch. Only Prepare may block or call the Reader.
type Sink interface {
	// Prepare decodes a message, and returns the function that adds it to any sink of
	// the key. If unreadable is not nil, it takes the place of data.
	Prepare(position uint64, data []byte, unreadable error) (addTo func(Sink))

	// SkipTo gives up on the messages before position.
	SkipTo(position uint64)

	// Restart begins another epoch.
	Restart(epoch uint64)

	// Unused reports whether there is no receiver.
	Unused() bool

	// Close lets the receivers drain, and then gives them cause.
	Close(cause error)
}

// An Owner is the key that a Sink belongs to.
type Owner interface {
	Name() string

	// Vacated says that a sink may have lost its last receiver. If it is not
	// called, the next message or sweep finds out.
	Vacated()
}

// New returns the two halves for s, which stop when life ends. newSink returns a
// Sink of the capacity, whose first message will be the one at start. The caller must call the
// Reader's Start, then Run if that succeeds, and Release in any case.
func New(life context.Context, s *stream.Stream, inbox *conn.Inbox, p *publish.Publisher, h *health.State,
	capacity int, newSink func(start broadcast.Bookmark, owner Owner) Sink) (*Writer, *Reader) {
	g := &getter{stream: s, inbox: inbox, pace: newPace()}
	w := &Writer{getter: g, publisher: p, queues: make(map[string]*queue)}
	r := &Reader{
		getter: g, life: life, writer: w, health: h, newSink: newSink, sinkCap: uint64(capacity),
		live: make(chan *nats.Msg, liveBuffer), decodable: make(chan struct{}, 1),
		keys: make(map[string]*key), refused: make(map[*key]error), silences: make(map[*key]silence),
	}
	w.received = r.received
	return w, r
}

func (g *getter) storedSubject(token string) string { return g.stream.Root + stream.StoredKeys + token }
func (g *getter) liveSubject(token string) string   { return g.stream.Root + stream.LiveKeys + token }
