package cluster

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// A flight is as long as the topic's capacity, within these bounds. A server
	// that restarts remembers the ids of the messages it holds, so a longer one
	// could push out its own before it repeats them.
	minFlight, maxFlight = 128, 1024

	flightBytes = 4 << 20

	// What max_msg_size and max_payload count besides the payload: the headers.
	// What max_bytes counts besides those and the subject: the file's record.
	headerBytes, recordBytes = 64, 34
)

// errUnconfirmed is how nats-server 2.10 says codeIDInProcess: by sequence 0.
var errUnconfirmed = errors.New("an earlier attempt is still being replicated")

// A flight is a run of messages that are published without waiting for each
// other, and repeated under the same ids until the stream has them all.
//
// An attempt that is stuck on the socket outlives the call, so a flight owns
// its payloads and changes only through atomics once it is published.
type flight struct {
	stream   *stream
	id       string // with its index, a message's id
	payloads [][]byte
	bytes    int

	atLeast   uint64          // the stream's length before the first attempt
	sequences []atomic.Uint64 // of each message, or 0 until it is confirmed
}

func newFlight(s *stream) *flight { return &flight{stream: s, id: rand.Text()} }

// add appends a copy of data, and reports whether another message may follow.
func (f *flight) add(data []byte) (more bool, err error) {
	settings := f.stream.settings.Load()
	// The server would accept it, and then drop it with all that came before.
	overhead := headerBytes + recordBytes + len(f.stream.subject)
	if limit := settings.MaxBytes; limit > 0 && int64(len(data)+overhead) > limit {
		return false, fmt.Errorf("%w: %d bytes plus %d of overhead, and the stream's max_bytes is %d",
			nats.ErrMaxPayload, len(data), overhead, limit)
	}
	f.payloads = append(f.payloads, bytes.Clone(data))
	f.bytes += len(data)

	// The server judges the size, but nothing must overtake what it refuses.
	if limit := settings.MaxMsgSize; limit > 0 && len(data)+headerBytes > int(limit) {
		return false, nil
	}
	return f.bytes < flightBytes && int64(len(f.payloads)) < min(max(settings.MaxMsgs, minFlight), maxFlight), nil
}

// publish stores each message once.
func (f *flight) publish(ctx context.Context) error {
	f.atLeast = f.stream.length.Load()
	f.sequences = make([]atomic.Uint64, len(f.payloads))

	// The other half of the de-duplication window is for the last repeat to
	// reach the server. However short it is, an answer gets its time.
	window := f.stream.settings.Load().Duplicates / 2
	lastRepeat := time.Now().Add(window)
	ctx, cancel := context.WithTimeout(ctx, max(window, maxTimeout))
	defer cancel()

	var last error
	again := func(err error) bool { return transient(err) && time.Now().Before(lastRepeat) }
	err := retry(ctx, again, func(timeout time.Duration) error {
		left := time.Until(lastRepeat)
		if last != nil && left <= 0 {
			return last
		}
		if left < timeout {
			timeout = maxTimeout // there will be no other attempt
		}
		last = f.attempt(ctx, timeout)
		return last
	})
	if err != nil && ctx.Err() == nil && transient(err) && !errors.Is(err, nats.ErrConnectionClosed) {
		return gaveUp(context.DeadlineExceeded, err)
	}
	return err
}

// attempt publishes what is unconfirmed, and waits until each has its answer or
// none has come for timeout.
func (f *flight) attempt(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(timeout, func() { cancel(errNoAnswer) })
	defer silence.Stop()

	c, length := f.stream.conn, f.stream.length.Load()
	about := `"` + f.stream.subject // it is also the end of the subject that creates a consumer
	if len(f.payloads) > 1 {
		_, err := ask(ctx, c, about, func() (struct{}, error) {
			return struct{}{}, f.pipeline(ctx, length, func() { silence.Reset(timeout) })
		})
		return err
	}
	// One message is not worth an inbox, which every server must be told of.
	answer, err := ask(ctx, c, about, func() (*nats.Msg, error) {
		answer, err := c.nc.RequestMsgWithContext(ctx, f.message(0, ""))
		return answer, f.withSizes(0, err)
	})
	if err != nil {
		return err
	}
	return f.confirm(0, answer, length)
}

