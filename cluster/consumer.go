package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// The server deletes a consumer that nobody has pulled from for this long.
const abandonAfter = 30 * time.Second

// A consumer is one unacknowledged pull consumer. It delivers messages in order
// with no loss in transit, or fails. It is never repaired.
type consumer[T any] struct {
	stream *stream
	ring   *ring[T]
	decode func(position uint64, data []byte) entry[T]

	name, inbox, subject string
	volatileOn           string // the stream's, when the consumer was made
	window               int    // how many messages to ask for ahead
	bytes                int    // the limit of each pull

	life   context.Context // done once it has failed or been stopped; its cause says why
	fail   context.CancelCauseFunc
	probed chan struct{} // closed on the first answer to a pull
	commit sync.Mutex    // held while a message enters the ring

	heard     atomic.Uint64 // counts all that has come from the server
	delivered atomic.Uint64 // the serial of the last message
	expected  atomic.Uint64 // the stream's length, at least, as of that message
	decoding  atomic.Bool

	// Owned by the subscription's goroutine.
	last      mark
	owed      int   // messages asked for, and neither delivered nor given back
	owedBytes int64 // likewise
}

// newConsumer returns a consumer of what follows the stream's mark, to be
// created and then started. It stops when life ends.
func newConsumer[T any](life context.Context, s *stream, r *ring[T], decode func(uint64, []byte) entry[T], pullBytes int) *consumer[T] {
	c := &consumer[T]{
		stream: s, ring: r, decode: decode,
		name: rand.Text(), inbox: s.conn.nc.NewInbox(), window: maxPullMessages, bytes: pullBytes,
		probed: make(chan struct{}), last: s.mark(), volatileOn: *s.volatileOn.Load(),
	}
	c.subject = pullSubject(s.js, s.name, c.name)
	c.life, c.fail = context.WithCancelCause(life)
	return c
}

// create creates the consumer on the server, within the stream's limits.
func (c *consumer[T]) create(ctx context.Context) error {
	s, settings := c.stream, c.stream.settings.Load()
	cfg := jetstream.ConsumerConfig{
		Name:              c.name,
		FilterSubject:     s.subject,
		DeliverPolicy:     jetstream.DeliverByStartSequencePolicy,
		OptStartSeq:       max(c.last.sequence, 1), // last again, to compare it
		AckPolicy:         jetstream.AckNonePolicy,
		MaxAckPending:     -1, // or it inherits the stream's, which may exceed the account's
		InactiveThreshold: abandonAfter,
		MemoryStorage:     true,
		Replicas:          1,
	}
	if limit := settings.ConsumerLimits.InactiveThreshold; limit > 0 {
		cfg.InactiveThreshold = min(abandonAfter, limit)
	}
	handle, err := ask(ctx, s.conn, "CONSUMER.CREATE."+s.name+"."+c.name, func() (jetstream.Consumer, error) {
		handle, err := s.js.CreateConsumer(ctx, s.name, cfg)
		if api, ok := errors.AsType[*jetstream.APIError](err); ok && api.ErrorCode == codeNoTier {
			cfg.Replicas = settings.Replicas // the one tier that the account surely has
			return s.js.CreateConsumer(ctx, s.name, cfg)
		}
		return handle, err
	})
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return doubtDeleted
	} else if err != nil {
		return fmt.Errorf("create consumer: %w", err)
	}
	// The server writes its max_request_batch into the consumer.
	if limit := handle.CachedInfo().Config.MaxRequestBatch; limit > 0 {
		c.window = min(c.window, limit)
	}
	return nil
}

// start subscribes and returns once the server has answered a pull, since it
// says nothing to one that is forbidden. It calls ready before any delivery.
func (c *consumer[T]) start(ctx context.Context, ready func()) error {
	conn := c.stream.conn
	begin := make(chan struct{})
	defer close(begin)
	err := conn.hold(ctx, c.life, func() (func(), error) {
		sub, err := conn.nc.Subscribe(c.inbox, func(msg *nats.Msg) {
			if c.heard.Add(1) == 1 {
				c.takeFirst(msg, begin)
			} else if err := c.take(msg); err != nil {
				c.fail(err)
			}
		})
		return func() { sub.Unsubscribe() }, err
	})
	if err != nil {
		return err
	}
	_, err = ask(ctx, conn, c.subject, func() (struct{}, error) {
		if err := conn.nc.PublishRequest(c.subject, c.inbox, probe.encode()); err != nil {
			return struct{}{}, err
		}
		select {
		case <-c.probed:
			return struct{}{}, nil
		case <-c.life.Done():
			return struct{}{}, context.Cause(c.life)
		}
	})
	if err != nil {
		c.fail(err)
		return err
	}
	ready()
	return nil
}

