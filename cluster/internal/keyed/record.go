package keyed

import (
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
)

// A record is a stored message, as the server republishes or serves it. If the
// client cannot parse its headers, it has no subject, and at first no sequence.
type record struct {
	stamp
	stamped bool // whether stamp is set: otherwise it is foreign
	hollow  bool // whether it only stands for a key's end, without the message

	subject  string
	sequence uint64
	stored   int64 // Unix nanoseconds, by the server's clock
	size     int   // in memory, roughly
	data     []byte

	// The followers of a key share a record, and the first to accept it decodes it.
	decoding sync.Once
	addTo    func(Sink)
}

// added returns a header that the server adds, after any of that name that the
// publisher wrote.
func added(h nats.Header, name string) string {
	if values := h[name]; len(values) > 0 {
		return values[len(values)-1]
	}
	return ""
}

func addedNumber(h nats.Header, name string) uint64 {
	n, err := strconv.ParseUint(added(h, name), 10, 64)
	if err != nil {
		return 0
	}
	return n
}

func parseRecord(msg *nats.Msg) *record {
	h := msg.Header
	r := &record{sequence: addedNumber(h, jetstream.SequenceHeader), size: msg.Size(), data: msg.Data}
	if r.sequence == 0 {
		return r
	}
	r.subject = added(h, jetstream.SubjectHeader)
	if stored, err := time.Parse(time.RFC3339Nano, added(h, jetstream.TimeStampHeaer)); err == nil {
		r.stored = stored.UnixNano()
	}
	r.readStamp(h)
	return r
}

func (r *record) readStamp(h nats.Header) {
	if s, ok := parseStamp(r.subject, h); ok && s.after < r.sequence {
		r.stamp, r.stamped = s, true
	}
}

// A cursor is a place in a key: just after a message, or before all if it is zero.
type cursor struct {
	sequence uint64
	stored   int64 // roughly, if we wrote the message
	next     broadcast.Bookmark
	sum      uint32 // of the last stamp
	foreign  bool   // whether the message is
	counted  bool   // whether next is exact: no foreign message has gone uncounted
}

// pass moves c past r. adjacent says that nothing of the key came between them.
func (c *cursor) pass(r *record, adjacent bool) {
	c.sequence, c.stored, c.foreign = max(c.sequence, r.sequence), r.stored, !r.stamped
	switch {
	case r.stamped:
		c.next, c.sum, c.counted = r.next, r.sum, true
	case adjacent && c.counted:
		c.next.Position++
	default:
		c.counted = false
	}
}

// position returns that of the next message. Without a count, the key starts again.
func (c *cursor) position() uint64 {
	if !c.counted {
		return 0
	}
	return c.next.Position
}

// leadsTo reports whether r's stamp was written to follow c.
func (c *cursor) leadsTo(r *record) bool {
	return r.stamped && !r.hollow && r.after == c.sequence && r.link == c.sum && r.next.Epoch == c.next.Epoch
}

// differs reports whether r has the sequence of c's message, but is another.
func (c *cursor) differs(r *record) bool {
	return r.sequence == c.sequence && !r.hollow && (r.stamped == c.foreign || r.stamped && r.sum != c.sum)
}

// hollow returns a record that leads to c.
func (c *cursor) hollow() *record {
	return &record{stamp: stamp{next: c.next, sum: c.sum}, stamped: !c.foreign, hollow: true, sequence: c.sequence, stored: c.stored}
}
