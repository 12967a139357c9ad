package feed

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
	"github.com/broadcast/broadcast/cluster/internal/conn"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

const (
	// The server deletes a consumer that nobody has pulled from for this long.
	abandonAfter = 30 * time.Second

	codeNoTier = 10120 // the account has no limits for this replica count
)

// A consumer is one unacknowledged pull consumer. It delivers messages in order
// with no loss in transit, or fails. It is never repaired.
type consumer struct {
	stream *stream.Stream
	sink   Sink

	name, inbox, subject string
	volatileOn           string // the stream's, when the consumer was made
	host                 string // the server that has it, if that is one of a NATS cluster
	window               int    // how many messages to ask for ahead
	bytes                int    // the limit of each pull
	limit                int    // the view's LinkLimit
	sizing               sizing

	life   context.Context // done once it has failed or been stopped; its cause says why
	fail   context.CancelCauseFunc
	probed chan struct{} // closed on the first answer to a pull
	commit sync.Mutex    // held while a message enters the sink

	heard     atomic.Uint64 // counts all that has come from the server
	delivered atomic.Uint64 // the serial of the last message
	expected  atomic.Uint64 // the stream's length, at least, as of that message
	decoding  atomic.Bool

	// Owned by the subscription's goroutine.
	history   stream.History
	owed      int   // messages asked for, and neither delivered nor given back
	owedBytes int64 // likewise
}

// newConsumer returns a consumer of what follows the last message read, to be
// created and then started. It stops when f's topic ends.
func newConsumer(f *Feed) *consumer {
	s, view := f.stream, f.stream.View()
	c := &consumer{
		stream: s, sink: f.sink, name: rand.Text(), inbox: s.Conn.NC.NewInbox(), volatileOn: view.VolatileOn,
		window: maxPullMessages, bytes: f.pullBytes, limit: view.LinkLimit, sizing: f.sizing,
		probed: make(chan struct{}), history: s.History(),
	}
	if c.limit > 0 {
		c.bytes = min(c.bytes, c.limit)
	}
	c.subject = s.API + "CONSUMER.MSG.NEXT." + s.Name + "." + c.name
	c.life, c.fail = context.WithCancelCause(f.life)
	return c
}

// create creates the consumer on the server, within the stream's limits.
func (c *consumer) create(ctx context.Context) error {
	s, settings := c.stream, c.stream.View().Config
	cfg := jetstream.ConsumerConfig{
		Name:              c.name,
		FilterSubject:     s.Subject,
		DeliverPolicy:     jetstream.DeliverByStartSequencePolicy,
		OptStartSeq:       max(c.history.Last(), c.sizing.fits, 1), // the last again, to compare it
		HeadersOnly:       c.sizing.measure,
		AckPolicy:         jetstream.AckNonePolicy,
		MaxAckPending:     -1, // or it inherits the stream's, which may exceed the account's
		InactiveThreshold: abandonAfter,
		MemoryStorage:     true,
		Replicas:          1,
	}
	if limit := settings.ConsumerLimits.InactiveThreshold; limit > 0 {
		cfg.InactiveThreshold = min(abandonAfter, limit)
	}
	handle, err := conn.Ask(ctx, s.Conn, "CONSUMER.CREATE."+s.Name+"."+c.name, func() (jetstream.Consumer, error) {
		handle, err := s.JS.CreateConsumer(ctx, s.Name, cfg)
		if api, ok := errors.AsType[*jetstream.APIError](err); ok && api.ErrorCode == codeNoTier {
			cfg.Replicas = settings.Replicas // the one tier that the account surely has
			return s.JS.CreateConsumer(ctx, s.Name, cfg)
		}
		return handle, err
	})
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return stream.ErrNotFound
	} else if err != nil {
		return fmt.Errorf("create consumer: %w", err)
	}
	if place := handle.CachedInfo().Cluster; place != nil && len(place.Replicas) == 0 {
		c.host = place.Leader
	}
	// The server writes its max_request_batch into the consumer.
	if limit := handle.CachedInfo().Config.MaxRequestBatch; limit > 0 {
		c.window = min(c.window, limit)
	}
	return nil
}

