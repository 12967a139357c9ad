package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	// Two missed heartbeats mean that the consumer's server is gone.
	heartbeat = 2 * time.Second

	// The server deletes a consumer that nobody has pulled from for this long.
	abandonAfter = 30 * time.Second

	// pullBytes keeps a pull of large messages well under the 64 MB of pending
	// output at which the server drops a connection.
	pullBytes = 8 << 20

	removeTimeout = time.Second
)

// A mark identifies a stored message. The time is set once, by the stream's
// leader, and so tells it from another that a rollback put at its sequence.
type mark struct {
	sequence uint64
	stored   time.Time
}

// A consumer is one unacknowledged pull consumer. It delivers messages in order
// with no loss in transit, or fails. It is never repaired.
type consumer struct {
	stream  *stream
	name    string
	deliver func(position uint64, data []byte)
	failed  chan error // holds the first failure

	handle  jetstream.Consumer
	pulling jetstream.ConsumeContext

	delivered atomic.Uint64 // the consumer sequence of the last message
	expected  atomic.Uint64 // the stream's length, at least, as of that message

	mu      sync.Mutex // held while a message is handled
	stopped bool
	last    mark
}

// newConsumer returns a consumer of what follows last. A zero last means all
// that the stream holds.
func newConsumer(s *stream, last mark, deliver func(uint64, []byte)) *consumer {
	return &consumer{stream: s, name: rand.Text(), deliver: deliver, failed: make(chan error, 1), last: last}
}

func (c *consumer) create(ctx context.Context) (err error) {
	c.handle, err = c.stream.js.CreateConsumer(ctx, c.stream.name, jetstream.ConsumerConfig{
		Name:              c.name,
		FilterSubject:     c.stream.subject,
		DeliverPolicy:     jetstream.DeliverByStartSequencePolicy,
		OptStartSeq:       max(c.last.sequence, 1), // last again, to compare it
		AckPolicy:         jetstream.AckNonePolicy,
		InactiveThreshold: abandonAfter,
		MemoryStorage:     true,
		Replicas:          1,
	})
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return errDeleted
	}
	return err
}

func (c *consumer) start() (err error) {
	limit := max(pullBytes, 2*int(c.stream.nc.MaxPayload()))
	c.pulling, err = c.handle.Consume(c.receive,
		jetstream.PullMaxMessagesWithBytesLimit(jetstream.DefaultMaxMessages, limit),
		jetstream.PullHeartbeat(heartbeat),
		jetstream.ConsumeErrHandler(func(_ jetstream.ConsumeContext, err error) { c.fail(err) }))
	return err
}

func (c *consumer) receive(msg jetstream.Msg) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stopped {
		return
	}
	if err := c.accept(msg); err != nil {
		c.stopped = true
		c.fail(err)
	}
}

func (c *consumer) accept(msg jetstream.Msg) error {
	meta, err := msg.Metadata()
	if err != nil {
		return err
	}
	// A jump in the stream sequence is a real gap only if the consumer sequence
	// shows that nothing was dropped on the way here.
	if meta.Sequence.Consumer != c.delivered.Add(1) {
		return errors.New("a message was lost in transit")
	}
	m := mark{meta.Sequence.Stream, meta.Timestamp}
	c.expected.Store(m.sequence + meta.NumPending)
	if m.sequence > c.last.sequence {
		c.last = m
		c.stream.reached(m.sequence)
		c.deliver(m.sequence-1, msg.Data())
	} else if m.sequence == c.last.sequence && !m.stored.Equal(c.last.stored) {
		return errRewritten
	}
	return nil
}

func (c *consumer) fail(err error) {
	select {
	case c.failed <- err:
	default:
	}
}

func (c *consumer) progress() (delivered, expected uint64) {
	return c.delivered.Load(), c.expected.Load()
}

// stop ends the deliveries of a started consumer and returns the last.
func (c *consumer) stop() mark {
	c.pulling.Stop()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopped = true
	return c.last
}

// remove deletes the consumer from the server, if it can. If not, the server
// does so after abandonAfter.
func (c *consumer) remove() {
	if c.stream.nc.IsConnected() {
		ctx, cancel := context.WithTimeout(context.Background(), removeTimeout)
		defer cancel()
		c.stream.js.DeleteConsumer(ctx, c.stream.name, c.name)
	}
}
