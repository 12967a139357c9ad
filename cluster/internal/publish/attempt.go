package publish

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster/internal/conn"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// errUnconfirmed is how nats-server 2.10 says that an id is in process: by sequence 0.
var errUnconfirmed = errors.New("an earlier attempt is still being replicated")

// An attempt is one publishing of a flight's unconfirmed messages. Its answers
// count even after it has timed out.
type attempt struct {
	*conn.Exchange
	number int
	length uint64 // of the stream, at least, when it began

	// Guarded by the flight's mu.
	awaited          []bool // for each message
	unanswered       int
	sent             bool // whether there is no more to publish
	passing, refusal error
	ambiguous        bool   // whether an error has left open if its message is stored
	stranger         string // who else has answered
}

func (f *flight) begin(timeout time.Duration) *attempt {
	about := `"` + f.messages[0].Subject // it is also the end of the subject that creates a consumer
	a := &attempt{Exchange: conn.NewExchange(about, timeout), length: f.stream.Length(), awaited: make([]bool, len(f.messages))}
	f.mu.Lock()
	defer f.mu.Unlock()
	a.number = len(f.attempts)
	f.attempts = append(f.attempts, a)
	return a
}

// awaitRoom waits until a may publish another message. It is false if a has failed,
// so that no more overtake what must be repeated.
func (f *flight) awaitRoom(a *attempt) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	for a.unanswered >= maxUnanswered && a.Err() == nil {
		f.room.Wait()
	}
	return a.passing == nil && a.refusal == nil && a.Err() == nil
}

// expect reports whether message i is unconfirmed, and if so expects an answer.
func (f *flight) expect(a *attempt, i int) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.sequences[i] == 0 {
		a.awaited[i] = true
		a.unanswered++
	}
	return a.awaited[i]
}

// end records that a has published all that it will. If err is not nil, the client
// gave it for message i.
func (f *flight) end(a *attempt, i int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil {
		a.note(i, err)
	}
	a.sent = true
	a.settle()
}

func (a *attempt) note(i int, result error) {
	a.awaited[i] = false
	a.unanswered--
	switch {
	case result == nil:
	case retry.Transient(result):
		a.passing, a.ambiguous = result, a.ambiguous || !retry.NotTaken(result)
	case a.refusal == nil:
		a.refusal = result
	}
}

// settle ends an attempt that has all its answers.
func (a *attempt) settle() {
	// A refusal is final, so it is returned only once all before it is settled.
	if a.sent && a.unanswered == 0 {
		a.Settle(cmp.Or(a.passing, a.refusal))
	}
}

// An ack is a stream's answer to a message.
type ack struct {
	Stream    string              `json:"stream"`
	Domain    string              `json:"domain"` // absent from a refusal
	Sequence  uint64              `json:"seq"`
	Duplicate bool                `json:"duplicate"` // an earlier attempt stored it
	Error     *jetstream.APIError `json:"error"`
}

// Answer records an answer to one message of one attempt.
func (f *flight) Answer(request int, answer *nats.Msg) {
	ack, stranger := f.read(answer)

	f.mu.Lock()
	defer f.mu.Unlock()
	number, i := request/len(f.messages), request%len(f.messages)
	if number >= len(f.attempts) || !f.attempts[number].awaited[i] {
		return
	}
	a := f.attempts[number]
	if stranger != "" {
		a.stranger = stranger
		return
	}
	a.note(i, f.confirm(i, &ack, a.length))
	if a.unanswered == maxUnanswered*3/4 { // not for each answer
		f.room.Broadcast()
	}
	a.Heard()
	a.settle()
	if f.unconfirmed == 0 && f.finish != nil {
		f.finish()
	}
}

// read decodes an answer. Whoever listens to the subject can give one, so unless
// it is from our stream, read returns a description of its sender.
func (f *flight) read(answer *nats.Msg) (_ ack, stranger string) {
	domain := f.stream.View().Domain
	if sequence, ok := plainAck(answer.Data, f.stream.Name); ok && domain == "" {
		return ack{Stream: f.stream.Name, Sequence: sequence}, ""
	}
	var a ack
	switch err := json.Unmarshal(answer.Data, &a); {
	case conn.NoResponders(answer):
	case err != nil || a.Stream == "":
		stranger = "a subscriber that is not a stream"
	case a.Stream != f.stream.Name:
		stranger = "the stream " + a.Stream
	case a.Error == nil && a.Domain != domain:
		stranger = "a stream of the same name in the domain " + cmp.Or(a.Domain, "without a name")
	}
	return a, stranger
}

// plainAck reads the usual answer, at a small part of the cost of package json.
func plainAck(answer []byte, stream string) (sequence uint64, ok bool) {
	for _, part := range [...]string{`{"stream":"`, stream, `","seq":`} {
		if answer, ok = bytes.CutPrefix(answer, []byte(part)); !ok {
			return 0, false
		}
	}
	digits, closed := bytes.CutSuffix(answer, []byte("}"))
	sequence, err := strconv.ParseUint(string(digits), 10, 64)
	return sequence, closed && err == nil && digits[0] != '0'
}

// confirm records our stream's answer to message i, in an attempt that began when
// the stream had at least length messages.
func (f *flight) confirm(i int, ack *ack, length uint64) error {
	switch {
	case ack.Stream == "":
		return nats.ErrNoResponders
	case ack.Error != nil:
		return ack.Error
	case ack.Sequence == 0:
		return errUnconfirmed
	case ack.Sequence <= f.atLeast, ack.Sequence <= length && !ack.Duplicate:
		return f.stream.Lose(stream.ErrShrunk) // the position already stands for another message
	}
	f.stream.Reached(ack.Sequence)
	if f.sequences[i] == 0 {
		f.sequences[i] = ack.Sequence
		f.unconfirmed--
	}
	return nil
}