// misplaced reports whether the consumer is on a follower, and could well be moved.
func (c *consumer) misplaced() bool {
	leader := c.stream.View().SoundLeader
	return leader != "" && c.host != "" && c.host != leader
}

// start subscribes and returns once the server has answered a pull, since it
// says nothing to one that is forbidden. It calls ready before any delivery.
func (c *consumer) start(ctx context.Context, ready func()) error {
	nc := c.stream.Conn.NC
	begin := make(chan struct{})
	defer close(begin)
	err := c.stream.Conn.Hold(ctx, c.life, func() (func(), error) {
		sub, err := nc.Subscribe(c.inbox, func(msg *nats.Msg) {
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
	_, err = conn.Ask(ctx, c.stream.Conn, c.subject, func() (struct{}, error) {
		if err := nc.PublishRequest(c.subject, c.inbox, probe.encode()); err != nil {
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
func (c *consumer) takeFirst(msg *nats.Msg, begin <-chan struct{}) {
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

func (c *consumer) take(msg *nats.Msg) error {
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
	if unused.tooSmall && (unused.bytes == c.bytes || unused.bytes == c.limit) { // for the next message, even when whole
		return c.pullLarge(unused.bytes)
	}
	return c.refill()
}

// deduct accounts for what has been delivered or given back. A pull whose bytes
// are used up exactly ends without a word, and only the bytes show that the rest
// of its messages will not come.
func (c *consumer) deduct(messages, bytes int) {
	c.owed, c.owedBytes = c.owed-messages, c.owedBytes-int64(bytes)
	if c.owedBytes <= 0 {
		c.owed, c.owedBytes = 0, 0
	}
}

func (c *consumer) accept(msg *nats.Msg) error {
	d, err := parseDelivery(msg.Reply)
	switch {
	case err != nil:
		return err
	case d.serial != c.delivered.Load()+1:
		// Without this, a jump in the stream sequence would pass for a real gap.
		return errInTransit
	case c.history.Contradicts(d.sequence, d.stored):
		return c.stream.Lose(stream.ErrRewritten)
	}
	c.delivered.Store(d.serial)
	c.expected.Store(d.sequence + d.pending)
	if d.sequence <= c.history.Last() {
		return nil
	}
	c.stream.Reached(d.sequence)

	var unreadable error
	if c.sizing.measure {
		if unreadable = c.tooLarge(msg); unreadable == nil {
			return &sizing{fits: d.sequence}
		}
	}
	c.decoding.Store(true) // outside the lock, so that stop waits for no codec
	add := c.sink.Decode(d.sequence-1, msg.Data, unreadable)
	c.decoding.Store(false)

	c.commit.Lock()
	defer c.commit.Unlock()
	if err := c.life.Err(); err != nil {
		return err
	}
	c.history.Read(d.sequence, d.stored)
	c.stream.Read(d.sequence, d.stored)
	add()
	return nil
}

// refill asks for more once half of the window is used.
func (c *consumer) refill() error {
	if c.owed > c.window/2 {
		return nil
	}
	return c.pull(c.window-max(c.owed, 0), c.bytes)
}

func (c *consumer) pull(messages, bytes int) error {
	if err := c.life.Err(); err != nil {
		return err
	}
	c.owed, c.owedBytes = c.owed+messages, c.owedBytes+int64(bytes)
	return c.stream.Conn.NC.PublishRequest(c.subject, c.inbox, pull{messages, bytes, pullExpiry, heartbeat}.encode())
}

// stop ends the deliveries. The stream's history is then final.
func (c *consumer) stop() {
	c.commit.Lock()
	defer c.commit.Unlock()
	c.fail(nil)
}

// remove deletes the consumer from the server, if it can. If not, the server
// does so after abandonAfter.
func (c *consumer) remove() {
	ctx, cancel := context.WithTimeout(context.Background(), conn.CloseWait)
	defer cancel()
	s := c.stream
	conn.Ask(ctx, s.Conn, "CONSUMER.DELETE."+s.Name+"."+c.name, func() (struct{}, error) {
		return struct{}{}, s.JS.DeleteConsumer(ctx, s.Name, c.name)
	})
}
