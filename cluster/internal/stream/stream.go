// Package stream opens a topic's stream, and keeps what the instance knows of it:
// its settings, its length, and whether it is still the one that was opened.
package stream

import (
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster/internal/conn"
	"github.com/broadcast/broadcast/cluster/internal/retry"
)

// A Stream is one incarnation of a topic's stream on the server. It is safe for
// concurrent use.
//
// Sequences count from 1 and positions from 0, so the sequence of the last
// message is also the position of the next: the stream's length.
type Stream struct {
	*identity
	Conn      *conn.Conn
	JS        jetstream.JetStream
	API       string // the prefix of requests to JetStream, with its dot
	Name      string
	Root      string // the subject, up to and including the token
	Clustered bool

	onLoss func(proof error) // ends the topic

	length maximum // the greatest that the server has reported
	start  maximum // likewise, of the position of the oldest message
	view   atomic.Pointer[View]

	breaks
	refresher
}

// A maximum is a number that only rises.
type maximum struct{ atomic.Uint64 }

func (m *maximum) raise(n uint64) {
	for old := m.Load(); old < n && !m.CompareAndSwap(old, n); {
		old = m.Load()
	}
}

// Open finds or creates the stream. It never changes one. The caller must
// inspect it before any other use.
func Open(ctx context.Context, c *conn.Conn, js jetstream.JetStream, spec *Spec, onLoss func(proof error)) (*Stream, error) {
	s := &Stream{Conn: c, JS: js, API: apiPrefix(js), Name: spec.streamName(), onLoss: onLoss}
	s.turn = make(chan struct{}, 1)
	var info *info
	var tooOld error
	again := func(err error) bool {
		lostRace := errors.Is(err, jetstream.ErrStreamNameAlreadyInUse)
		return tooOld == nil && (lostRace || retry.Transient(err))
	}
	err := retry.Do(ctx, again, retry.Within(ctx, func(ctx context.Context) (err error) {
		if info, err = s.lookUp(ctx, nil); err != ErrNotFound {
			return err
		}
		version, err := conn.Ask(ctx, c, s.Name, func() (string, error) { return c.NC.ConnectedServerVersion(), nil })
		if err != nil {
			return err
		}
		// With another prefix the stream goes to a server that only it can tell of.
		if s.API == jetstream.DefaultAPIPrefix && version != "" {
			if tooOld = spec.acceptServer(version); tooOld != nil {
				return tooOld
			}
		}
		_, err = conn.Ask(ctx, c, "STREAM.CREATE."+s.Name+`"`, func() (jetstream.Stream, error) {
			return js.CreateStream(ctx, spec.newConfig())
		})
		if err == nil {
			info, err = s.lookUp(ctx, nil)
		}
		return err
	}))
	if err != nil {
		return nil, err
	}
	if err := spec.acceptServer(info.Config.Metadata[serverVersionKey]); err != nil {
		return nil, err
	}
	if info.hasFollower(info.server) { // which answers gets too
		if err := spec.acceptServer(info.version); err != nil {
			return nil, err
		}
	}
	if err := spec.accept(&info.Config); err != nil {
		return nil, err
	}
	token, _ := spec.token(&info.Config)
	s.identity, s.Root = newIdentity(&info.StreamInfo, token), spec.subjectPrefix()+token
	s.Clustered = info.inCluster()
	return s, nil
}

// apiPrefix rebuilds what the client keeps to itself.
func apiPrefix(js jetstream.JetStream) string {
	switch opts := js.Options(); {
	case opts.APIPrefix != "":
		return strings.TrimSuffix(opts.APIPrefix, ".") + "."
	case opts.Domain != "":
		return "$JS." + opts.Domain + ".API."
	}
	return jetstream.DefaultAPIPrefix
}

// Length returns the greatest length that the instance has heard of.
func (s *Stream) Length() uint64 { return s.length.Load() }

// Reached records that the stream has had a message at sequence.
func (s *Stream) Reached(sequence uint64) { s.length.raise(sequence) }

// Start returns the greatest position that has been reported as the oldest held.
func (s *Stream) Start() uint64 { return s.start.Load() }

// View returns the result of the latest inspection.
func (s *Stream) View() *View { return s.view.Load() }

// A View is the stream as its leader described it. It is never modified.
type View struct {
	jetstream.StreamState
	Config *jetstream.StreamConfig
	Domain string
	Time   time.Time // by the server's clock, no earlier than the last message
	Asked  time.Time // by ours, no later than the state
	Breaks uint64    // how many came before it

	RoundTrip time.Duration // of the request

	Replicated bool
	Mirrored   bool // only a NATS cluster tells of its mirrors

	// The leader's name, if the stream has followers and all are in touch; or "".
	SoundLeader string

	// Process stays the same for as long as the leader surely remembers the ids of
	// messages that have left the stream. It is "" if a restart would not show.
	Process string

	// The server of a NATS cluster that has the only copy, in memory; or "".
	VolatileOn string

	// Whether the stream is outside the NATS cluster that we are connected to, and
	// so may be behind a leaf node's link.
	Remote bool

	// The size over which our server would drop that link, or 0.
	LinkLimit int

	MaxPayload int // of our server

	leader string
}

// Inspect asks the stream's leader about it, and checks that it is still the same
// stream.
func (s *Stream) Inspect(ctx context.Context) (*View, error) {
	before, atLeast, asked := s.Breaks(), s.Length(), time.Now() // before the request, which sends may overtake
	info, err := s.lookUp(ctx, nil)
	if err != nil {
		if !abandoned(err) {
			s.Suspect(before)
		}
		return nil, err
	}
	if err := s.check(&info.StreamInfo); err != nil {
		return nil, s.Lose(err)
	}
	v := info.view(asked)
	if v.LastSeq < atLeast {
		if v.Replicated {
			s.Suspect(before)
			return nil, errShorter
		}
		return nil, s.Lose(ErrShrunk) // the only copy has nobody to catch up with
	}
	if old := s.View(); old != nil && old.leader != v.leader {
		s.Suspect(v.Breaks)
		v.Breaks++
	}
	s.record(v)
	s.length.raise(v.LastSeq)
	s.start.raise(max(v.FirstSeq, 1) - 1)
	s.view.Store(v)
	s.inspected.raise(v.Breaks)
	return v, nil
}

// abandoned reports whether a request failed only because its caller left.
func abandoned(err error) bool {
	return errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)
}
