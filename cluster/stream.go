package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A stream is one incarnation of a topic's stream on the server.
//
// Sequences count from 1 and positions from 0, so the sequence of the last
// message is also the position of the next: the stream's length.
type stream struct {
	*identity
	conn      *conn
	js        jetstream.JetStream
	handle    jetstream.Stream
	name      string
	clustered bool
	onLoss    func(proof error) // ends the topic

	length   maximum                                // the greatest that the server has reported
	start    maximum                                // likewise, of the position of the oldest message
	settings atomic.Pointer[jetstream.StreamConfig] // as last reported

	// The server of a NATS cluster that has the only copy, in memory; or "".
	volatileOn atomic.Pointer[string]

	turn     chan struct{} // held while asking for the length
	asked    atomic.Uint64 // how many times that has begun
	answered uint64        // the last of those to succeed; guarded by turn
}

// A maximum is a number that only rises.
type maximum struct{ atomic.Uint64 }

func (m *maximum) raise(n uint64) {
	for old := m.Load(); old < n && !m.CompareAndSwap(old, n); {
		old = m.Load()
	}
}

var (
	errLeaderless = errors.New("the stream has no leader")

	// A client cannot tell these apart.
	errNoJetStream = fmt.Errorf("%w, or out of reach, as behind a leaf node whose hub is down: %w",
		jetstream.ErrJetStreamNotEnabled, nats.ErrNoResponders)
)

// openStream finds or creates the topic's stream. It never changes one.
func openStream(ctx context.Context, nc *nats.Conn, c *config) (*stream, error) {
	s := &stream{conn: newConn(nc), js: c.js, name: c.streamName(), turn: make(chan struct{}, 1)}
	again := func(err error) bool {
		lostRace := errors.Is(err, jetstream.ErrStreamNameAlreadyInUse)
		return lostRace || transient(err)
	}
	err := retry(ctx, again, within(ctx, func(ctx context.Context) (err error) {
		if s.handle, err = s.lookUp(ctx); err == doubtDeleted {
			s.handle, err = ask(ctx, s.conn, "STREAM.CREATE."+s.name+`"`, func() (jetstream.Stream, error) {
				return s.js.CreateStream(ctx, c.newStream())
			})
		}
		return err
	}))
	if err != nil {
		return nil, err
	}
	info := s.handle.CachedInfo()
	if err := c.accept(&info.Config); err != nil {
		return nil, err
	}
	s.identity = newIdentity(info)
	s.clustered = inCluster(info)
	return s, nil
}

func inCluster(info *jetstream.StreamInfo) bool {
	return info.Cluster != nil && info.Cluster.Name != ""
}

// lookUp asks the stream's leader about it. While there is none, any replica
// answers, and not even its creation time can be trusted.
func (s *stream) lookUp(ctx context.Context) (jetstream.Stream, error) {
	handle, err := ask(ctx, s.conn, "STREAM.INFO."+s.name+`"`, func() (jetstream.Stream, error) {
		return s.js.Stream(ctx, s.name)
	})
	switch {
	case errors.Is(err, jetstream.ErrStreamNotFound):
		return nil, doubtDeleted
	case errors.Is(err, nats.ErrNoResponders):
		return nil, errNoJetStream
	case err != nil:
		return nil, err
	}
	if info := handle.CachedInfo(); (s.clustered || inCluster(info)) && (info.Cluster == nil || info.Cluster.Leader == "") {
		return nil, errLeaderless
	}
	return handle, nil
}

// lose ends the topic and returns proof. Whoever finds one must call it there
// and then: by the time the feed looks, new messages may have covered it.
func (s *stream) lose(proof error) error {
	s.onLoss(proof)
	return proof
}

// inspect returns the stream's state according to its leader, having checked
// that it is still the same stream.
func (s *stream) inspect(ctx context.Context) (*jetstream.StreamState, error) {
	atLeast := s.length.Load() // before the request, which sends may overtake
	handle, err := s.lookUp(ctx)
	if err != nil {
		return nil, err
	}
	info := handle.CachedInfo()
	if err := s.check(info); err != nil {
		return nil, s.lose(err)
	}
	replicated := s.clustered && (info.Config.Replicas > 1 || len(info.Cluster.Replicas) > 0)
	if info.State.LastSeq < atLeast {
		if replicated {
			return nil, doubtShrunk
		}
		return nil, s.lose(errShrunk) // the only copy has nobody to catch up with
	}
	var host string
	if s.clustered && !replicated && info.Config.Storage == jetstream.MemoryStorage {
		host = info.Cluster.Leader
	}
	s.volatileOn.Store(&host)
	s.settings.Store(&info.Config)
	s.length.raise(info.State.LastSeq)
	s.start.raise(max(info.State.FirstSeq, 1) - 1)
	return &info.State, nil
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
		// If a doubt lasts, the feed ends the topic, and with it ctx.
		again := func(err error) bool {
			return !errors.Is(err, ErrStreamLost) && !errors.Is(err, nats.ErrPermissionViolation)
		}
		err := retry(ctx, again, within(ctx, func(ctx context.Context) error {
			_, err := s.inspect(ctx)
			return err
		}))
		if err != nil {
			return 0, err
		}
		s.answered = n
	}
	return s.length.Load(), nil
}

// holdsFrom reports whether the stream, just seen in state, has a message at or
// after position.
func (s *stream) holdsFrom(ctx context.Context, state *jetstream.StreamState, position uint64) (bool, error) {
	// Asking fetches the message, and a large one may be why the consumer is slow.
	// There is no need if the stream has more than the earlier positions can hold.
	earlier := position + 1 - min(state.FirstSeq, position+1)
	if state.Msgs > earlier && state.NumSubjects == 1 && len(s.settings.Load().Subjects) == 1 {
		return true, nil
	}
	return ask(ctx, s.conn, "STREAM.MSG.GET."+s.name+`"`, func() (bool, error) {
		switch _, err := s.handle.GetMsg(ctx, position+1, jetstream.WithGetMsgSubject(s.subject)); {
		case err == nil, errors.Is(err, nats.ErrBadHeaderMsg): // a server stores any header
			return true, nil
		case errors.Is(err, jetstream.ErrMsgNotFound):
			return false, nil
		default:
			return false, err
		}
	})
}