// takeFirst handles the answer to the probe, makes the first real pull, and
// holds the deliveries back until begin.
func (c *consumer[T]) takeFirst(msg *nats.Msg, begin <-chan struct{}) {
	_, err := parseStatus(msg.Header, 0)
	if err == nil {
		err = c.refill()
	}
	if err != nil {
		c.fail(err)
		return
	}
	close(c.probed)
	<-begin
}

func (c *consumer[T]) take(msg *nats.Msg) error {
	if err := c.life.Err(); err != nil {
		return err
	}
	if msg.Reply != "" {
		c.deduct(1, msg.Size())
		if err := c.accept(msg); err != nil {
			return err
		}
		return c.refill()
	}
	unused, err := parseStatus(msg.Header, c.delivered.Load())
	if err != nil {
		return err
	}
	c.deduct(unused.messages, unused.bytes)
	if unused.tooSmall && unused.bytes == c.bytes { // for the next message, even when whole
		return c.pull(1, anyMessageBytes)
	}
	return c.refill()
}

// deduct accounts for what has been delivered or given back. A pull whose bytes
// are used up exactly ends without a word, and only the bytes show that the rest
// of its messages will not come.
func (c *consumer[T]) deduct(messages, bytes int) {
	c.owed, c.owedBytes = c.owed-messages, c.owedBytes-int64(bytes)
	if c.owedBytes <= 0 {
		c.owed, c.owedBytes = 0, 0
	}
}

func (c *consumer[T]) accept(msg *nats.Msg) error {
	d, err := parseDelivery(msg.Reply)
	switch {
	case err != nil:
		return err
	case d.serial != c.delivered.Load()+1:
		// Without this, a jump in the stream sequence would pass for a real gap.
		return errInTransit
	case c.last.contradicts(d.sequence, d.stored):
		return c.stream.lose(errRewritten)
	}
	c.delivered.Store(d.serial)
	c.expected.Store(d.sequence + d.pending)
	if d.sequence <= c.last.sequence {
		return nil
	}
	c.stream.length.raise(d.sequence)

	c.decoding.Store(true) // outside the lock, so that stop waits for no codec
	e := c.decode(d.sequence-1, msg.Data)
	c.decoding.Store(false)

	c.commit.Lock()
	defer c.commit.Unlock()
	if err := c.life.Err(); err != nil {
		return err
	}
	c.last = c.stream.read(d.sequence, d.stored)
	c.ring.add(e)
	return nil
}

// refill asks for more once half of the window is used.
func (c *consumer[T]) refill() error {
	if c.owed > c.window/2 {
		return nil
	}
	return c.pull(c.window-max(c.owed, 0), c.bytes)
}

func (c *consumer[T]) pull(messages, bytes int) error {
	if err := c.life.Err(); err != nil {
		return err
	}
	c.owed, c.owedBytes = c.owed+messages, c.owedBytes+int64(bytes)
	return c.stream.conn.nc.PublishRequest(c.subject, c.inbox, pull{messages, bytes, pullExpiry, heartbeat}.encode())
}

// stop ends the deliveries. The stream's mark is then final.
func (c *consumer[T]) stop() {
	c.commit.Lock()
	defer c.commit.Unlock()
	c.fail(nil)
}

// remove deletes the consumer from the server, if it can. If not, the server
// does so after abandonAfter.
func (c *consumer[T]) remove() {
	ctx, cancel := context.WithTimeout(context.Background(), closeWait)
	defer cancel()
	s := c.stream
	ask(ctx, s.conn, "CONSUMER.DELETE."+s.name+"."+c.name, func() (struct{}, error) {
		return struct{}{}, s.js.DeleteConsumer(ctx, s.name, c.name)
	})
}
