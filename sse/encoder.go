package sse

import (
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/broadcast/broadcast"
)

// maxWrite bounds a write, and so what a stalled client holds of ours, however
// large an event is.
const maxWrite = 64 << 10

// buffers are lent to a stream from its first byte to the flush.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

// A sink writes p to the client within the write timeout, counted from now.
type sink interface {
	send(p []byte, now time.Time) error
}

// An encoder writes the event-stream format of the WHATWG HTML standard. It has a
// buffer only while it has bytes to flush.
type encoder struct {
	to   sink
	err  error     // the first failure, after which nothing is written
	sent time.Time // when the last write began
	buf  []byte
	lent *[]byte // where buf goes back

	// An id field of that epoch, up to the position. It is not a string, which would
	// be one more cache miss for every client of a lone message.
	epoch    uint64
	idPrefix [len("id: 0123456789abcdef-")]byte
}

// flush sends what is buffered, if anything. It returns the first error of any write.
func (e *encoder) flush() error {
	if e.lent != nil {
		e.spill()
		*e.lent = e.buf
		buffers.Put(e.lent)
		e.buf, e.lent = nil, nil
	}
	return e.err
}

func (e *encoder) retry(milliseconds uint64) {
	e.text("retry: ")
	e.numberLine(milliseconds)
}

func (e *encoder) bookmark(b broadcast.Bookmark) {
	if b.Epoch != e.epoch || e.idPrefix[0] == 0 {
		e.epoch = b.Epoch
		copy(e.idPrefix[:], "id: "+b.String())
	}
	e.text(string(e.idPrefix[:]))
	e.numberLine(b.Position)
}

// ownID writes any text as an id. A line break would end the field, and a client
// ignores an id with a NUL.
func (e *encoder) ownID(id string) {
	e.text("id: ")
	e.joinLines(strings.ReplaceAll(id, "\x00", " "), " ", "  ")
	e.text("\n")
}

// event writes an event, after its id if it has one. A parser drops one space after a
// field's colon, so always writing that space preserves a value that begins with one.
func (e *encoder) event(ev Event) {
	if ev.Type != "" {
		e.text("event: ")
		e.joinLines(ev.Type, " ", "  ")
		e.text("\n")
	}
	e.text("data: ")
	e.joinLines(ev.Data, "\ndata: ", "\ndata: ")
	e.text("\n\n")
}

// joinLines writes s with single in place of each lone CR or LF, and pair in place
// of each CRLF.
func (e *encoder) joinLines(s, single, pair string) {
	// Each search goes on from its last find, so the time is linear in len(s).
	cr, lf := indexFrom(s, 0, '\r'), indexFrom(s, 0, '\n')
	for from := 0; ; {
		end := min(cr, lf)
		e.text(s[from:end])
		switch {
		case end == len(s):
			return
		case lf == cr+1 && lf < len(s):
			e.text(pair)
			from = end + 2
		default:
			e.text(single)
			from = end + 1
		}
		if cr < from {
			cr = indexFrom(s, from, '\r')
		}
		if lf < from {
			lf = indexFrom(s, from, '\n')
		}
	}
}

// indexFrom returns the index of the first c in s at or after from, or len(s).
func indexFrom(s string, from int, c byte) int {
	if i := strings.IndexByte(s[from:], c); i >= 0 {
		return from + i
	}
	return len(s)
}

// numberLine follows a call of text, so there is a buffer.
func (e *encoder) numberLine(n uint64) {
	if len(e.buf) > maxWrite-len("18446744073709551615\n") {
		e.spill()
	}
	e.buf = append(strconv.AppendUint(e.buf, n, 10), '\n')
}

func (e *encoder) text(s string) {
	if e.lent == nil {
		e.lent = buffers.Get().(*[]byte)
		e.buf = (*e.lent)[:0]
	}
	for len(s) > maxWrite-len(e.buf) {
		fits := maxWrite - len(e.buf)
		e.buf, s = append(e.buf, s[:fits]...), s[fits:]
		e.spill()
	}
	e.buf = append(e.buf, s...)
}

// spill empties the buffer, and keeps any error for flush.
func (e *encoder) spill() {
	if e.err == nil && len(e.buf) > 0 {
		e.sent = time.Now()
		e.err = e.to.send(e.buf, e.sent)
	}
	e.buf = e.buf[:0]
}
