package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A stream is one incarnation of a topic's stream on the server.
//
// Sequences count from 1 and positions from 0, so the sequence of the last
// message is also the position of the next: the stream's length.
type stream struct {
	nc        *nats.Conn
	js        jetstream.JetStream
	handle    jetstream.Stream
	name      string
	subject   string
	created   time.Time
	clustered bool

	length atomic.Uint64 // the greatest that the server has reported
	window atomic.Int64  // the de-duplication window, as last reported

	turn     chan struct{} // held while asking for the length
	asked    atomic.Uint64 // how many times that has begun
	answered uint64        // the last of those to succeed; guarded by turn
}

// What inspect finds in place of the stream. A server that is stopping, or
// catching up with its cluster, can give the first two answers by mistake.
var (
	errDeleted    = fmt.Errorf("%w: it was deleted", ErrStreamLost)
	errShrunk     = fmt.Errorf("%w: it was rolled back to an earlier position", ErrStreamLost)
	errRecreated  = fmt.Errorf("%w: it was deleted and created again", ErrStreamLost)
	errRewritten  = fmt.Errorf("%w: it was rolled back and written again", ErrStreamLost)
	errLeaderless = errors.New("the stream has no leader")
)

// openStream finds or creates the topic's stream. It never changes one.
func openStream(ctx context.Context, nc *nats.Conn, c *config) (*stream, error) {
	js, err := jetstream.New(nc)
	if err != nil {
		return nil, err
	}
	var handle jetstream.Stream
	again := func(err error) bool {
		lostRace := errors.Is(err, jetstream.ErrStreamNameAlreadyInUse)
		return lostRace || transient(err) && !errors.Is(err, nats.ErrNoResponders)
	}
	err = retry(ctx, nc, again, func(ctx context.Context) (err error) {
		handle, err = js.Stream(ctx, c.streamName())
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			handle, err = js.CreateStream(ctx, c.newStream())
		}
		return err
	})
	if errors.Is(err, nats.ErrNoResponders) {
		return nil, fmt.Errorf("%w: %w", jetstream.ErrJetStreamNotEnabled, err)
	} else if err != nil {
		return nil, err
	}
	info := handle.CachedInfo()
	if err := c.accept(&info.Config); err != nil {
		return nil, err
	}
	return &stream{
		nc:        nc,
		js:        js,
		handle:    handle,
		name:      info.Config.Name,
		subject:   info.Config.Subjects[0],
		created:   info.Created,
		clustered: info.Cluster != nil && info.Cluster.Name != "",
		turn:      make(chan struct{}, 1),
	}, nil
}

// inspect returns the stream's state according to its leader, having checked
// that it is still the same stream.
func (s *stream) inspect(ctx context.Context) (*jetstream.StreamState, error) {
	atLeast := s.length.Load() // before the request, which sends may overtake
	handle, err := s.js.Stream(ctx, s.name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, errDeleted
	} else if err != nil {
		return nil, err
	}
	switch info := handle.CachedInfo(); {
	case !info.Created.Equal(s.created) || !slices.Contains(info.Config.Subjects, s.subject):
		return nil, errRecreated
	case s.clustered && (info.Cluster == nil || info.Cluster.Leader == ""):
		return nil, errLeaderless // any replica answers then, however stale
	case info.State.LastSeq < atLeast:
		return nil, errShrunk
	default:
		s.window.Store(int64(info.Config.Duplicates))
		s.reached(info.State.LastSeq)
		return &info.State, nil
	}
}

// reached records that the stream's length is at least n.
func (s *stream) reached(n uint64) {
	for old := s.length.Load(); old < n && !s.length.CompareAndSwap(old, n); {
		old = s.length.Load()
	}
}

// currentLength returns a length that the stream had during the call.
// Concurrent callers share a request, but only one that began after their call:
// an earlier one could miss a Send that has returned since.
func (s *stream) currentLength(ctx context.Context) (uint64, error) {
	before := s.asked.Load()
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	if s.answered <= before {
		n := s.asked.Add(1)
		// If the stream is lost, the feed ends the topic, and with it ctx.
		err := retry(ctx, s.nc, always, func(ctx context.Context) error {
			_, err := s.inspect(ctx)
			return err
		})
		if err != nil {
			return 0, err
		}
		s.answered = n
	}
	return s.length.Load(), nil
}

// holdsFrom reports whether the stream has a message at or after position.
func (s *stream) holdsFrom(ctx context.Context, position uint64) (bool, error) {
	_, err := s.handle.GetMsg(ctx, position+1, jetstream.WithGetMsgSubject(s.subject))
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return false, nil
	}
	return err == nil, err
}

// retryLimit is how long a publish may be repeated. The other half of the
// de-duplication window is for the last attempt to reach the server.
func (s *stream) retryLimit() time.Duration { return time.Duration(s.window.Load()) / 2 }

// publish stores data, once for each id, and returns its position.
func (s *stream) publish(ctx context.Context, id string, data []byte) (position uint64, err error) {
	atLeast := s.length.Load()
	err = retry(ctx, s.nc, transient, func(ctx context.Context) error {
		ack, err := s.js.Publish(ctx, s.subject, data, jetstream.WithMsgID(id), jetstream.WithRetryAttempts(0))
		if err != nil {
			return err
		}
		s.reached(ack.Sequence)
		position = ack.Sequence - 1
		return nil
	})
	if errors.Is(err, nats.ErrMaxPayload) {
		return 0, fmt.Errorf("%w: %d bytes plus headers, and the server's limit is %d", err, len(data), s.nc.MaxPayload())
	}
	if err == nil && position < atLeast {
		return 0, errShrunk // the position already stands for another message
	}
	return position, err
}