// pipeline is an attempt on several messages. It can block.
func (f *flight) pipeline(ctx context.Context, length uint64, progress func()) error {
	c := f.stream.conn
	inbox := c.nc.NewInbox() + "."
	results := make(chan error, len(f.payloads))
	answered := make([]bool, len(f.payloads)) // a plain subscriber to the subject may answer too
	sub, err := c.nc.Subscribe(inbox+"*", func(answer *nats.Msg) {
		if i, err := strconv.Atoi(answer.Subject[len(inbox):]); err == nil && uint(i) < uint(len(answered)) && !answered[i] {
			answered[i] = true
			progress()
			results <- f.confirm(i, answer, length)
		}
	})
	if err != nil {
		return err
	}
	defer sub.Unsubscribe()

	sent := 0
	for i := 0; i < len(f.payloads) && err == nil; i++ {
		if f.sequences[i].Load() != 0 {
			continue
		}
		if err := cmp.Or(c.online(), ctx.Err()); err != nil {
			return err
		}
		if err = f.withSizes(i, c.nc.PublishMsg(f.message(i, inbox+strconv.Itoa(i)))); err == nil {
			sent++
		}
	}

	// A refusal is final, so it is returned only once all before it is settled.
	var passing, refusal error
	for range sent {
		select {
		case result := <-results:
			switch {
			case result == nil:
			case transient(result):
				passing = result
			case refusal == nil:
				refusal = result
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return cmp.Or(passing, refusal, err)
}

func (f *flight) message(i int, reply string) *nats.Msg {
	id := f.id
	if i > 0 {
		id += "." + strconv.Itoa(i)
	}
	return &nats.Msg{Subject: f.stream.subject, Reply: reply, Header: nats.Header{jetstream.MsgIDHeader: {id}}, Data: f.payloads[i]}
}

// withSizes completes the client's refusal of a large message. It can block.
func (f *flight) withSizes(i int, err error) error {
	if errors.Is(err, nats.ErrMaxPayload) {
		return fmt.Errorf("%w: %d bytes plus headers, and the server's limit is %d",
			err, len(f.payloads[i]), f.stream.conn.nc.MaxPayload())
	}
	return err
}

// confirm records the server's answer to message i, in an attempt that began
// when the stream had at least length messages.
func (f *flight) confirm(i int, answer *nats.Msg, length uint64) error {
	if len(answer.Data) == 0 && answer.Header.Get(statusHeader) == statusNoResponders {
		return nats.ErrNoResponders
	}
	var ack struct {
		Stream    string              `json:"stream"`
		Sequence  uint64              `json:"seq"`
		Duplicate bool                `json:"duplicate"` // an earlier attempt stored it
		Error     *jetstream.APIError `json:"error"`
	}
	switch err := json.Unmarshal(answer.Data, &ack); {
	case ack.Error != nil:
		return ack.Error
	case err != nil || ack.Stream == "":
		return jetstream.ErrInvalidJSAck
	case ack.Sequence == 0:
		return errUnconfirmed
	case ack.Sequence <= f.atLeast, ack.Sequence <= length && !ack.Duplicate:
		return f.stream.lose(errShrunk) // the position already stands for another message
	}
	f.stream.length.raise(ack.Sequence)
	f.sequences[i].Store(ack.Sequence)
	return nil
}

// appendPositions appends those of the messages before the first unconfirmed.
func (f *flight) appendPositions(positions []uint64) []uint64 {
	for i := range f.sequences {
		sequence := f.sequences[i].Load()
		if sequence == 0 {
			break
		}
		positions = append(positions, sequence-1)
	}
	return positions
}
